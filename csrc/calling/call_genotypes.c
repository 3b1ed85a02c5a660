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

/* At most ln 2 under the ln of a positive number, which serves to choose a scale. */
static double log_within_two(double value)
{
    uint64_t bits;
    memcpy(&bits, &value, sizeof bits);
    return ((int)(bits >> 52) - 1023) * M_LN2;
}

/* ln P(x copies | q) in outbred samples. */
static double log_count_prior(const angsfs_saf_work_t *work, double q, size_t x)
{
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

/* Counts [first, end) whose genotypes have their priors at frequency q. */
typedef struct {
    size_t first, end;
    double q;
    bool is_weighted;
    double log_scale, log_step; /* of the product, as in angsfs_strata_run_t */
} piece_t;

/* Sets caller->weights to the ln weight of each of the piece's counts. */
static void fill_log_weights(angsfs_caller_t *caller, const angsfs_call_t *call, piece_t piece)
{
    const angsfs_saf_work_t *work = caller->work;
    const angsfs_call_options_t *options = &caller->options;
    const size_t m = work->n_bins - 1;
    double by_kind[3] = {0};
    if (options->genotype_prior == ANGSFS_PRIOR_FREQUENCY)
        angsfs_frequency_weights(caller, piece.q, by_kind);
    for (int end = 0; end < 2; end++) {
        if (options->genotype_prior == ANGSFS_PRIOR_SPECTRUM &&
            (end ? piece.end > m : !piece.first))
            by_kind[2 * end] = log_pairs_sharing(caller, call, end);
        if (options->is_snp)
            by_kind[2 * end] = -HUGE_VAL;
    }
    for (size_t x = piece.first; x < piece.end; x++)
        caller->weights[x] = by_kind[(x > 0) + (x == m)];
    if (options->genotype_prior != ANGSFS_PRIOR_SPECTRUM)
        return;
    const double *logs = caller->log_weights[call->alleles[0] != call->facts.ancestral];
    const double log_q = work->options.inbreeding ? 0 : log(piece.q);
    const double log_p = work->options.inbreeding ? 0 : log1p(-piece.q);
    for (size_t x = piece.first; x < piece.end; x++)
        caller->weights[x] += logs[x] - (double)x * log_q - (double)(m - x) * log_p;
}

/* Adds the genotypes of the samples that are visited from `first` up to `end`, under these weights
 * on the counts in row `end` of the product. They give that row this mass. */
static void add_genotypes(angsfs_caller_t *caller, size_t first, size_t end, double *weights,
                          double mass)
{
    const uint32_t *order = caller->work->order;
    angsfs_product_genotypes(&caller->work->product, first, end, weights, order, caller->of_piece);
    for (size_t visit = first; visit < end; visit++)
        for (int g = 0; g < 3; g++)
            caller->posteriors[order[visit]][g] += (float)mass * caller->of_piece[order[visit]][g];
}

/* Adds a piece, whose product has been run, to the posteriors so far, which are on the scale
 * e^log_scale. The first n_shared samples only get weights, for `settle_shared`. */
static void add_piece(angsfs_caller_t *caller, const angsfs_call_t *call, piece_t piece,
                      size_t n_shared, double *log_scale)
{
    angsfs_saf_work_t *work = caller->work;
    const size_t n = work->options.n_samples;
    const angsfs_product_row_t band = product_band(&work->product);
    const double *cells = work->product.cells + band.at;
    double *weights = caller->weights, top = -HUGE_VAL, mass = 0;
    piece.first = MAX(piece.first, band.first);
    piece.end = MIN(piece.end, band.end);
    memset(weights + band.first, 0, (band.end - band.first) * sizeof *weights);
    if (piece.is_weighted)
        fill_log_weights(caller, call, piece);
    for (size_t x = piece.first; x < piece.end; x++) {
        const double cell = cells[x - band.first];
        weights[x] = cell < LEAST_CUT ? -HUGE_VAL : weights[x] + (double)x * piece.log_step;
        top = MAX(top, weights[x] + log_within_two(cell));
    }
    if (isinf(top))
        return;
    const double own = piece.log_scale + top, common = MAX(own, *log_scale);
    if (own > *log_scale && isfinite(*log_scale)) {
        const double shrink = exp(*log_scale - common);
        for (size_t x = 0; x < work->n_bins; x++) {
            caller->counts[x] *= shrink;
            caller->shared_weights[x] *= shrink;
        }
        for (size_t d = 0; d < n; d++)
            for (int g = 0; g < 3; g++)
                caller->posteriors[d][g] *= (float)shrink;
    }
    *log_scale = common;
    const double share = exp(own - common);
    for (size_t x = piece.first; x < piece.end; x++) {
        weights[x] = exp(weights[x] - top);
        caller->counts[x] += share * weights[x] * cells[x - band.first];
        mass += share * weights[x] * cells[x - band.first];
    }
    add_genotypes(caller, n_shared, n, weights, mass);
    const angsfs_product_row_t shared = work->product.rows[n_shared];
    for (size_t x = shared.first; n_shared && x < shared.end; x++)
        caller->shared_weights[x] += share * weights[x];
}

/* Adds the genotypes of the samples whose product the last pieces have shared. */
static void settle_shared(angsfs_caller_t *caller, size_t n_shared)
{
    const angsfs_product_t *product = &caller->work->product;
    const angsfs_product_row_t row = product->rows[n_shared];
    double mass = 0;
    for (size_t x = row.first; x < row.end; x++)
        mass += caller->shared_weights[x] * product->cells[row.at + x - row.first];
    if (mass > 1e-200) /* which is nothing beside the best piece's */
        add_genotypes(caller, 0, n_shared, caller->shared_weights, mass);
    memset(caller->shared_weights, 0, (caller->work->n_bins + 2) * sizeof *caller->shared_weights);
}

/* Adds all counts as one piece. */
static int add_whole(angsfs_caller_t *caller, const angsfs_call_t *call, double q, double cut,
                     bool is_weighted, double *log_scale)
{
    angsfs_product_t *product = &caller->work->product;
    fill_factors(caller, q);
    if (angsfs_product_run(product, cut, true))
        return ANGSFS_ERR_NO_MEMORY;
    const piece_t all = {0, caller->work->n_bins, q, is_weighted, product->log_scale, 0};
    add_piece(caller, call, all, 0, log_scale);
    return 0;
}

static int add_strata(angsfs_caller_t *caller, const angsfs_call_t *call, angsfs_counts_t likely,
                      double middle, double *log_scale)
{
    angsfs_saf_work_t *work = caller->work;
    const size_t n_outbred = work->options.n_samples - work->n_inbred;
    angsfs_strata_run_t run = {
        .frequency = middle, .cut = NEGLIGIBLE * NEGLIGIBLE, .keep_rows = true};
    for (size_t s = 0; s < work->n_strata; s++) {
        if (work->strata[s] >= likely.end || work->strata[s + 1] <= likely.first)
            continue;
        if (run.has_outbred && !angsfs_stratum_is_near(work, &run, s))
            settle_shared(caller, n_outbred);
        if (angsfs_stratum_multiply(work, &run, s))
            return ANGSFS_ERR_NO_MEMORY;
        const piece_t piece = {
            work->strata[s], work->strata[s + 1], angsfs_stratum_frequency(work, s), true,
            run.log_scale,   run.log_step};
        add_piece(caller, call, piece, n_outbred, log_scale);
    }
    if (run.has_outbred)
        settle_shared(caller, n_outbred);
    return 0;
}

angsfs_counts_t angsfs_likely_counts(const angsfs_saf_work_t *work, angsfs_pair_band_t band)
{
    while (band.first + 1 < band.end && work->cells[band.first] < work->cut)
        band.first++;
    while (band.first + 1 < band.end && work->cells[band.end - 1] < work->cut)
        band.end--;
    return (angsfs_counts_t){band.first, band.end};
}

static int add_spectrum_pieces(angsfs_caller_t *caller, const float *site,
                               const angsfs_call_t *call, double *log_scale)
{
    angsfs_saf_work_t *work = caller->work;
    angsfs_counts_t likely = caller->likely;
    if (caller->options.caller != ANGSFS_CALLER_SPECTRUM) {
        angsfs_pair_band_t band;
        int error =
            angsfs_backend->pair_band(work, site, call->alleles[0], call->alleles[1], &band);
        if (error)
            return error;
        likely = angsfs_likely_counts(work, band);
    }
    angsfs_gather_linear(work, site, call->alleles[0], call->alleles[1]);

    /* Any frequency is exact. One amid the band lets the product be cut closest around it. */
    const double q = (double)(likely.first + likely.end) / (double)(2 * work->n_bins);
    if (work->options.inbreeding)
        return add_strata(caller, call, likely, q, log_scale);
    const double rarest =
        MIN(log_count_prior(work, q, likely.first), log_count_prior(work, q, likely.end - 1));
    return add_whole(caller, call, q, MAX(NEGLIGIBLE * exp(rarest), LEAST_CUT), true, log_scale);
}

int angsfs_call_genotypes(angsfs_caller_t *caller, const float *site, angsfs_call_t *call)
{
    angsfs_saf_work_t *work = caller->work;
    const size_t n = work->options.n_samples;
    memset(caller->counts, 0, work->n_bins * sizeof *caller->counts);
    memset(caller->posteriors, 0, n * sizeof *caller->posteriors);

    /* Under eq. 18 an invariant count may be far out, yet weigh as much as the rest. */
    double cut = caller->options.variable_share >= 0 ? LEAST_CUT : NEGLIGIBLE * NEGLIGIBLE;
    double q = angsfs_prior_frequency(call), log_scale = -HUGE_VAL, total = 0;
    int error;
    if (caller->options.genotype_prior == ANGSFS_PRIOR_SPECTRUM) {
        error = add_spectrum_pieces(caller, site, call, &log_scale);
    } else {
        angsfs_gather_linear(work, site, call->alleles[0], call->alleles[1]);
        error = add_whole(caller, call, q, cut, true, &log_scale);
    }
    if (!error && isinf(log_scale)) /* if the reads rule out every count allowed, they decide */
        error = add_whole(caller, call, q, cut, false, &log_scale);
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
