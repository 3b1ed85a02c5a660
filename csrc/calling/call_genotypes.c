/* Genotype posteriors. Under each prior, the genotypes are independent but for a weight on their
 * sum: the spectrum over the law that independence would give, eq. 18's, or none. With
 * inbreeding, the spectrum prior is a mixture of these over the strata of saf_inbred.c. */
#include <math.h>
#include <string.h>

#include "calling/caller.h"

#define NEGLIGIBLE 1e-24 /* of the posterior */
#define LEAST_CUT 1e-280
#define LEAST_FREQUENCY 1e-6

double angsfs_prior_frequency(const angsfs_call_t *call)
{
    double q = isnan(call->facts.frequency) ? call->frequency : (double)call->facts.frequency;
    return MAX(LEAST_FREQUENCY, MIN(q, 1 - LEAST_FREQUENCY));
}

void angsfs_add_fixation_priors(const angsfs_saf_work_t *work, double q, double *ends)
{
    for (size_t d = 0; d < work->options.n_samples; d++) {
        double prior[3];
        angsfs_genotype_prior(work, d, q, prior);
        ends[0] += log(prior[0]);
        ends[1] += log(prior[2 - is_haploid(work, work->order[d])]);
    }
}

void angsfs_frequency_weights(const angsfs_caller_t *caller, double q, double *logs)
{
    const double share = caller->options.variable_share;
    double ends[2] = {0};
    logs[0] = logs[1] = logs[2] = 0;
    if (share < 0)
        return;
    angsfs_add_fixation_priors(caller->work, q, ends);
    for (int end = 0; end < 2; end++)
        logs[2 * end] = isfinite(ends[end]) ? log1p(-share) - ends[end] : -HUGE_VAL;
    double variable = -expm1(MAX(ends[0], ends[1])) - exp(MIN(ends[0], ends[1]));
    logs[1] = variable > 0 ? log(share) - log(variable) : -HUGE_VAL;
}

/* ln P(x copies | q), from the genotype priors alone. */
static double log_count_prior(const angsfs_saf_work_t *work, double q, size_t x)
{
    if (work->options.inbreeding)
        return log(work->count_priors[x]);
    return work->log_binomials[x] + (double)x * log(q) + (double)(work->n_bins - 1 - x) * log1p(-q);
}

/* How much of the prior an invariant count has beyond this pair's share: the other pairs with
 * that base say the same of every genotype. */
static double log_pairs_sharing(const angsfs_caller_t *caller, const angsfs_call_t *call, int end)
{
    const angsfs_saf_work_t *work = caller->work;
    uint8_t anchor = anchor_of(&call->facts);
    if (call->facts.alleles[0] < 4 || (end == 1 && anchor == call->alleles[0]))
        return 0;
    return log(2 + exp((double)work->log_weights[2])) -
           (double)work->log_weights[call->alleles[0] ^ call->alleles[1]];
}

static void fill_factors(angsfs_caller_t *caller, double q)
{
    angsfs_saf_work_t *work = caller->work;
    const size_t n = work->options.n_samples;
    for (size_t d = 0; d < n; d++) {
        double prior[3] = {1, 1, 1}, *factor = work->product.factors[d], sum = 0;
        if (caller->options.genotype_prior != ANGSFS_PRIOR_FLAT)
            angsfs_genotype_prior(work, d, q, prior);
        for (size_t g = 0; g < 3; g++)
            sum += factor[g] = prior[g] * (double)work->triples[g * n + d];
        for (size_t g = 0; g < 3 && sum == 0; g++) /* certain reads outweigh a certain prior */
            factor[g] = (double)work->triples[g * n + d];
    }
}

/* Sets caller->weights to the ln weight of each count in the band. */
static void fill_log_weights(angsfs_caller_t *caller, const angsfs_call_t *call, double q)
{
    const angsfs_saf_work_t *work = caller->work;
    const angsfs_call_options_t *options = &caller->options;
    const angsfs_product_row_t band = product_band(&work->product);
    const size_t m = work->n_bins - 1;
    double by_kind[3] = {0};
    if (options->genotype_prior == ANGSFS_PRIOR_FREQUENCY)
        angsfs_frequency_weights(caller, q, by_kind);
    for (int end = 0; end < 2; end++) {
        if (options->genotype_prior == ANGSFS_PRIOR_SPECTRUM)
            by_kind[2 * end] = log_pairs_sharing(caller, call, end);
        if (options->is_snp)
            by_kind[2 * end] = -HUGE_VAL;
    }
    for (size_t x = band.first; x < band.end; x++) {
        caller->weights[x] = by_kind[(x > 0) + (x == m)];
        if (options->genotype_prior == ANGSFS_PRIOR_SPECTRUM) {
            double independent = log_count_prior(work, q, x);
            double prior = log(prior_of(caller, &call->facts, call->alleles[0])[x]);
            caller->weights[x] += isfinite(independent) ? prior - independent : -HUGE_VAL;
        }
    }
}

/* Counts [first, end) whose genotypes have their priors at frequency q. */
typedef struct {
    size_t first, end;
    double q, cut;
    bool is_weighted;
} piece_t;

/* Adds a piece to the posteriors so far, which are on the scale e^log_scale. */
static int add_piece(angsfs_caller_t *caller, const angsfs_call_t *call, piece_t piece,
                     double *log_scale)
{
    angsfs_saf_work_t *work = caller->work;
    const size_t n = work->options.n_samples;
    fill_factors(caller, piece.q);
    int error = angsfs_product_run(&work->product, piece.cut, true);
    if (error)
        return error;
    fill_log_weights(caller, call, piece.q);
    const angsfs_product_row_t band = product_band(&work->product);
    double *weights = caller->weights, top = -HUGE_VAL, mass = 0;
    for (size_t x = band.first; x < band.end; x++) {
        double cell = product_cell(&work->product, x);
        bool is_inside = x >= piece.first && x < piece.end && cell >= LEAST_CUT;
        weights[x] = !is_inside ? -HUGE_VAL : piece.is_weighted ? weights[x] : 0;
        top = MAX(top, weights[x] + log(cell));
    }
    if (isinf(top))
        return 0;
    double own = work->product.log_scale + top, common = MAX(own, *log_scale);
    double shrink = exp(*log_scale - common), share = exp(own - common);
    *log_scale = common;
    for (size_t x = 0; x < work->n_bins; x++)
        caller->counts[x] *= shrink;
    for (size_t x = band.first; x < band.end; x++) {
        weights[x] = exp(weights[x] - top);
        double posterior = share * weights[x] * product_cell(&work->product, x);
        caller->counts[x] += posterior;
        mass += posterior;
    }
    angsfs_product_genotypes(&work->product, weights, work->order, caller->of_piece);
    for (size_t d = 0; d < n; d++)
        for (int g = 0; g < 3; g++)
            caller->posteriors[d][g] = (float)(shrink * (double)caller->posteriors[d][g] +
                                               mass * (double)caller->of_piece[d][g]);
    return 0;
}

static int add_spectrum_pieces(angsfs_caller_t *caller, const float *site,
                               const angsfs_call_t *call, double *log_scale)
{
    angsfs_saf_work_t *work = caller->work;
    angsfs_pair_band_t band;
    int error = angsfs_backend->pair_band(work, site, call->alleles[0], call->alleles[1], &band);
    if (error)
        return error;
    angsfs_gather_linear(work, site, call->alleles[0], call->alleles[1]);
    for (size_t s = 0; s < work->n_strata && !error; s++) {
        piece_t piece = {work->strata[s], work->strata[s + 1], angsfs_stratum_frequency(work, s),
                         NEGLIGIBLE * NEGLIGIBLE, true};
        if (piece.first < band.end && piece.end > band.first)
            error = add_piece(caller, call, piece, log_scale);
    }
    if (work->options.inbreeding)
        return error;

    /* Any frequency is exact. One amid the band lets the product be cut closest around it. */
    while (band.first + 1 < band.end && work->cells[band.first] < work->cut)
        band.first++;
    while (band.first + 1 < band.end && work->cells[band.end - 1] < work->cut)
        band.end--;
    double q = (double)(band.first + band.end) / (double)(2 * work->n_bins);
    double rarest =
        MIN(log_count_prior(work, q, band.first), log_count_prior(work, q, band.end - 1));
    piece_t all = {0, work->n_bins, q, MAX(NEGLIGIBLE * exp(rarest), LEAST_CUT), true};
    return add_piece(caller, call, all, log_scale);
}

int angsfs_call_genotypes(angsfs_caller_t *caller, const float *site, angsfs_call_t *call)
{
    angsfs_saf_work_t *work = caller->work;
    const size_t n = work->options.n_samples;
    memset(caller->counts, 0, work->n_bins * sizeof *caller->counts);
    memset(caller->posteriors, 0, n * sizeof *caller->posteriors);

    /* Under eq. 18 an invariant count may be far out, yet weigh as much as the rest. */
    double cut = caller->options.variable_share >= 0 ? LEAST_CUT : NEGLIGIBLE * NEGLIGIBLE;
    piece_t all = {0, work->n_bins, angsfs_prior_frequency(call), cut, true};
    double log_scale = -HUGE_VAL, total = 0;
    int error;
    if (caller->options.genotype_prior == ANGSFS_PRIOR_SPECTRUM) {
        error = add_spectrum_pieces(caller, site, call, &log_scale);
    } else {
        angsfs_gather_linear(work, site, call->alleles[0], call->alleles[1]);
        error = add_piece(caller, call, all, &log_scale);
    }
    all.is_weighted = false; /* if the reads rule out every count allowed, the reads decide */
    if (!error && isinf(log_scale))
        error = add_piece(caller, call, all, &log_scale);
    if (error)
        return error;
    for (size_t x = 0; x < work->n_bins; x++)
        total += caller->counts[x];
    for (size_t d = 0; d < n; d++)
        for (int g = 0; g < 3; g++)
            caller->posteriors[d][g] /= (float)total;
    call->count = angsfs_summarise_counts(caller->counts, 0, work->n_bins);
    return 0;
}
