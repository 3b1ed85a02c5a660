"""The estimators of a spectrum, and the bootstrap."""
