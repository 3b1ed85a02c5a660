/* An allele's frequency in the population, and the genotype priors that follow from it. */
#include <math.h>

#include "saf/recursion.h"

#define LEAST_HOMOZYGOTES 1e-6 /* the share that a negative F leaves, so that reads can show one */
#define EDGE 1e-9              /* at a frequency of exactly 0, a likelihood may be 0 too */
#define GRID 20 /* steps in the search for a start, where there may be several maxima */

static double inbreeding_of(const angsfs_saf_work_t *work, size_t visit)
{
    return work->options.inbreeding ? work->options.inbreeding[work->order[visit]] : 0;
}

double angsfs_gather_linear(angsfs_saf_work_t *work, const float *site, int a, int b)
{
    bool two_modes;
    double log_scale = gather_pair(work, site, a, b, &two_modes);
    angsfs_backend->exp_in_place(work->triples, 3 * work->options.n_samples);
    return log_scale;
}

/* What inbreeding adds to each homozygote, and its first two derivatives in q. */
typedef struct {
    double value, slope, bend;
} excess_t;

static excess_t excess_of(double f, double q)
{
    const double rarer = MIN(q, 1 - q), most = 1 - LEAST_HOMOZYGOTES;
    if (f * q * (1 - q) >= -most * rarer * rarer)
        return (excess_t){f * q * (1 - q), f * (1 - 2 * q), -2 * f};
    return (excess_t){-most * rarer * rarer, 2 * most * (q < 0.5 ? -rarer : rarer), -2 * most};
}

void angsfs_genotype_prior(const angsfs_saf_work_t *work, size_t visit, double q, double *prior)
{
    if (is_haploid(work, work->order[visit])) {
        prior[0] = 1 - q;
        prior[1] = q;
        prior[2] = 0;
        return;
    }
    const double f = inbreeding_of(work, visit), excess = excess_of(f, q).value;
    prior[0] = (1 - q) * (1 - q) + excess;
    prior[1] = f < 1 ? 2 * (q * (1 - q) - excess) : 0;
    prior[2] = q * q + excess;
}

/* Each genotype has its own term, since the likelihoods of a deep sample differ by more than a
 * double's digits. */
void angsfs_frequency_slopes(const angsfs_saf_work_t *work, double q, double *slope, double *bend)
{
    const size_t n = work->options.n_samples;
    const float *l = work->triples;
    const size_t n_plain = work->options.ploidy ? 0 : n - work->n_inbred;
    double of_plain[2];
    angsfs_backend->outbred_slopes(l, n, n_plain, q, of_plain);
    double first = of_plain[0], second = of_plain[1];
    for (size_t d = n_plain; d < n; d++) {
        double l0 = (double)l[d], l1 = (double)l[n + d], l2 = (double)l[2 * n + d];
        excess_t e = excess_of(inbreeding_of(work, d), q);
        double value = l0 * ((1 - q) * (1 - q) + e.value) + 2 * l1 * (q * (1 - q) - e.value) +
                       l2 * (q * q + e.value);
        double rise = l0 * (e.slope - 2 * (1 - q)) + 2 * l1 * (1 - 2 * q - e.slope) +
                      l2 * (e.slope + 2 * q);
        double curve = (2 + e.bend) * (l0 - 2 * l1 + l2);
        if (is_haploid(work, work->order[d])) {
            value = l0 * (1 - q) + l1 * q;
            rise = l1 - l0;
            curve = 0;
        }
        double inverse = value > 1e-100 ? 1 / value : 0;
        first += rise * inverse;
        second += (curve - rise * rise * inverse) * inverse;
    }
    *slope = first;
    *bend = second;
}

/* EM has the same fixed point, but crawls near 0, where most sites are. */
double angsfs_frequency_fit(const angsfs_saf_work_t *work)
{
    double slope, bend, low = 0, high = 1, q = 0.25;
    if (work->has_negative_inbreeding) { /* whose clamp can bend the likelihood either way */
        double best = -HUGE_VAL;
        for (int step = 0; step <= GRID; step++) {
            double value = angsfs_frequency_log_likelihood(work, (double)step / GRID);
            if (value > best) {
                best = value;
                low = (double)MAX(step - 1, 0) / GRID;
                high = (double)MIN(step + 1, GRID) / GRID;
            }
        }
        q = (low + high) / 2;
    }
    angsfs_frequency_slopes(work, EDGE, &slope, &bend);
    if (low == 0 && slope <= 0)
        return 0;
    angsfs_frequency_slopes(work, 1 - EDGE, &slope, &bend);
    if (high == 1 && slope >= 0)
        return 1;
    for (int step = 0; step < 100; step++) {
        angsfs_frequency_slopes(work, q, &slope, &bend);
        *(slope > 0 ? &low : &high) = q;
        /* Newton's step for q (1 - q) slope, which is nearly linear. */
        double spread = q * (1 - q),
               next = q - spread * slope / (spread * bend + (1 - 2 * q) * slope);
        if (fabs(next - q) < 1e-7 * spread || high - low < 1e-9 * spread)
            break;
        q = next > low && next < high ? next : (low + high) / 2;
    }
    return q;
}

double angsfs_frequency_log_likelihood(const angsfs_saf_work_t *work, double q)
{
    const size_t n = work->options.n_samples;
    double total = 0, product = 1, prior[3];
    for (size_t d = 0; d < n; d++) {
        angsfs_genotype_prior(work, d, q, prior);
        double value = 0;
        for (size_t g = 0; g < 3; g++)
            value += prior[g] * (double)work->triples[g * n + d];
        product *= MAX(value, 1e-100);
        if (product < 1e-200) {
            total += log(product);
            product = 1;
        }
    }
    return total + log(product);
}
