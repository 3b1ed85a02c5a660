"""The formats that a SAF is stored in."""
