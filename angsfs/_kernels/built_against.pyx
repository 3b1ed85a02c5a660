# cython: language_level=3
"""The versions whose headers the kernels were compiled with. setup.py defines the macros."""

cdef extern from *:
    const char *ANGSFS_PYSAM_VERSION
    const char *ANGSFS_HTSLIB_VERSION

PYSAM = ANGSFS_PYSAM_VERSION.decode()
HTSLIB = ANGSFS_HTSLIB_VERSION.decode()
