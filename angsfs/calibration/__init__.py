"""The pilot: a sample of the reads, and the corrections that are fitted to it."""
