/* The evidence for a mask. */
#ifndef _REENTRANT
#define _REENTRANT /* for lgamma_r on macOS */
#endif
#include <math.h>

#include "base/support.h"
#include "qc/qc.h"

/* The reported qualities are in doubt, so a read of the other allele is given this chance. */
#define STRAY_READ 0.005

double angsfs_paralog_evidence(const uint32_t (*reads)[2], const uint8_t *ploidy, size_t n_samples)
{
    double totals[2] = {0}, pairs = 0;
    for (size_t d = 0; d < n_samples; d++) {
        if (!ploidy[d])
            continue;
        const double depth = reads[d][0] + reads[d][1];
        totals[0] += reads[d][0];
        totals[1] += reads[d][1];
        pairs += depth * (depth - 1) / ploidy[d];
    }
    const double n_reads = totals[0] + totals[1], q = totals[1] / n_reads;
    const double log_p = log1p(-q), log_q = log(q), log_2pq = log(2 * q * (1 - q));
    const double right = log1p(-STRAY_READ), wrong = log(STRAY_READ);

    /* Genotypes make the total vary more, which lowers the chance of exactly this one. */
    double evidence = -log1p(pairs / n_reads) / 2;
    for (size_t d = 0; d < n_samples; d++) {
        const double a = reads[d][0], b = reads[d][1];
        if (a + b < 2 || !ploidy[d])
            continue;
        const double first = ploidy[d] * log_p + a * right + b * wrong;
        const double second = ploidy[d] * log_q + a * wrong + b * right;
        const double both = ploidy[d] == 2 ? log_2pq - (a + b) * M_LN2 : -HUGE_VAL;
        const double top = MAX(MAX(first, second), both);
        evidence += a * log_p + b * log_q - top -
                    log(exp(first - top) + exp(second - top) + exp(both - top));
    }
    return evidence;
}

/* The ln of the sum of odds^x over the ways to put x of the second allele's reads on the first
 * strand, less that of the ways for the least x. */
static double log_sum_of_ways(const uint32_t (*reads)[2], double odds)
{
    const double k = (double)reads[1][0] + reads[1][1];
    const double first = (double)reads[0][0] + reads[1][0];
    const double second = (double)reads[0][1] + reads[1][1];
    const double least = MAX(k - second, 0), most = MIN(k, first);
    double term = 1, sum = 1, log_scale = least * log(odds);
    for (double x = least; x < most; x++) {
        sum += term *= odds * (first - x) * (k - x) / ((x + 1) * (second - k + x + 1));
        if (sum > 1e200) {
            log_scale += log(sum);
            term /= sum;
            sum = 1;
        }
    }
    return log_scale + log(sum);
}

double angsfs_strand_evidence(const uint32_t (*reads)[2], double odds)
{
    const double by_chance = log_sum_of_ways(reads, 1);
    double logs[2];
    for (int strand = 0; strand < 2; strand++) {
        const double own = strand ? 1 / odds : odds;
        logs[strand] = reads[1][0] * log(own) - log_sum_of_ways(reads, own) + by_chance;
    }
    const double top = MAX(logs[0], logs[1]);
    return top + log((exp(logs[0] - top) + exp(logs[1] - top)) / 2);
}

double angsfs_poisson_tail(double count, double mean)
{
    if (mean <= 0 || count < mean - 7 * sqrt(mean)) /* where the first term may underflow */
        return mean > 0 || count <= 0;
    int sign;
    double sum = 0, term = exp(count * log(mean) - mean - lgamma_r(count + 1, &sign));
    for (; term > 1e-12 * sum; term *= mean / ++count)
        sum += term;
    return MIN(sum, 1);
}

/* Between steps the chain forgets its state with the chance `lost`, and draws a new one. */
static double chance_of_loss(double gap, double rate) { return -expm1(-gap * rate); }

void angsfs_fault_chain(double *evidence, const double *gaps, size_t n_steps, double entry,
                        double exit, double *scratch)
{
    const double rate = entry + exit, usual = entry / rate;
    double faulty = usual;
    for (size_t step = 0; step < n_steps; step++) {
        evidence[step] = exp(MAX(MIN(evidence[step], 100), -100));
        const double lost = chance_of_loss(gaps[step], rate);
        faulty = usual * lost + faulty * (1 - lost); /* so a wide gap leaves no trace at all */
        scratch[step] = faulty * evidence[step] / (1 - faulty); /* as odds */
        faulty = scratch[step] / (1 + scratch[step]);
    }
    double after = 1; /* the likelihood of the later steps with a fault here, over that without */
    for (size_t step = n_steps; step-- > 0;) {
        const double odds = scratch[step] * after, lost = chance_of_loss(gaps[step], rate);
        after *= evidence[step];
        const double anew = lost * (1 - usual + usual * after);
        after = ((1 - lost) * after + anew) / (1 - lost + anew);
        evidence[step] = odds / (1 + odds);
    }
}
