/* ANGSD's way to a SNP: choose a major and a minor allele, then test the minor one's frequency. */
#include <string.h>

#include "calling/caller.h"

#define MOST_STEPS 100

void angsfs_pairs_score(const float *sites, size_t n_samples, angsfs_pair_scores_t *scores)
{
    *scores = (angsfs_pair_scores_t){{{0}}};
    for (size_t d = 0; d < n_samples; d++) {
        float l[SAMPLE_STRIDE], terms[6][ANGSFS_GROUP];
        memcpy(l, sites + d * SAMPLE_STRIDE, sizeof l);
        angsfs_backend->exp_in_place(l, SAMPLE_STRIDE);
        for (int pair = 0; pair < 6; pair++) {
            const int a = ALLELE_PAIRS[pair][0], b = ALLELE_PAIRS[pair][1];
            for (size_t lane = 0; lane < ANGSFS_GROUP; lane++)
                terms[pair][lane] =
                    (l[genotype_row(a, a) + lane] + l[genotype_row(b, b) + lane]) / 4 +
                    l[genotype_row(a, b) + lane] / 2;
        }
        angsfs_backend->log_in_place((float *)terms, 6 * ANGSFS_GROUP);
        for (int pair = 0; pair < 6; pair++)
            for (size_t lane = 0; lane < ANGSFS_GROUP; lane++)
                scores->logs[pair][lane] += terms[pair][lane];
    }
}

/* The best pair, of those with the major allele if that is given. Its commoner base is major. */
static void choose_alleles(angsfs_saf_work_t *work, const float *site,
                           const angsfs_pair_scores_t *scores, size_t lane, angsfs_call_t *call)
{
    const int given = call->facts.alleles[0];
    int best = -1;
    for (int pair = 0; pair < 6; pair++)
        if ((given > 3 || given == ALLELE_PAIRS[pair][0] || given == ALLELE_PAIRS[pair][1]) &&
            (best < 0 || scores->logs[pair][lane] > scores->logs[best][lane]))
            best = pair;
    const uint8_t a = ALLELE_PAIRS[best][0], b = ALLELE_PAIRS[best][1];
    bool is_reversed = given == b;
    if (given > 3) {
        double slope, bend;
        angsfs_gather_linear(work, site, a, b);
        angsfs_saf_work_t outbred = *work; /* so that F changes no site's alleles */
        outbred.options.inbreeding = NULL;
        angsfs_frequency_slopes(&outbred, 0.5, &slope, &bend);
        is_reversed = slope > 0;
    }
    call->alleles[0] = is_reversed ? b : a;
    call->alleles[1] = is_reversed ? a : b;
}

/* ln of the mean likelihood over the three minor alleles, with its first two derivatives. */
static double mix_minors(angsfs_caller_t *caller, const double *log_scales, double q, double *slope,
                         double *bend)
{
    angsfs_saf_work_t view = *caller->work;
    double logs[3], slopes[3], bends[3], top = -HUGE_VAL, total = 0;
    for (size_t i = 0; i < 3; i++) {
        view.triples = caller->minors + 3 * i * view.options.n_samples;
        logs[i] = log_scales[i] + angsfs_frequency_log_likelihood(&view, q);
        angsfs_frequency_slopes(&view, q, &slopes[i], &bends[i]);
        top = MAX(top, logs[i]);
    }
    *slope = *bend = 0;
    for (int i = 0; i < 3; i++) {
        double weight = exp(logs[i] - top);
        total += weight;
        *slope += weight * slopes[i];
        *bend += weight * (bends[i] + slopes[i] * slopes[i]);
    }
    *slope /= total;
    *bend = *bend / total - *slope * *slope;
    return top + log(total / 3);
}

/* The maximum lies between the three alleles' own, and near that of the likeliest if it is high. */
static void fit_unknown_minor(angsfs_caller_t *caller, const float *site, double invariant,
                              angsfs_call_t *call)
{
    angsfs_saf_work_t *work = caller->work;
    const size_t size = 3 * work->options.n_samples;
    double log_scales[3], low = 1, high = 0, q = 0, best = -HUGE_VAL, slope, bend;
    for (size_t i = 0; i < 3; i++) {
        log_scales[i] =
            angsfs_gather_linear(work, site, call->alleles[0], call->alleles[0] ^ (int)(i + 1));
        memcpy(caller->minors + i * size, work->triples, size * sizeof *work->triples);
        double own = angsfs_frequency_fit(work);
        double value =
            own > 0 ? log_scales[i] + angsfs_frequency_log_likelihood(work, own) : invariant;
        q = value > best ? own : q;
        best = MAX(best, value);
        low = MIN(low, own);
        high = MAX(high, own);
    }
    double value = invariant;
    for (int step = 0; step < MOST_STEPS && q > 0; step++) {
        value = mix_minors(caller, log_scales, q, &slope, &bend);
        *(slope > 0 ? &low : &high) = q;
        double next = q - slope / bend;
        if (fabs(next - q) < 1e-8 || high - low < 1e-8)
            break;
        q = next > low && next < high ? next : (low + high) / 2;
    }
    call->unknown_frequency = value > invariant ? q : 0;
    call->unknown_ratio = MAX(2 * (value - invariant), 0);
}

bool angsfs_judge_major_minor(angsfs_caller_t *caller, const float *site,
                              const angsfs_pair_scores_t *scores, size_t lane, angsfs_call_t *call)
{
    angsfs_saf_work_t *work = caller->work;
    const angsfs_call_options_t *options = &caller->options;
    memcpy(call->alleles, call->facts.alleles, sizeof call->alleles);
    if (call->alleles[1] > 3)
        choose_alleles(work, site, scores, lane, call);
    memcpy(call->facts.alleles, call->alleles, sizeof call->alleles);
    if (!options->estimates)
        return true;

    const double invariant = log_fixed(work, site, call->alleles[0]);
    double ratio = HUGE_VAL, rarer = 1;
    if (options->estimates & ANGSFS_UNKNOWN_MINOR) {
        fit_unknown_minor(caller, site, invariant, call);
        ratio = call->unknown_ratio;
        call->frequency = call->unknown_frequency;
        rarer = MIN(call->frequency, 1 - call->frequency);
    }
    if (options->estimates & ANGSFS_KNOWN_MINOR) {
        double log_scale = angsfs_gather_linear(work, site, call->alleles[0], call->alleles[1]);
        const double q = call->frequency = angsfs_frequency_fit(work);
        double gain = q > 0 ? log_scale + angsfs_frequency_log_likelihood(work, q) - invariant : 0;
        call->ratio = MAX(2 * gain, 0);
        ratio = MIN(ratio, call->ratio);
        rarer = MIN(rarer, MIN(q, 1 - q));
    }
    call->log_not_variable = log_p_value(ratio);
    return rarer >= options->least_frequency;
}
