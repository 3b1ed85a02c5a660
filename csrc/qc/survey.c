/* The evidence for a mask. */
#include <math.h>

#include "base/support.h"
#include "qc/qc.h"

/* The reported qualities are in doubt, so a read of the other allele is given this chance. */
#define STRAY_READ 0.005

size_t angsfs_pile_add_bases(const angsfs_pile_t *pile, size_t index, angsfs_depths_t *depths)
{
    size_t n_bases = 0;
    const uint16_t *word = pile->words + pile->tile_starts[index];
    for (const uint16_t *end = pile->words + pile->tile_starts[index + 1]; word < end;) {
        const size_t site = *word & 255, length = *word >> 8;
        word++;
        for (size_t i = 0; i < length; i++) {
            depths[site + i][word[i] & 3] += word[i] != 0;
            n_bases += word[i] != 0;
        }
        word += length;
    }
    return n_bases;
}

void angsfs_pile_add_site(const angsfs_pile_t *pile, size_t index, size_t site, uint32_t *depths)
{
    const uint16_t *run = pile->words + pile->tile_starts[index];
    for (; run < pile->words + pile->tile_starts[index + 1]; run += 1 + (*run >> 8)) {
        const size_t offset = site - (*run & 255); /* wraps, if the run starts later */
        if (offset < (size_t)(*run >> 8) && run[1 + offset])
            depths[run[1 + offset] & 3]++;
    }
}

double angsfs_paralog_evidence(const uint32_t (*reads)[2], const uint8_t *ploidy, size_t n_samples)
{
    double totals[2] = {0}, pairs = 0;
    for (size_t d = 0; d < n_samples; d++) {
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
        if (a + b < 2)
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

/* Between steps the chain forgets its state with the chance `lost`, and draws a new one. */
static double chance_of_loss(double gap, double rate) { return -expm1(-gap * rate); }

void angsfs_paralog_chain(double (*evidence)[2], const double *gaps, size_t n_steps,
                          const double *entries, double exit, double (*scratch)[3])
{
    const double rate = exit + entries[0] + entries[1];
    const double usual[3] = {exit / rate, entries[0] / rate, entries[1] / rate};
    const double *before = usual;
    for (size_t step = 0; step < n_steps; before = scratch[step++]) {
        const double lost = chance_of_loss(gaps[step], rate);
        double *forward = scratch[step], total = 0;
        for (int kind = 0; kind < 2; kind++)
            evidence[step][kind] = exp(MAX(MIN(evidence[step][kind], 100), -100));
        for (int state = 0; state < 3; state++) {
            forward[state] = before[state] * (1 - lost) + usual[state] * lost;
            total += forward[state] *= state ? evidence[step][state - 1] : 1;
        }
        for (int state = 0; state < 3; state++)
            forward[state] /= total;
    }
    double after[3] = {1, 1, 1};
    for (size_t step = n_steps; step-- > 0;) {
        const double *forward = scratch[step], lost = chance_of_loss(gaps[step], rate);
        const double total = forward[0] * after[0] + forward[1] * after[1] + forward[2] * after[2];
        double anew = usual[0] * after[0];
        for (int kind = 0; kind < 2; kind++) {
            const double likelihood = evidence[step][kind];
            evidence[step][kind] = forward[kind + 1] * after[kind + 1] / total;
            anew += usual[kind + 1] * (after[kind + 1] *= likelihood);
        }
        for (int state = 0; state < 3; state++)
            after[state] = after[state] / anew * (1 - lost) + lost;
    }
}
