/* The likelihood of a spectrum and its derivatives, summed over the SAFs of sites. The rules of
 * base/base.h apply. */
#ifndef ANGSFS_FIT_H
#define ANGSFS_FIT_H

#include "saf/saf.h"

#define ANGSFS_MAX_POPULATIONS 4

/* The same sites in each population. A spectrum has a cell for every combination of their bins,
 * the last population's varying fastest, and a site's h in a cell is the product of theirs. */
typedef struct angsfs_sites {
    size_t n_populations;
    angsfs_bands_t bands[ANGSFS_MAX_POPULATIONS];
    size_t n_bins[ANGSFS_MAX_POPULATIONS];
    const uint8_t *copies; /* how often each site counts; NULL means once */
    const double *weights; /* the same for pools, which count very often; it takes their place */
    double cut;            /* with three or four populations, an h under this may count as 0 */
    double tolerance;      /* and so may one under this share of the site's likelihood */
} angsfs_sites_t;

/* `spectrum` and `gradient` are this much longer than the number of cells, and padded with 0. */
#define ANGSFS_SPECTRUM_PADDING 32

/* Returns the sum over sites of ln(spectrum . h), and adds h / (spectrum . h) to `gradient`.
 * A site of likelihood 0 makes the result -inf and adds nothing. Unless `values` is NULL, it gets
 * spectrum . h for each site that counts. */
double angsfs_fit_sums(const angsfs_sites_t *sites, const double *spectrum, double *gradient,
                       double *values);

/* Writes spectrum . h for each site, or 0 if it has no copy. The spectrum may be any function of
 * the cells. */
void angsfs_fit_likelihoods(const angsfs_sites_t *sites, const double *spectrum, double *results);

/* Picks each site with the chance (quotas . h) / (spectrum . h). For a spectrum in counts that fits
 * the sites, a cell then gets about its quota of them, however rare it is. The draw comes from the
 * site's key, so it does not depend on how the sites are divided into blocks. */
typedef struct angsfs_sampler {
    const double *quotas; /* shaped and padded as the spectrum is; NULL picks every site */
    const int64_t *keys;  /* of the sites: contig << 40 | position */
    size_t site;          /* the next to look at */
} angsfs_sampler_t;

/* Writes a row of scores[max_rows][n_columns] for each site picked, and returns their number:
 * u / (spectrum . h), weighted so that the sum of the rows' outer products estimates that of all
 * sites. u[c] sums h over the cells whose entry in `columns` is c; -1 leaves a cell out. */
size_t angsfs_fit_scores(const angsfs_sites_t *sites, const double *spectrum,
                         const int32_t *columns, size_t n_columns, angsfs_sampler_t *sampler,
                         size_t max_rows, double *scores);

#endif
