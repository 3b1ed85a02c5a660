"""Site frequency spectra: their type, estimators, files and plots."""
