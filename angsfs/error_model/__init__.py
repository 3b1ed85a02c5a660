"""Error rates measured from the reads, to use in place of their base qualities."""
