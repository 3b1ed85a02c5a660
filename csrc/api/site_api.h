/* The kernels for dense arrays of sites, behind angsfs/cython_api.pxd; docs/cython.md has the
 * contract. Only `workspace_new` allocates. */
#ifndef ANGSFS_SITE_API_H
#define ANGSFS_SITE_API_H

#include "base/base.h"

/* Users compile these numbers in, so they are apart from the core's, which may change. */
enum {
    ANGSFS_SITE_ERR_NO_MEMORY = -1,
    ANGSFS_SITE_ERR_OPTION = -2,
    ANGSFS_SITE_ERR_ORIGINAL_LIMIT = -3,
    ANGSFS_SITE_ERR_LIKELIHOOD = -4,
    ANGSFS_SITE_ERR_SAF = -5,
    ANGSFS_SITE_ERR_SPECTRUM = -6,
    ANGSFS_SITE_ERR_IMPOSSIBLE = -7,
};

#define ANGSFS_SITE_MAX_SAMPLES 100000

typedef struct angsfs_site_work angsfs_site_work_t;

/* A table, so that another extension module can call this one's copy of the core. */
typedef struct {
    const char *(*error_text)(int error);
    int (*workspace_new)(size_t n_samples, const uint8_t *ploidy, int algorithm, double epsilon,
                         size_t bandwidth, angsfs_site_work_t **work);
    void (*workspace_free)(angsfs_site_work_t *work);
    size_t (*workspace_bins)(const angsfs_site_work_t *work);
    int (*compute_saf)(angsfs_site_work_t *work, const double *likelihoods, size_t n_sites,
                       float *saf);
    int (*log_likelihood)(angsfs_site_work_t *work, const float *saf, size_t n_sites,
                          const double *spectrum, double *result, double *gradient);
    int (*em_step)(angsfs_site_work_t *work, const float *saf, size_t n_sites,
                   const double *spectrum, double *counts);
    int (*site_posteriors)(angsfs_site_work_t *work, const float *saf, size_t n_sites,
                           const double *spectrum, double *posteriors, double *p_variable);
    int (*genotype_posteriors)(angsfs_site_work_t *work, const double *likelihoods, size_t n_sites,
                               const double *spectrum, double *posteriors);
} angsfs_site_api_t;

extern const angsfs_site_api_t angsfs_site_api;

#define ANGSFS_SITE_API_CAPSULE "angsfs._kernels.native.SITE_API"

#endif
