"""BAM, CRAM and SAM files as a source."""
