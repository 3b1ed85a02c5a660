"""Contigs, sets of sites, and the sequences of FASTA files."""
