"""Site allele frequency likelihoods: their type, computation and files."""
