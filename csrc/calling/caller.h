/* What the calling of sites and of genotypes share. */
#ifndef ANGSFS_CALLER_H
#define ANGSFS_CALLER_H

#include "calling/calling.h"
#include "saf/recursion.h"

#define SCREEN_SLACK 1.1 /* the screen's bands are cut short, so it lets close cases through */

typedef struct {
    size_t first, end;
} angsfs_counts_t;

struct angsfs_caller {
    angsfs_call_options_t options;
    angsfs_saf_work_t *work;
    angsfs_band_list_t bands; /* of one tile */
    double *weights, *shared_weights, *counts; /* by allele count */
    double *log_weights[2]; /* of each prior over the law of the count, without its frequency */
    angsfs_counts_t likely; /* for the pair that the spectrum has chosen */
    double least_share_to_pass; /* by frequency: h of no copy over the largest h must be less */
    float (*posteriors)[3], (*of_piece)[3]; /* by sample */
    float *minors; /* the triples of the major allele with each other base */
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

/* ln P(reads | every sample is homozygous for this base). */
static inline double log_fixed(const angsfs_saf_work_t *work, const float *site, int base)
{
    double sum = 0;
    for (size_t d = 0; d < work->options.n_samples; d++)
        sum += (double)site[d * SAMPLE_STRIDE + genotype_row(base, base)];
    return sum;
}

static inline bool has_data(const angsfs_genotype_t *genotype)
{
    float sum = 0;
    for (int g = 0; g < ANGSFS_GENOTYPES; g++)
        sum += genotype->logs[g];
    return sum < 0;
}

static inline float genotype_log(const angsfs_genotype_t *genotype, int a, int b)
{
    return genotype->logs[genotype_row(a, b) / ANGSFS_GROUP];
}

static inline bool tells_pair_apart(const angsfs_genotype_t *genotype, const angsfs_call_t *call)
{
    const int a = call->alleles[0], b = call->alleles[1];
    const float l0 = genotype_log(genotype, a, a), l1 = genotype_log(genotype, a, b);
    const float l2 = genotype_log(genotype, b, b), top = MAX(l0, MAX(l1, l2));
    return (l0 - top) + (l1 - top) + (l2 - top) <= -1e-4f;
}

/* ln of the p-value of a likelihood ratio test with one degree of freedom. */
static inline double log_p_value(double ratio)
{
    double z = sqrt(ratio / 2);
    return z < 25 ? log(erfc(z)) : -z * z - log(z * sqrt(M_PI));
}

/* For weights[first .. end), which need not sum to 1. */
angsfs_count_summary_t angsfs_summarise_counts(const double *weights, size_t first, size_t end);

/* P(variable) of a band over the bins [first, end). */
double angsfs_band_variable(const float *values, size_t first, size_t end, const double *prior,
                            size_t n_bins);

/* Adds ln P(count 0) and ln P(count M) at frequency q. */
void angsfs_add_fixation_priors(const angsfs_saf_work_t *work, double q, double *ends);

/* For a group of sites, each pair's ln likelihood at a frequency of one half. */
typedef struct {
    float logs[6][ANGSFS_GROUP];
} angsfs_pair_scores_t;

void angsfs_pairs_score(const float *sites, size_t n_samples, angsfs_pair_scores_t *scores);

/* Chooses the alleles that are not known, and tests them. False if the frequency is too extreme. */
bool angsfs_judge_major_minor(angsfs_caller_t *caller, const float *site,
                              const angsfs_pair_scores_t *scores, size_t lane, angsfs_call_t *call);

/* ln of the weights that eq. 18 gives the count 0, a variable count, and the count M, when each
 * sample's genotype has its prior at frequency q. */
void angsfs_frequency_weights(const angsfs_caller_t *caller, double q, double *logs);

/* The frequency that priors use: the site's own if it has one, and never quite 0 or 1. */
double angsfs_prior_frequency(const angsfs_call_t *call);

/* The counts of a band in work->cells that are not negligible. */
angsfs_counts_t angsfs_likely_counts(const angsfs_saf_work_t *work, angsfs_pair_band_t band);

/* A site has no SAF if it has no data, or if its anchor is unknown or not among its alleles. */
typedef enum { NO_SAF, HOPELESS, PROMISING } angsfs_screened_t;

/* Whether the spectrum may find the site of a list's band to be a SNP. `left_out` is the largest h
 * that may be missing from the band. */
bool angsfs_band_may_pass(const angsfs_caller_t *caller, const angsfs_band_list_t *bands,
                          size_t band, const angsfs_site_facts_t *facts, double left_out);

/* As angsfs_call_tile, with subnormals flushed. `screened` has NO_SAF for the sites that are yet to
 * be screened. */
ANGSFS_CHECKED int angsfs_call_screened(angsfs_caller_t *caller, const float *tile,
                                        const angsfs_site_facts_t *facts, const uint8_t *codes,
                                        angsfs_screened_t *screened, size_t n_sites,
                                        int64_t first_site, angsfs_call_list_t *list,
                                        uint64_t *counts);

/* Sets call->count and caller->posteriors, from the call's alleles and frequency. */
ANGSFS_CHECKED int angsfs_call_genotypes(angsfs_caller_t *caller, const float *site,
                                         angsfs_call_t *call);

/* Must be called whenever the values of the options' priors have changed. */
void angsfs_caller_take_priors(angsfs_caller_t *caller);

#endif
