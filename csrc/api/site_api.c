/* Checks dense arrays and passes them to the kernels, through buffers reserved beforehand. */
#include <float.h>
#include <math.h>
#include <string.h>

#include "api/site_api.h"
#include "calling/caller.h"
#include "fit/fit.h"

#define BATCH ANGSFS_GROUP /* sites at a time: enough to fill the widest vector */
#define LEAST_SHARE 1e-12  /* of a prior's bin, as in angsfs/calling/prior.py */
#define GENOTYPE_EPSILON 1e-9

_Static_assert(ANGSFS_ORIGINAL == 0 && ANGSFS_RESCALED == 1 && ANGSFS_BANDED == 2 &&
                   ANGSFS_SCORE_LIMITED == 3,
               "cython_api.pxd has promised these numbers");

struct angsfs_site_work {
    size_t n_samples, n_bins;
    uint8_t *ploidy;
    angsfs_control_t control; /* never cancelled */
    angsfs_saf_work_t *recursion;
    angsfs_caller_t *caller; /* has its own recursion, so a narrow band cannot spoil genotypes */
    double *triples;         /* a batch without the haploids' heterozygotes; NULL if all diploid */
    float *tile;
    angsfs_band_list_t bands;
    double *shares, *gradient; /* padded */
};

static const char *error_text(int error)
{
    switch (error) {
    case 0:
        return "no error";
    case ANGSFS_SITE_ERR_NO_MEMORY:
        return angsfs_error_text(ANGSFS_ERR_NO_MEMORY);
    case ANGSFS_SITE_ERR_OPTION:
        return "a workspace needs 1 to 100,000 individuals of ploidy 1 or 2, a known algorithm, "
               "and its epsilon (at least 0 and under 1) or bandwidth (at least 1)";
    case ANGSFS_SITE_ERR_ORIGINAL_LIMIT:
        return "the original algorithm overflows beyond 500 individuals; use score-limited or "
               "rescaled";
    case ANGSFS_SITE_ERR_LIKELIHOOD:
        return angsfs_error_text(ANGSFS_ERR_LIKELIHOOD);
    case ANGSFS_SITE_ERR_SAF:
        return "a site's SAF must be linear, finite, not negative and not all zero";
    case ANGSFS_SITE_ERR_SPECTRUM:
        return "a spectrum must be finite, not negative and not all zero";
    case ANGSFS_SITE_ERR_IMPOSSIBLE:
        return "a site is impossible under this spectrum; give every bin a positive share";
    default:
        return "unknown error";
    }
}

static void workspace_free(angsfs_site_work_t *work)
{
    if (!work)
        return;
    angsfs_saf_work_free(work->recursion);
    angsfs_caller_free(work->caller);
    angsfs_band_list_free(&work->bands);
    free(work->ploidy);
    free(work->triples);
    free(work->tile);
    free(work->shares);
    free(work->gradient);
    free(work);
}

/* The cells that the rows of a product can take. Row d is the law of a sum of d genotypes, so by
 * Hoeffding's inequality it is under DBL_MIN beyond sqrt(-2 d ln DBL_MIN) from its mean. */
static size_t most_product_cells(size_t n_samples)
{
    const size_t margin = 5; /* a row's middle cell, growth and padding */
    size_t cells = 2 * (2 * n_samples + margin);
    for (size_t d = 0; d <= n_samples; d++)
        cells += 2 * MIN(d, (size_t)sqrt(-2 * (double)d * log(DBL_MIN)) + 1) + margin;
    return cells;
}

static bool reserve(angsfs_site_work_t *work, angsfs_saf_options_t model)
{
    const size_t n = model.n_samples;
    work->n_samples = n;
    work->n_bins = 2 * n + 1;
    for (size_t d = 0; d < n && model.ploidy; d++)
        work->n_bins -= model.ploidy[d] == 1;
    if (work->n_bins < 2 * n + 1) {
        work->ploidy = malloc(n);
        work->triples = malloc(BATCH * n * 3 * sizeof *work->triples);
        if (!work->ploidy || !work->triples)
            return false;
        memcpy(work->ploidy, model.ploidy, n);
    }
    model.ploidy = work->ploidy;
    work->tile = angsfs_tile_new(n);
    work->shares = calloc(work->n_bins + ANGSFS_SPECTRUM_PADDING, sizeof *work->shares);
    work->gradient = calloc(work->n_bins + ANGSFS_SPECTRUM_PADDING, sizeof *work->gradient);
    work->recursion = angsfs_saf_work_new(&model, &work->control);

    model.algorithm = ANGSFS_SCORE_LIMITED;
    model.epsilon = GENOTYPE_EPSILON;
    const angsfs_call_options_t options = {
        .caller = ANGSFS_CALLER_LRT, /* so that the band is not taken to be known */
        .genotype_prior = ANGSFS_PRIOR_SPECTRUM,
        .variable_share = -1,
        .spectrum = work->shares,
    };
    work->caller = angsfs_caller_new(&model, &options, &work->control);
    if (!work->tile || !work->shares || !work->gradient || !work->recursion || !work->caller)
        return false;

    /* A list that has held the widest bands never grows again. */
    for (int site = 0; site < BATCH; site++)
        if (!angsfs_band_list_add(&work->bands, site, 0, work->n_bins))
            return false;
    angsfs_product_t *product = &work->caller->work->product;
    return !angsfs_grow(&product->cells, &product->capacity, most_product_cells(n), sizeof(double));
}

static int workspace_new(size_t n_samples, const uint8_t *ploidy, int algorithm, double epsilon,
                         size_t bandwidth, angsfs_site_work_t **result)
{
    *result = NULL;
    if (n_samples < 1 || n_samples > ANGSFS_SITE_MAX_SAMPLES || algorithm < ANGSFS_ORIGINAL ||
        algorithm > ANGSFS_SCORE_LIMITED || (algorithm == ANGSFS_BANDED && bandwidth < 1) ||
        (algorithm == ANGSFS_SCORE_LIMITED && !(epsilon >= 0 && epsilon < 1)))
        return ANGSFS_SITE_ERR_OPTION;
    for (size_t d = 0; d < n_samples && ploidy; d++)
        if (ploidy[d] != 1 && ploidy[d] != 2)
            return ANGSFS_SITE_ERR_OPTION;
    if (algorithm == ANGSFS_ORIGINAL && n_samples > ANGSFS_ORIGINAL_MAX_SAMPLES)
        return ANGSFS_SITE_ERR_ORIGINAL_LIMIT;

    const angsfs_saf_options_t model = {
        .n_samples = n_samples,
        .algorithm = algorithm,
        .alleles = ANGSFS_ALLELES_TWO,
        .epsilon = epsilon,
        .bandwidth = bandwidth,
        .ts_tv = 0.5,
        .ploidy = ploidy,
    };
    angsfs_site_work_t *work = calloc(1, sizeof *work);
    if (!work || !reserve(work, model)) {
        workspace_free(work);
        return ANGSFS_SITE_ERR_NO_MEMORY;
    }
    *result = work;
    return 0;
}

static size_t workspace_bins(const angsfs_site_work_t *work) { return work->n_bins; }

/* Fills the tile with the n_sites <= BATCH sites from `first` on. False if one is not valid. */
static bool load_tile(angsfs_site_work_t *work, const double *likelihoods, size_t first,
                      size_t n_sites)
{
    const size_t n = work->n_samples;
    const double *triples = likelihoods + first * n * 3;
    if (work->triples) {
        triples = memcpy(work->triples, triples, n_sites * n * 3 * sizeof *triples);
        for (size_t site = 0; site < n_sites; site++)
            for (size_t d = 0; d < n; d++)
                if (work->ploidy[d] == 1) /* whose heterozygote must not set its scale */
                    work->triples[(site * n + d) * 3 + 1] = 0;
    }
    angsfs_place_t place;
    return !angsfs_tile_from_triples(triples, n_sites, n, work->tile, &place);
}

/* Sets work->shares, none under `least`. False if the spectrum is not valid. */
static bool load_spectrum(angsfs_site_work_t *work, const double *spectrum, double least)
{
    double total = 0;
    for (size_t x = 0; x < work->n_bins; x++) {
        if (!(spectrum[x] >= 0))
            return false;
        total += spectrum[x];
    }
    if (!(total > 0 && total <= DBL_MAX))
        return false;
    for (size_t x = 0; x < work->n_bins; x++)
        work->shares[x] = MAX(spectrum[x] / total, least);
    return true;
}

static bool is_saf(const float *h, size_t n_bins)
{
    int invalid = 0, positive = 0;
    for (size_t x = 0; x < n_bins; x++) {
        invalid |= !(h[x] >= 0) | (h[x] > FLT_MAX);
        positive |= h[x] >= FLT_MIN;
    }
    return positive && !invalid;
}

static int compute_saf(angsfs_site_work_t *work, const double *likelihoods, size_t n_sites,
                       float *saf)
{
    static const uint8_t codes[BATCH];
    uint64_t counts[ANGSFS_N_COUNTS] = {0};
    angsfs_band_list_t *bands = &work->bands;
    for (size_t first = 0; first < n_sites; first += BATCH) {
        const size_t n = MIN(n_sites - first, BATCH);
        if (!load_tile(work, likelihoods, first, n))
            return ANGSFS_SITE_ERR_LIKELIHOOD;
        bands->n_sites = bands->n_values = 0;
        if (angsfs_saf_tile(work->recursion, work->tile, codes, n, 0, bands, counts))
            return ANGSFS_SITE_ERR_NO_MEMORY;
        float *h = memset(saf + first * work->n_bins, 0, n * work->n_bins * sizeof *saf);
        for (size_t site = 0; site < n; site++, h += work->n_bins) {
            const int64_t start = site ? bands->ends[site - 1] : 0;
            memcpy(h + bands->first[site], bands->values + start,
                   (size_t)(bands->ends[site] - start) * sizeof *h);
        }
    }
    return 0;
}

/* Sets work->shares, work->gradient and `total`, the ln likelihood. */
static int sum_sites(angsfs_site_work_t *work, const float *saf, size_t n_sites,
                     const double *spectrum, double *total)
{
    static const int32_t first_bins[ANGSFS_TILE];
    const size_t n_bins = work->n_bins;
    if (!load_spectrum(work, spectrum, 0))
        return ANGSFS_SITE_ERR_SPECTRUM;
    int64_t starts[ANGSFS_TILE + 1];
    for (size_t site = 0; site <= ANGSFS_TILE; site++)
        starts[site] = (int64_t)(site * n_bins);
    memset(work->gradient, 0, (n_bins + ANGSFS_SPECTRUM_PADDING) * sizeof *work->gradient);
    *total = 0;
    for (size_t first = 0; first < n_sites; first += ANGSFS_TILE) {
        const size_t n = MIN(n_sites - first, ANGSFS_TILE);
        for (size_t site = first; site < first + n; site++)
            if (!is_saf(saf + site * n_bins, n_bins))
                return ANGSFS_SITE_ERR_SAF;
        const angsfs_sites_t sites = {
            .n_populations = 1,
            .bands = {{n, first_bins, starts, saf + first * n_bins}},
            .n_bins = {n_bins},
        };
        *total += angsfs_fit_sums(&sites, work->shares, work->gradient, NULL);
    }
    bool finite = isfinite(*total);
    for (size_t x = 0; x < n_bins; x++)
        finite = finite && isfinite(work->gradient[x]);
    return finite ? 0 : ANGSFS_SITE_ERR_IMPOSSIBLE;
}

static int log_likelihood(angsfs_site_work_t *work, const float *saf, size_t n_sites,
                          const double *spectrum, double *result, double *gradient)
{
    int error = sum_sites(work, saf, n_sites, spectrum, result);
    if (!error && gradient)
        memcpy(gradient, work->gradient, work->n_bins * sizeof *gradient);
    return error;
}

static int em_step(angsfs_site_work_t *work, const float *saf, size_t n_sites,
                   const double *spectrum, double *counts)
{
    double total;
    int error = sum_sites(work, saf, n_sites, spectrum, &total);
    for (size_t x = 0; x < work->n_bins && !error; x++)
        counts[x] = work->shares[x] * work->gradient[x];
    return error;
}

static int site_posteriors(angsfs_site_work_t *work, const float *saf, size_t n_sites,
                           const double *spectrum, double *posteriors, double *p_variable)
{
    const size_t n_bins = work->n_bins;
    if (!load_spectrum(work, spectrum, LEAST_SHARE))
        return ANGSFS_SITE_ERR_SPECTRUM;
    for (size_t site = 0; site < n_sites; site++) {
        const float *h = saf + site * n_bins;
        if (!is_saf(h, n_bins))
            return ANGSFS_SITE_ERR_SAF;
        if (p_variable)
            p_variable[site] = angsfs_band_variable(h, 0, n_bins, work->shares, n_bins);
        if (!posteriors)
            continue;
        double *posterior = posteriors + site * n_bins, total = 0;
        for (size_t x = 0; x < n_bins; x++)
            total += posterior[x] = work->shares[x] * (double)h[x];
        for (size_t x = 0; x < n_bins; x++)
            posterior[x] /= total;
    }
    return 0;
}

/* Of the tile's first n_sites sites. */
static int call_genotypes(angsfs_site_work_t *work, size_t n_sites, double *posteriors)
{
    const angsfs_site_facts_t facts = {.ancestral = 0, .alleles = {0, 1}, .frequency = NAN};
    const uint64_t mode = angsfs_flush_subnormals();
    int error = 0;
    angsfs_caller_take_priors(work->caller);
    for (size_t site = 0; site < n_sites && !error; site++) {
        angsfs_call_t call = {.facts = facts, .alleles = {0, 1}, .frequency = 0.5};
        const float *likelihoods = work->tile + tile_offset(work->n_samples, site);
        error = angsfs_call_genotypes(work->caller, likelihoods, &call);
        for (size_t d = 0; d < work->n_samples; d++)
            for (int g = 0; g < 3; g++)
                *posteriors++ = (double)work->caller->posteriors[d][g];
    }
    angsfs_restore_float_mode(mode);
    return error;
}

static int genotype_posteriors(angsfs_site_work_t *work, const double *likelihoods, size_t n_sites,
                               const double *spectrum, double *posteriors)
{
    if (!load_spectrum(work, spectrum, LEAST_SHARE))
        return ANGSFS_SITE_ERR_SPECTRUM;
    for (size_t first = 0; first < n_sites; first += BATCH) {
        const size_t n = MIN(n_sites - first, BATCH);
        if (!load_tile(work, likelihoods, first, n))
            return ANGSFS_SITE_ERR_LIKELIHOOD;
        if (call_genotypes(work, n, posteriors + first * work->n_samples * 3))
            return ANGSFS_SITE_ERR_NO_MEMORY;
    }
    return 0;
}

const angsfs_site_api_t angsfs_site_api = {
    .error_text = error_text,
    .workspace_new = workspace_new,
    .workspace_free = workspace_free,
    .workspace_bins = workspace_bins,
    .compute_saf = compute_saf,
    .log_likelihood = log_likelihood,
    .em_step = em_step,
    .site_posteriors = site_posteriors,
    .genotype_posteriors = genotype_posteriors,
};
