"""The samples, from their common SNPs: structure, relatives, inbreeding and contamination."""
