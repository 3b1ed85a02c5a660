"""ANGSD's files of diversity and Fst at each site, and their sums in windows."""
