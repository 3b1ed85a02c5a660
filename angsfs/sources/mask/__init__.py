"""The sites to leave out, from the reads around them; docs/calibration.md has the method."""
