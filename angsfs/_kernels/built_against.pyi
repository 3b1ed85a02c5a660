PYSAM: str
HTSLIB: str
