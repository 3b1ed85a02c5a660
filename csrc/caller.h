/* What the calling of sites and of genotypes share. */
#ifndef ANGSFS_CALLER_H
#define ANGSFS_CALLER_H

#include "calling.h"
#include "saf_work.h"

struct angsfs_caller {
    angsfs_call_options_t options;
    angsfs_saf_work_t *work;
    angsfs_band_list_t bands; /* of one tile */
    double *weights, *counts; /* by allele count */
    float (*posteriors)[3], (*of_piece)[3]; /* by sample */
};

/* The site's anchor: the base that every pair has, or 4 if any pair may be. */
static inline uint8_t anchor_of(const angsfs_site_facts_t *facts)
{
    return facts->ancestral < 4 ? facts->ancestral : facts->reference;
}

/* Of the spectrum, for a pair whose first base is a. */
static inline const double *prior_of(const angsfs_caller_t *caller,
                                     const angsfs_site_facts_t *facts, int a)
{
    return a == facts->ancestral ? caller->options.spectrum : caller->options.symmetric;
}

/* ln of the weights that eq. 18 gives the count 0, a variable count, and the count M, when each
 * sample's genotype has its prior at frequency q. */
void angsfs_frequency_weights(const angsfs_caller_t *caller, double q, double *logs);

/* The frequency that priors use: the site's own if it has one, and never quite 0 or 1. */
double angsfs_prior_frequency(const angsfs_call_t *call);

/* Sets call->count and caller->posteriors, from the call's alleles and frequency. */
ANGSFS_CHECKED int angsfs_call_genotypes(angsfs_caller_t *caller, const float *site,
                                         angsfs_call_t *call);

#endif
