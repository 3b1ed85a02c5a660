"""The sites to leave out, from the reads around them; docs/corrections.md has the method."""
