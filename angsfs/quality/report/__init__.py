"""What qc found, for programs and for people."""
