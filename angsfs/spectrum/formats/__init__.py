"""The formats that a spectrum is read from and written in."""
