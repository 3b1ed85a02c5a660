"""The smooth estimator: a Gaussian prior on ln counts, tuned by the data."""
