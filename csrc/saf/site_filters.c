/* Filters on a site's samples, depth and alleles. */
#include "saf/recursion.h"

#define MOST_STEPS 200

/* At the pair's likeliest frequency. Leaves work->triples linear, without their scale. */
static double best_log_likelihood(angsfs_saf_work_t *work, const float *site, int a, int b)
{
    double log_scale = angsfs_gather_linear(work, site, a, b);
    return log_scale + angsfs_frequency_log_likelihood(work, angsfs_frequency_fit(work));
}

/* A site without clear evidence stays, or the invariant ones would go by chance. */
static bool is_transition(angsfs_saf_work_t *work, const float *site, const angsfs_survey_t *survey,
                          size_t lane, unsigned code)
{
    const int commonest = survey->commonest[lane], anchor = code & ANGSFS_ANCHOR_BITS;
    const int a =
        work->options.alleles == ANGSFS_ALLELES_ANCHORED && anchor < 4 ? anchor : commonest;
    if (!allows_pair(work, code, a, a ^ 1) && !allows_pair(work, code, a, a ^ 3))
        return true;
    if (a == commonest && (double)survey->gains[1][lane] < CLEAR_EVIDENCE)
        return false;
    const double bar = best_log_likelihood(work, site, a, a ^ 2) - CLEAR_EVIDENCE;
    return best_log_likelihood(work, site, a, a ^ 1) < bar &&
           best_log_likelihood(work, site, a, a ^ 3) < bar;
}

/* The largest ln likelihood of linear work->triples when the diploids' genotypes have any shares
 * (and haploids the frequency that these imply), by EM. Gives those shares too. */
static double free_log_likelihood(const angsfs_saf_work_t *work, double *shares)
{
    const size_t n = work->options.n_samples;
    double total = -HUGE_VAL;
    for (int step = 0; step < MOST_STEPS; step++) {
        double next[3] = {0}, last = total, product = 1;
        total = 0;
        for (size_t d = 0; d < n; d++) {
            const double l0 = (double)work->triples[d], l1 = (double)work->triples[n + d];
            double l[3] = {l0, l1, (double)work->triples[2 * n + d]};
            if (is_haploid(work, work->order[d])) {
                l[1] = (l0 + l1) / 2;
                l[2] = l1;
            }
            double sum = MAX(l[0] * shares[0] + l[1] * shares[1] + l[2] * shares[2], 1e-100);
            for (int g = 0; g < 3; g++)
                next[g] += l[g] * shares[g] / sum;
            if ((product *= sum) < 1e-200) {
                total += log(product);
                product = 1;
            }
        }
        total += log(product);
        for (int g = 0; g < 3; g++)
            shares[g] = next[g] / (double)n;
        if (total - last < 1e-4)
            break;
    }
    return total;
}

/* Tests the two commonest bases, so a fixed difference from the reference has nothing to show. */
static bool has_excess_heterozygotes(angsfs_saf_work_t *work, const float *site,
                                     const angsfs_survey_t *survey, size_t lane, double least_ratio)
{
    int partner = 0;
    for (int i = 1; i < 3; i++)
        partner = survey->gains[i][lane] > survey->gains[partner][lane] ? i : partner;
    if (2 * (double)survey->gains[partner][lane] < least_ratio)
        return false;
    const int a = survey->commonest[lane];
    angsfs_gather_linear(work, site, a, a ^ (partner + 1));
    const double q = angsfs_frequency_fit(work), rarer = MIN(q, 1 - q);
    /* Without inbreeding, the most that lacking all homozygotes can give is under half of this. */
    if (!work->options.inbreeding &&
        12 * (double)work->options.n_samples * rarer * rarer < least_ratio)
        return false;
    double shares[3] = {(1 - q) * (1 - q), 2 * q * (1 - q), q * q}, expected = 0, prior[3];
    const double gain =
        free_log_likelihood(work, shares) - angsfs_frequency_log_likelihood(work, q);
    size_t n_diploids = 0;
    for (size_t d = 0; d < work->options.n_samples; d++)
        if (!is_haploid(work, work->order[d])) {
            angsfs_genotype_prior(work, d, shares[1] / 2 + shares[2], prior);
            expected += prior[1];
            n_diploids++;
        }
    return 2 * gain >= least_ratio && shares[1] * (double)n_diploids > expected;
}

static void bound_samples(const angsfs_site_filters_t *filters, float *sample,
                          const uint32_t *depths, const uint8_t *codes, size_t n_lanes,
                          uint64_t *totals, uint64_t *counts)
{
    const bool is_bounded = filters->min_sample_depth > 0 || filters->max_sample_depth < UINT32_MAX;
    for (size_t lane = 0; lane < n_lanes; lane++) {
        const uint32_t depth = depths[lane];
        const int verdict = depth < filters->min_sample_depth   ? ANGSFS_GENOTYPES_LOW_DEPTH
                            : depth > filters->max_sample_depth ? ANGSFS_GENOTYPES_HIGH_DEPTH
                                                                : ANGSFS_GENOTYPES_USED;
        if (is_bounded)
            counts[verdict] += depth > 0 && codes[lane] != ANGSFS_SKIPPED;
        if (verdict == ANGSFS_GENOTYPES_USED)
            totals[lane] += depth;
        else
            for (size_t g = 0; g < ANGSFS_GENOTYPES; g++)
                sample[g * ANGSFS_GROUP + lane] = 0;
    }
}

static void filter_group(angsfs_saf_work_t *work, const angsfs_site_filters_t *filters,
                         float *sites, const uint32_t *depths, size_t n_lanes, uint8_t *codes,
                         uint64_t *counts)
{
    uint64_t totals[ANGSFS_GROUP] = {0};
    uint32_t n_with_data[ANGSFS_GROUP] = {0};
    for (size_t d = 0; d < work->options.n_samples; d++) {
        float *sample = sites + d * SAMPLE_STRIDE, sums[ANGSFS_GROUP] = {0};
        if (depths)
            bound_samples(filters, sample, depths + d * ANGSFS_TILE, codes, n_lanes, totals,
                          counts);
        for (size_t g = 0; g < ANGSFS_GENOTYPES; g++)
            for (size_t lane = 0; lane < ANGSFS_GROUP; lane++)
                sums[lane] += sample[g * ANGSFS_GROUP + lane];
        for (size_t lane = 0; lane < ANGSFS_GROUP; lane++)
            n_with_data[lane] += sums[lane] < 0;
    }
    angsfs_survey_t survey;
    if (work->options.no_transitions || filters->excess_ratio > 0)
        angsfs_backend->survey_group(sites, work->options.n_samples, &survey);
    for (size_t lane = 0; lane < n_lanes; lane++) {
        int verdict;
        if (codes[lane] == ANGSFS_SKIPPED || n_with_data[lane] == 0)
            continue;
        if (n_with_data[lane] < filters->min_samples)
            verdict = ANGSFS_SITES_FEW_SAMPLES;
        else if (depths && totals[lane] < filters->min_depth)
            verdict = ANGSFS_SITES_LOW_DEPTH;
        else if (depths && totals[lane] > filters->max_depth)
            verdict = ANGSFS_SITES_HIGH_DEPTH;
        else if (work->options.no_transitions &&
                 is_transition(work, sites + lane, &survey, lane, codes[lane]))
            verdict = ANGSFS_SITES_TRANSITION;
        else if (filters->excess_ratio > 0 &&
                 has_excess_heterozygotes(work, sites + lane, &survey, lane, filters->excess_ratio))
            verdict = ANGSFS_SITES_EXCESS_HETEROZYGOTES;
        else
            continue;
        counts[verdict]++;
        codes[lane] = ANGSFS_SKIPPED;
    }
}

void angsfs_tile_filter(angsfs_saf_work_t *work, const angsfs_site_filters_t *filters, float *tile,
                        const uint32_t *depths, size_t n_sites, uint8_t *codes, uint64_t *counts)
{
    uint64_t mode = angsfs_flush_subnormals();
    for (size_t site = 0; site < n_sites; site += ANGSFS_GROUP)
        filter_group(work, filters, tile + tile_offset(work->options.n_samples, site),
                     depths ? depths + site : NULL, MIN(n_sites - site, ANGSFS_GROUP), codes + site,
                     counts);
    angsfs_restore_float_mode(mode);
}
