"""Where genotype likelihoods come from."""
