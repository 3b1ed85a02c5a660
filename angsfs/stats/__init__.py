"""Diversity and differentiation, along the genome or of a spectrum."""
