"""The SNPs, genotypes and tables that only ANGSD's command line makes."""
