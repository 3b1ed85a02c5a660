/* The evidence for a mask. */
#include <math.h>

#include "likelihoods/tile_layout.h"
#include "qc/qc.h"

/* The reported qualities are in doubt, so a read of the other allele is given this chance. */
#define STRAY_READ 0.005

void angsfs_piles_count_alleles(const angsfs_pile_t *piles, size_t n_samples, const int64_t *sites,
                                size_t n_sites, const uint8_t (*alleles)[2],
                                uint32_t (*by_sample)[2], uint32_t (*by_strand)[2][2])
{
    for (size_t first = 0, end = 0; first < n_sites; first = end) {
        const size_t tile = (size_t)sites[first] / ANGSFS_TILE;
        size_t at_site[ANGSFS_TILE];
        uint64_t listed = 0;
        for (; end < n_sites && (size_t)sites[end] / ANGSFS_TILE == tile; end++) {
            at_site[sites[end] % ANGSFS_TILE] = end;
            listed |= 1ull << sites[end] % ANGSFS_TILE;
        }
        for (size_t d = 0; d < n_samples; d++) {
            const uint16_t *run = piles[d].words + piles[d].tile_starts[tile];
            for (; run < piles[d].words + piles[d].tile_starts[tile + 1]; run += 1 + (*run >> 8)) {
                const unsigned start = *run % ANGSFS_TILE, length = *run >> 8;
                uint64_t left = length ? listed >> start & UINT64_MAX >> (ANGSFS_TILE - length) : 0;
                __builtin_prefetch(run + PREFETCHED_WORDS);
                __builtin_prefetch(run + PREFETCHED_WORDS + 32);
                for (; left; left &= left - 1) {
                    const unsigned offset = (unsigned)__builtin_ctzll(left), word = run[1 + offset];
                    const size_t at = at_site[start + offset], allele = (word & 3) == alleles[at][1];
                    const unsigned shows = (word != 0) & ((word & 3) == alleles[at][allele]);
                    by_sample[at * n_samples + d][allele] += shows;
                    by_strand[at][allele][word >> 2 & 1] += shows;
                }
            }
        }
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
