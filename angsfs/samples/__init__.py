"""Who was sequenced: names, populations, ploidy and inbreeding."""
