"""Tables of version 1, which hold counts of mismatches. They are still read and applied."""
