"""SNPs and genotypes, with the spectrum or a frequency as the prior."""
