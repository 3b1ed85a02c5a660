# cython: language_level=3
# The kernels of angsfs, for other Cython modules. docs/cython.md has the full contract.
#
# What is here is frozen: a change gets a new name. A function that can fail returns 0 or an ERR_
# code. A workspace belongs to one thread at a time. Only workspace_new allocates.
#
# Arrays are in C order, and `bins` is the number of chromosomes plus 1:
#   likelihoods  [sites][individuals][3]  linear, of 0, 1 and 2 derived copies. A haploid has those
#                                         of the homozygotes, and its middle entry is ignored.
#   saf          [sites][bins]            linear, with each site's largest near 1
#   spectrum     [bins]                   unfolded, in counts or shares

# Cython writes no C declaration for a struct of its own that has no members.
cdef extern from *:
    "struct angsfs_workspace;"
    cdef struct Workspace "angsfs_workspace"

cdef enum:
    ORIGINAL = 0
    RESCALED = 1
    BANDED = 2
    SCORE_LIMITED = 3

cdef enum:
    ERR_NO_MEMORY = -1
    ERR_OPTION = -2
    ERR_ORIGINAL_LIMIT = -3
    ERR_LIKELIHOOD = -4
    ERR_SAF = -5
    ERR_SPECTRUM = -6
    ERR_IMPOSSIBLE = -7

# Static ASCII text.
cdef const char *error_text(int error) noexcept nogil

# `ploidy` has 1 or 2 for each individual, or is NULL for diploids. Only SCORE_LIMITED reads
# `epsilon`, and only BANDED `bandwidth`. On failure work[0] is NULL, which may be freed.
cdef int workspace_new(size_t n_individuals, const unsigned char *ploidy, int algorithm,
                       double epsilon, size_t bandwidth, Workspace **work) noexcept nogil
cdef void workspace_free(Workspace *work) noexcept nogil
cdef size_t workspace_bins(const Workspace *work) noexcept nogil

# Each site's largest value is 1.
cdef int compute_saf(Workspace *work, const double *likelihoods, size_t n_sites,
                     float *saf) noexcept nogil

# With p the spectrum's shares, result[0] is the sum over sites of ln(p . h), and gradient[bins],
# which may be NULL, that of h / (p . h).
cdef int log_likelihood(Workspace *work, const float *saf, size_t n_sites, const double *spectrum,
                        double *result, double *gradient) noexcept nogil

# The next spectrum, as counts[bins] that sum to n_sites. It may overwrite `spectrum`.
cdef int em_step(Workspace *work, const float *saf, size_t n_sites, const double *spectrum,
                 double *counts) noexcept nogil

# posteriors[sites][bins] of the derived allele's count, and p_variable[sites]. Either may be NULL.
cdef int site_posteriors(Workspace *work, const float *saf, size_t n_sites, const double *spectrum,
                         double *posteriors, double *p_variable) noexcept nogil

# posteriors[sites][individuals][3] of 0, 1 and 2 derived copies. So a derived haploid is at index
# 1 here, and at 2 in `likelihoods`.
cdef int genotype_posteriors(Workspace *work, const double *likelihoods, size_t n_sites,
                             const double *spectrum, double *posteriors) noexcept nogil
