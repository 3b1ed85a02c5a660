"""Error rates and damage, fitted together with the spectrum; docs/errors.md has the method."""
