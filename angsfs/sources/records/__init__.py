"""VCF, BCF, Beagle and GLF files as a source."""
