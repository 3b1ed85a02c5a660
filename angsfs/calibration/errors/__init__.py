"""Error rates and damage, fitted together with the spectrum; docs/calibration.md has the method."""
