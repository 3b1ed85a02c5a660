/* Decides which sites are SNPs, and of which two alleles. */
#include <math.h>
#include <string.h>

#include "calling/caller.h"

/* A site of reads with this gain, and so much more for each sample, is nearly always a SNP, so
 * screening it would only compute its band twice. */
#define PLAIN_GAIN 30.0f
#define GAIN_OF_ERRORS 0.05f

#define NEGLIGIBLE_PAIR 14 /* in ln likelihood under the others' sum, so a millionth of that */

void angsfs_caller_take_priors(angsfs_caller_t *caller)
{
    const angsfs_saf_work_t *work = caller->work;
    const double *priors[2] = {caller->options.spectrum, caller->options.symmetric};
    for (size_t x = 0; x < work->n_bins; x++) {
        const double law =
            work->options.inbreeding ? log(work->count_priors[x]) : work->log_binomials[x];
        for (int i = 0; i < 2 && priors[i]; i++)
            caller->log_weights[i][x] = isfinite(law) ? log(priors[i][x]) - law : -HUGE_VAL;
    }
}

angsfs_caller_t *angsfs_caller_new(const angsfs_saf_options_t *model,
                                   const angsfs_call_options_t *options,
                                   const angsfs_control_t *control)
{
    angsfs_caller_t *caller = calloc(1, sizeof *caller);
    if (!caller)
        return NULL;
    const size_t n_weights = 2 * model->n_samples + 1 + PRODUCT_OVERRUN;
    caller->options = *options;
    caller->work = angsfs_saf_work_new(model, control);
    caller->weights = calloc(n_weights, sizeof *caller->weights);
    caller->posteriors = calloc(model->n_samples, sizeof *caller->posteriors);
    caller->counts = calloc(2 * model->n_samples + 1, sizeof *caller->counts);
    caller->of_piece = calloc(model->n_samples, sizeof *caller->of_piece);
    caller->minors = calloc(9 * model->n_samples, sizeof *caller->minors);
    caller->shared_weights = calloc(n_weights, sizeof *caller->shared_weights);
    *caller->log_weights = calloc(2 * (2 * model->n_samples + 1), sizeof **caller->log_weights);
    if (!caller->work || !caller->weights || !caller->posteriors || !caller->counts ||
        !caller->of_piece || !caller->minors || !caller->shared_weights || !*caller->log_weights) {
        angsfs_caller_free(caller);
        return NULL;
    }
    caller->log_weights[1] = caller->log_weights[0] + caller->work->n_bins;
    if (options->genotype_prior == ANGSFS_PRIOR_SPECTRUM)
        angsfs_caller_take_priors(caller);
    return caller;
}

void angsfs_caller_free(angsfs_caller_t *caller)
{
    if (!caller)
        return;
    angsfs_saf_work_free(caller->work);
    angsfs_band_list_free(&caller->bands);
    free(caller->weights);
    free(caller->shared_weights);
    free(*caller->log_weights);
    free(caller->counts);
    free(caller->of_piece);
    free(caller->minors);
    free(caller->posteriors);
    free(caller);
}

void angsfs_call_list_free(angsfs_call_list_t *list)
{
    free(list->calls);
    free(list->genotypes);
    *list = (angsfs_call_list_t){0};
}

static double log_add(double a, double b)
{
    return isinf(MIN(a, b)) ? MAX(a, b) : MAX(a, b) + log1p(exp(-fabs(a - b)));
}

/* Sets the frequency and the likelihood ratio of a call's alleles. Returns the ln scale of
 * work->triples, which it leaves linear. */
static double fit_frequency(angsfs_saf_work_t *work, const float *site, angsfs_call_t *call)
{
    const int a = call->alleles[0], b = call->alleles[1];
    double log_scale = angsfs_gather_linear(work, site, a, b);
    call->frequency = angsfs_frequency_fit(work);
    call->ratio = 0;
    if (call->frequency > 0 && call->frequency < 1) {
        double fixed = MAX(log_fixed(work, site, a), log_fixed(work, site, b));
        double gain = log_scale + angsfs_frequency_log_likelihood(work, call->frequency) - fixed;
        call->ratio = MAX(2 * gain, 0);
    }
    return log_scale;
}

/* No cell of the ln h of bases a and b is above this. */
static double log_ceiling(const angsfs_saf_work_t *work, const float *site, int a, int b)
{
    const size_t rows[3] = {genotype_row(a, a), genotype_row(a, b), genotype_row(b, b)};
    double sum = 0;
    for (size_t d = 0; d < work->options.n_samples; d++, site += SAMPLE_STRIDE)
        sum += (double)MAX(site[rows[0]], MAX(site[rows[1]], site[rows[2]]));
    return sum;
}

typedef struct {
    int a, b;
    double log_ceiling; /* with its weight */
} pair_t;

/* Lists the pairs that the site may have, the most promising first, and returns their number. */
static int list_pairs(const angsfs_saf_work_t *work, const float *site,
                      const angsfs_site_facts_t *facts, int lead, bool is_anchored, unsigned code,
                      pair_t *pairs)
{
    const bool is_known = facts->alleles[0] < 4;
    int n = 0;
    for (int pair = 0; pair < (is_known ? 1 : is_anchored ? 3 : 6); pair++) {
        int a = is_known ? facts->alleles[0] : lead ^ ALLELE_PAIRS[pair][0];
        int b = is_known ? facts->alleles[1] : lead ^ ALLELE_PAIRS[pair][1];
        if (!is_known && !(allows_pair(work, code, a, b) &&
                           (is_anchored || allows_pair(work, code, b, a))))
            continue;
        const pair_t own = {a, b, (double)work->log_weights[a ^ b] + log_ceiling(work, site, a, b)};
        int at = n++;
        for (; at > 0 && pairs[at - 1].log_ceiling < own.log_ceiling; at--)
            pairs[at] = pairs[at - 1];
        pairs[at] = own;
    }
    return n;
}

/* Sums over the pairs that the site may have, and keeps the one that is likeliest to vary. */
static int judge_by_spectrum(angsfs_caller_t *caller, const float *site, int commonest,
                             bool is_anchored, unsigned code, angsfs_call_t *call)
{
    angsfs_saf_work_t *work = caller->work;
    const angsfs_site_facts_t *facts = &call->facts;
    const size_t m = work->n_bins - 1;
    double fixed[4], variable = -HUGE_VAL, invariant = -HUGE_VAL, best = -HUGE_VAL;
    for (int base = 0; base < (work->options.alleles == ANGSFS_ALLELES_TWO ? 2 : 4); base++)
        fixed[base] = log_fixed(work, site, base);
    pair_t pairs[6];
    const int n_pairs = list_pairs(work, site, facts, is_anchored ? anchor_of(facts) : commonest,
                                   is_anchored, code, pairs);
    for (const pair_t *pair = pairs; pair < pairs + n_pairs; pair++) {
        const int a = pair->a, b = pair->b;
        const double *prior = is_anchored ? prior_of(caller, facts, a) : caller->options.symmetric;
        const double log_weight = (double)work->log_weights[a ^ b];
        const double of_second = log_weight + log(prior[m]) + fixed[b];
        invariant = log_add(log_add(invariant, log_weight + log(prior[0]) + fixed[a]), of_second);
        if (pair->log_ceiling < variable - NEGLIGIBLE_PAIR)
            continue;
        angsfs_pair_band_t band;
        int error = angsfs_backend->pair_band(work, site, a, b, &band);
        if (error)
            return error;
        double sum = 0;
        for (size_t x = MAX(band.first, 1); x < MIN(band.end, m); x++)
            sum += prior[x] * (double)work->cells[x];
        double own = log_weight + band.log_scale + log(MAX(sum, 1e-300));
        variable = log_add(variable, own);
        /* A site that is fixed for another base than the anchor has that base as an allele. */
        if ((own = log_add(own, of_second)) > best) {
            best = own;
            call->alleles[0] = (uint8_t)a;
            call->alleles[1] = (uint8_t)b;
            caller->likely = angsfs_likely_counts(work, band);
        }
    }
    call->log_not_variable = isinf(best) ? HUGE_VAL : invariant - log_add(invariant, variable);
    return 0;
}

/* Eq. 18 needs no recursion for this: the sum of u, and its two ends, are plain products. */
static double log_invariant_at_frequency(angsfs_caller_t *caller, const float *site,
                                         angsfs_call_t *call)
{
    angsfs_saf_work_t *work = caller->work;
    double log_scale = fit_frequency(work, site, call), q = angsfs_prior_frequency(call);
    double all = log_scale + angsfs_frequency_log_likelihood(work, q), weights[3];
    double ends[2] = {log_fixed(work, site, call->alleles[0]),
                      log_fixed(work, site, call->alleles[1])};
    angsfs_add_fixation_priors(work, q, ends);
    angsfs_frequency_weights(caller, q, weights);
    double rest = -expm1(MIN(log_add(ends[0], ends[1]) - all, 0));
    double invariant = log_add(ends[0] + weights[0], ends[1] + weights[2]);
    double total = log_add(invariant, all + log(rest) + weights[1]);
    return isfinite(total) ? invariant - total : 0;
}

/* The commonest base, with the partner of the highest likelihood ratio. False if none can pass. */
static bool judge_by_frequency(angsfs_caller_t *caller, const float *site,
                               const angsfs_survey_t *survey, size_t lane, unsigned code,
                               angsfs_call_t *call)
{
    const bool is_known = call->facts.alleles[0] < 4;
    const int a = is_known ? call->facts.alleles[0] : survey->commonest[lane];
    double best = -HUGE_VAL, best_ceiling = -HUGE_VAL;
    for (int partner = 1; partner < (is_known ? 2 : 4); partner++) {
        angsfs_call_t trial = *call;
        trial.alleles[0] = (uint8_t)a;
        trial.alleles[1] = (uint8_t)(is_known ? call->facts.alleles[1] : a ^ partner);
        double ceiling = is_known ? HUGE_VAL : (double)survey->gains[partner - 1][lane];
        if (ceiling < MAX(caller->options.least_gain, best / 2) ||
            (!is_known && !allows_pair(caller->work, code, a, a ^ partner)))
            continue;
        fit_frequency(caller->work, site, &trial);
        if (trial.ratio > best || (trial.ratio == best && ceiling > best_ceiling)) {
            *call = trial;
            best = trial.ratio;
            best_ceiling = ceiling;
        }
    }
    if (isinf(best))
        return false;
    if (call->alleles[1] == call->facts.ancestral) { /* count the derived allele */
        call->alleles[1] = call->alleles[0];
        call->alleles[0] = call->facts.ancestral;
        call->frequency = 1 - call->frequency;
    }
    call->log_not_variable = caller->options.caller == ANGSFS_CALLER_LRT
                                 ? log_p_value(call->ratio)
                                 : log_invariant_at_frequency(caller, site, call);
    return true;
}

static int append_call(angsfs_caller_t *caller, const float *site, angsfs_call_t *call,
                       angsfs_call_list_t *list)
{
    const angsfs_saf_options_t *model = &caller->work->options;
    const size_t n = model->n_samples;
    const bool has_prior = caller->options.genotype_prior != ANGSFS_PRIOR_NONE;
    int error = has_prior ? angsfs_call_genotypes(caller, site, call) : 0;
    if (error)
        return error;
    if (angsfs_grow(&list->calls, &list->call_capacity, list->n_calls + 1, sizeof *list->calls) ||
        angsfs_grow(&list->genotypes, &list->genotype_capacity, (list->n_calls + 1) * n,
                    sizeof *list->genotypes))
        return ANGSFS_ERR_NO_MEMORY;
    angsfs_genotype_t *genotype = list->genotypes + list->n_calls * n;
    for (size_t d = 0; d < n; d++, genotype++, site += SAMPLE_STRIDE) {
        *genotype = (angsfs_genotype_t){.ploidy = is_haploid(caller->work, d) ? 1 : 2};
        memcpy(genotype->posterior, caller->posteriors[d], sizeof genotype->posterior);
        bool is_flat = true;
        for (size_t g = 0; g < ANGSFS_GENOTYPES; g++) {
            bool is_filled = model->alleles != ANGSFS_ALLELES_TWO || g < 2 || g == 4;
            genotype->logs[g] = is_filled ? site[g * ANGSFS_GROUP] : LOG_ZERO;
            is_flat &= !is_filled || genotype->logs[g] == 0;
        }
        call->n_with_data += !is_flat;
    }
    list->calls[list->n_calls++] = *call;
    return 0;
}

bool angsfs_band_may_pass(const angsfs_caller_t *caller, const angsfs_band_list_t *bands,
                          size_t band, const angsfs_site_facts_t *facts, double left_out)
{
    const size_t start = band ? (size_t)bands->ends[band - 1] : 0, m = caller->work->n_bins - 1;
    const size_t first = (size_t)bands->first[band],
                 end = first + (size_t)bands->ends[band] - start;
    const double *prior = prior_of(caller, facts, MIN(anchor_of(facts), 3));
    const float *h = bands->values + start;
    const double invariant = (first == 0 ? prior[0] * (double)h[0] : 0) +
                             (end > m ? prior[m] * (double)h[m - first] : 0);
    const double threshold = SCREEN_SLACK * caller->options.threshold + 1e-6;
    if (invariant >= threshold) /* since no h is above 1, and the prior sums to that */
        return false;
    double total = left_out;
    for (size_t x = first; x < end; x++)
        total += prior[x] * (double)h[x - first];
    return invariant < threshold * total;
}

static int screen_by_spectrum(angsfs_caller_t *caller, const float *tile,
                              const angsfs_site_facts_t *facts, const uint8_t *codes,
                              size_t n_sites, angsfs_screened_t *screened)
{
    uint64_t counts[ANGSFS_N_COUNTS] = {0};
    uint8_t left[ANGSFS_TILE] = {0};
    angsfs_survey_t survey;
    for (size_t i = 0, surveyed = SIZE_MAX; i < n_sites; i++) {
        const size_t lane = i % ANGSFS_GROUP, n = caller->work->options.n_samples;
        if (caller->work->joins_near_twins && screened[i] == NO_SAF && codes[i] < 4) {
            if (surveyed != i - lane)
                angsfs_backend->survey_group(tile + tile_offset(n, surveyed = i - lane), n,
                                             &survey);
            for (int partner = 0; partner < 3 && survey.commonest[lane] == codes[i]; partner++)
                if (survey.gains[partner][lane] > PLAIN_GAIN + GAIN_OF_ERRORS * (float)n)
                    screened[i] = PROMISING;
        }
        left[i] = screened[i] == NO_SAF ? codes[i] : ANGSFS_SKIPPED;
    }
    angsfs_band_list_t *bands = &caller->bands;
    bands->n_sites = bands->n_values = 0;
    int error = angsfs_backend->saf_tile(caller->work, tile, left, n_sites, 0, bands, counts);
    for (size_t i = 0; i < bands->n_sites; i++) {
        const size_t site = (size_t)bands->sites[i];
        screened[site] =
            angsfs_band_may_pass(caller, bands, i, &facts[site], 0) ? PROMISING : HOPELESS;
    }
    return error;
}

int angsfs_call_screened(angsfs_caller_t *caller, const float *tile,
                         const angsfs_site_facts_t *facts, const uint8_t *codes,
                         angsfs_screened_t *screened, size_t n_sites, int64_t first_site,
                         angsfs_call_list_t *list, uint64_t *counts)
{
    angsfs_saf_work_t *work = caller->work;
    const bool by_spectrum = caller->options.caller == ANGSFS_CALLER_SPECTRUM;
    const bool by_major_minor = caller->options.caller == ANGSFS_CALLER_MAJOR_MINOR;
    bool is_screened = by_spectrum;
    for (size_t i = 0; i < n_sites; i++)
        is_screened &= facts[i].alleles[0] == 4;
    int error = is_screened ? screen_by_spectrum(caller, tile, facts, codes, n_sites, screened) : 0;
    angsfs_survey_t survey;
    angsfs_pair_scores_t scores;
    size_t surveyed = SIZE_MAX;
    for (size_t i = 0; i < n_sites && !error; i++) {
        counts[ANGSFS_SITES_USED] += screened[i] == HOPELESS;
        if (screened[i] == HOPELESS || codes[i] == ANGSFS_SKIPPED)
            continue;
        const float *site = tile + tile_offset(work->options.n_samples, i);
        const size_t lane = i % ANGSFS_GROUP;
        if (work->options.alleles == ANGSFS_ALLELES_TWO) {
            survey.has_data[lane] = true;
            survey.commonest[lane] = 0;
        } else if (surveyed != i - lane) {
            surveyed = i - lane;
            angsfs_backend->survey_group(site - lane, work->options.n_samples, &survey);
            if (by_major_minor)
                angsfs_pairs_score(site - lane, work->options.n_samples, &scores);
        }
        counts[survey.has_data[lane] ? ANGSFS_SITES_USED : ANGSFS_SITES_NO_DATA]++;
        angsfs_call_t call = {.site = first_site + (int64_t)i, .facts = facts[i]};
        if (!survey.has_data[lane])
            continue;
        bool is_anchored = anchor_of(&facts[i]) < 4 && (!is_screened || screened[i] == PROMISING);
        if (by_spectrum)
            error = judge_by_spectrum(caller, site, survey.commonest[lane], is_anchored, codes[i],
                                      &call);
        else if (by_major_minor ? !angsfs_judge_major_minor(caller, site, &scores, lane, &call)
                                : !judge_by_frequency(caller, site, &survey, lane, codes[i], &call))
            continue;
        if (error || call.log_not_variable >= log(caller->options.threshold))
            continue;
        if (by_spectrum)
            fit_frequency(work, site, &call);
        error = append_call(caller, site, &call, list);
    }
    return error ? error : is_cancelled(work->control) ? ANGSFS_ERR_CANCELLED : 0;
}

int angsfs_call_tile(angsfs_caller_t *caller, const float *tile, const angsfs_site_facts_t *facts,
                     const uint8_t *codes, size_t n_sites, int64_t first_site,
                     angsfs_call_list_t *list, uint64_t *counts)
{
    uint64_t mode = angsfs_flush_subnormals();
    angsfs_screened_t screened[ANGSFS_TILE] = {NO_SAF};
    int error = angsfs_call_screened(caller, tile, facts, codes, screened, n_sites, first_site,
                                     list, counts);
    angsfs_restore_float_mode(mode);
    return error;
}
