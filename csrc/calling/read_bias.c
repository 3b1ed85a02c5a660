/* Whether the reads of a site's two alleles differ in strand, in quality, in place or in number. */
#include <string.h>

#include "calling/caller.h"
#include "calling/site_tests.h"

enum { QUALITY, MAPQ, DISTANCE, N_MEASURES }; /* in the order of rank_z */

/* The bases of each allele, by some value of theirs. All from `end` on are 0. */
typedef struct {
    uint32_t counts[ANGSFS_FURTHEST_NOTED + 1][2];
    size_t end;
} histogram_t;

static void count(histogram_t *histogram, size_t value, size_t allele, uint32_t n)
{
    histogram->counts[value][allele] += n;
    histogram->end = MAX(histogram->end, value + 1);
}

/* The two-sided p-value of the table (a, b; c, d). Terms are relative to that of the likeliest
 * table, so none overflows. */
static double fisher_exact(double a, double b, double c, double d)
{
    const double row = a + b, column = a + c, rest = d - a;
    const double mode = floor((row + 1) * (column + 1) / (a + b + c + d + 2));
    double seen = 1, total = 0, tails = 0;
    for (double x = MIN(a, mode); x < MAX(a, mode); x++) {
        const double rise = (row - x) * (column - x) / ((x + 1) * (rest + x + 1));
        seen *= a > mode ? rise : 1 / rise;
    }
    const double limit = seen * (1 + 1e-9), negligible = seen * 1e-12;
    for (double x = mode, term = 1; term > negligible; x++) {
        total += term;
        tails += term <= limit ? term : 0;
        term *= (row - x) * (column - x) / ((x + 1) * (rest + x + 1));
    }
    for (double x = mode, term = 1; term > negligible; x--) {
        term *= x * (rest + x) / ((row - x + 1) * (column - x + 1));
        total += term;
        tails += term <= limit ? term : 0;
    }
    return MIN(tails / total, 1);
}

/* Most reads have the same MAPQ, and with so many ties a rank sum is far from normal. The cut
 * does not look at the alleles, so this test stays exact. */
static double median_test(const histogram_t *histogram, const double *totals)
{
    const double half = (totals[0] + totals[1]) / 2;
    double below[2] = {0}, best[2] = {0};
    for (size_t value = 0; value < histogram->end; value++) {
        below[0] += histogram->counts[value][0];
        below[1] += histogram->counts[value][1];
        if (fabs(below[0] + below[1] - half) < fabs(best[0] + best[1] - half))
            memcpy(best, below, sizeof best);
    }
    return fisher_exact(best[0], best[1], totals[0] - best[0], totals[1] - best[1]);
}

static double rank_sum_z(const histogram_t *histogram, const double *totals)
{
    double wins = 0, below = 0; /* of the first allele's bases over the second's */
    for (size_t value = 0; value < histogram->end; value++) {
        wins += histogram->counts[value][0] * (below + histogram->counts[value][1] / 2.0);
        below += histogram->counts[value][1];
    }
    const double n_pairs = totals[0] * totals[1];
    return 0 - fabs(wins - n_pairs / 2) / sqrt(n_pairs * (totals[0] + totals[1] + 1) / 12);
}

static void count_sample(const angsfs_pile_t *pile, const angsfs_call_t *call, int notes,
                         histogram_t *histograms, uint32_t (*by_strand)[2])
{
    const size_t tile = (size_t)call->site / ANGSFS_TILE, site = (size_t)call->site % ANGSFS_TILE;
    const uint16_t *words = pile->words;
    for (size_t run = pile->tile_starts[tile]; run < pile->tile_starts[tile + 1];
         run += 1 + (size_t)(words[run] >> 8)) {
        const unsigned word = word_at(words + run, site);
        const size_t allele = (word & 3) == call->alleles[1];
        const unsigned shows = (word != 0) & ((word & 3) == call->alleles[allele]);
        const unsigned of_read = pile->notes[run] & -shows;
        by_strand[of_read & 1][allele] += shows;
        count(&histograms[MAPQ], of_read >> 1, allele, shows);
        if (notes == ANGSFS_NOTES_BASES && shows) {
            const unsigned note = pile->notes[run + 1 + site - words[run] % ANGSFS_TILE];
            count(&histograms[QUALITY], note >> ANGSFS_NOTE_SHIFT, allele, 1);
            count(&histograms[DISTANCE], note & ANGSFS_FURTHEST_NOTED, allele, 1);
        }
    }
}

void angsfs_calls_compare_reads(const angsfs_call_t *calls, const uint8_t *is_counted,
                                size_t n_calls, const angsfs_pile_t *piles, size_t n_samples,
                                int notes, angsfs_read_bias_t *results)
{
    histogram_t histograms[N_MEASURES] = {{{{0}}, 0}};
    for (size_t c = 0; c < n_calls; c++) {
        angsfs_read_bias_t *result = &results[c];
        *result = (angsfs_read_bias_t){{{0}}, NAN, NAN, {NAN, NAN, NAN}, {NAN, NAN, NAN}};
        uint32_t by_strand[2][2] = {{0}};
        const size_t next = (size_t)calls[MIN(c + 1, n_calls - 1)].site / ANGSFS_TILE;
        const bool moves_on = next != (size_t)calls[c].site / ANGSFS_TILE;
        for (size_t d = 0; d < n_samples; d++) {
            const uint32_t *starts = piles[d].tile_starts + next;
            for (size_t w = starts[0]; moves_on && w < starts[1]; w += 32) {
                __builtin_prefetch(piles[d].words + w);
                __builtin_prefetch(piles[d].notes + w);
            }
            if (is_counted[c * n_samples + d])
                count_sample(&piles[d], &calls[c], notes, histograms, by_strand);
        }
        for (int i = 0; i < 4; i++)
            result->bases[i / 2][i % 2] = by_strand[i / 2][i % 2];
        const double *forward = result->bases[0], *reverse = result->bases[1];
        const double totals[2] = {forward[0] + reverse[0], forward[1] + reverse[1]};
        const bool has_both = totals[0] > 0 && totals[1] > 0;
        if (has_both) {
            result->strand_p = fisher_exact(forward[0], forward[1], reverse[0], reverse[1]);
            result->mapq_p = median_test(&histograms[MAPQ], totals);
        }
        for (int i = 0; i < N_MEASURES; i++) {
            if (has_both && notes == ANGSFS_NOTES_BASES) {
                result->rank_z[i] = rank_sum_z(&histograms[i], totals);
                result->rank_p[i] = erfc(-result->rank_z[i] / M_SQRT2);
            }
            memset(histograms[i].counts, 0, histograms[i].end * sizeof *histograms[i].counts);
            histograms[i].end = 0;
        }
    }
}

void angsfs_calls_test_balance(const angsfs_call_t *calls, const angsfs_genotype_t *genotypes,
                               size_t n_calls, size_t n_samples, double (*results)[2])
{
    for (size_t c = 0; c < n_calls; c++) {
        double total = 0, second = 0, variance = 0;
        for (size_t d = 0; d < n_samples; d++, genotypes++) {
            const uint32_t a = genotypes->depths[calls[c].alleles[0]];
            const uint32_t b = genotypes->depths[calls[c].alleles[1]];
            if (!((a > 0) & (b > 0) & (genotypes->ploidy == 2) & (genotypes->posterior[1] > 0.5f)))
                continue;
            const double n = (double)a + b;
            const double one_sided = ldexp(2, -(int)MIN(n, 1000)); /* the outcomes left out */
            total += n;
            second += b;
            variance += (n - one_sided * n * n) / 4 / (1 - one_sided);
        }
        const double excess = MAX(fabs(second - total / 2) - 0.5, 0);
        results[c][0] = total > 0 ? second / total : (double)NAN;
        results[c][1] = total > 0 ? erfc(excess / sqrt(2 * MAX(variance, 1e-9))) : (double)NAN;
    }
}
