# cython: language_level=3
"""The kernels of angsfs for other Cython modules: ``from angsfs cimport cython_api``.

The functions forward to the one module that holds the core, so they use the backend it chose.
"""
from cpython.pycapsule cimport PyCapsule_GetPointer

from angsfs._kernels.site_api cimport (
    ANGSFS_SITE_API_CAPSULE,
    angsfs_site_api_t,
    angsfs_site_work_t as work_t,
)

from angsfs._kernels.native import SITE_API as _SITE_API

cdef const angsfs_site_api_t *core = <const angsfs_site_api_t *> PyCapsule_GetPointer(
    _SITE_API, ANGSFS_SITE_API_CAPSULE
)


cdef const char *error_text(int error) noexcept nogil:
    return core.error_text(error)


cdef int workspace_new(size_t n_individuals, const unsigned char *ploidy, int algorithm,
                       double epsilon, size_t bandwidth, Workspace **work) noexcept nogil:
    cdef work_t *made
    cdef int error = core.workspace_new(n_individuals, ploidy, algorithm, epsilon, bandwidth, &made)
    work[0] = <Workspace *> made
    return error


cdef void workspace_free(Workspace *work) noexcept nogil:
    core.workspace_free(<work_t *> work)


cdef size_t workspace_bins(const Workspace *work) noexcept nogil:
    return core.workspace_bins(<const work_t *> work)


cdef int compute_saf(Workspace *work, const double *likelihoods, size_t n_sites,
                     float *saf) noexcept nogil:
    return core.compute_saf(<work_t *> work, likelihoods, n_sites, saf)


cdef int log_likelihood(Workspace *work, const float *saf, size_t n_sites, const double *spectrum,
                        double *result, double *gradient) noexcept nogil:
    return core.log_likelihood(<work_t *> work, saf, n_sites, spectrum, result, gradient)


cdef int em_step(Workspace *work, const float *saf, size_t n_sites, const double *spectrum,
                 double *counts) noexcept nogil:
    return core.em_step(<work_t *> work, saf, n_sites, spectrum, counts)


cdef int site_posteriors(Workspace *work, const float *saf, size_t n_sites, const double *spectrum,
                         double *posteriors, double *p_variable) noexcept nogil:
    return core.site_posteriors(<work_t *> work, saf, n_sites, spectrum, posteriors, p_variable)


cdef int genotype_posteriors(Workspace *work, const double *likelihoods, size_t n_sites,
                             const double *spectrum, double *posteriors) noexcept nogil:
    return core.genotype_posteriors(<work_t *> work, likelihoods, n_sites, spectrum, posteriors)
