# The table that `native` offers and `cython_api` calls.

cdef extern from "api/site_api.h" nogil:
    ctypedef struct angsfs_site_work_t:
        pass
    ctypedef struct angsfs_site_api_t:
        const char *(*error_text)(int) noexcept nogil
        int (*workspace_new)(size_t, const unsigned char *, int, double, size_t,
                             angsfs_site_work_t **) noexcept nogil
        void (*workspace_free)(angsfs_site_work_t *) noexcept nogil
        size_t (*workspace_bins)(const angsfs_site_work_t *) noexcept nogil
        int (*compute_saf)(angsfs_site_work_t *, const double *, size_t, float *) noexcept nogil
        int (*log_likelihood)(angsfs_site_work_t *, const float *, size_t, const double *, double *,
                              double *) noexcept nogil
        int (*em_step)(angsfs_site_work_t *, const float *, size_t, const double *,
                       double *) noexcept nogil
        int (*site_posteriors)(angsfs_site_work_t *, const float *, size_t, const double *,
                               double *, double *) noexcept nogil
        int (*genotype_posteriors)(angsfs_site_work_t *, const double *, size_t, const double *,
                                   double *) noexcept nogil

    const angsfs_site_api_t angsfs_site_api
    const char *ANGSFS_SITE_API_CAPSULE
