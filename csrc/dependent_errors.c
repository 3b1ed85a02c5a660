/* Genotype likelihoods under the model of samtools, in which a sample's errors at a site are not
 * independent: each further base of a kind and strand says less. docs/methods.md has the formulas.
 */
#include <math.h>
#include <pthread.h>
#include <string.h>

#include "recalibration.h"
#include "saf_work.h"

#define DEEPEST 255
#define SORTED_AT_ONCE 32 /* a deeper site goes through a histogram */

/* All in nats. costs[d] is [quality][c] for c < d, and is made when a site first has that depth. */
static float *costs[DEEPEST + 1], weights[DEEPEST + 1], het_costs[DEEPEST + 1][DEEPEST + 1];
static double log_factorials[DEEPEST + 1];
static pthread_once_t once = PTHREAD_ONCE_INIT;

static void fill_tables(void)
{
    for (int n = 0; n <= DEEPEST; n++) {
        log_factorials[n] = n ? log_factorials[n - 1] + log(n) : 0;
        weights[n] = (float)(0.97 * pow(0.83, n) + 0.03);
        for (int k = 0; k <= n; k++) {
            double ways = log_factorials[n] - log_factorials[k] - log_factorials[n - k];
            het_costs[k][n - k] = (float)((n * M_LN2 - ways) * 4.343 * M_LN10 / 10);
        }
    }
}

/* -ln P(more than c errors | at least c) among `depth` bases of each quality. */
static const float *costs_at(size_t depth)
{
    float *table = __atomic_load_n(&costs[depth], __ATOMIC_ACQUIRE), *other = NULL;
    if (table || !(table = calloc(ANGSFS_QUALITIES * depth, sizeof *table)))
        return table;
    for (size_t quality = 1; quality < ANGSFS_QUALITIES; quality++) {
        const double error = pow(10, (double)quality / -10), odds = error / (1 - error);
        double beyond = 0; /* P(more than c) / P(c) */
        for (size_t c = depth; c-- > 0;) {
            beyond = (1 + beyond) * odds * (double)(depth - c) / (double)(c + 1);
            table[quality * depth + c] = (float)log1p(1 / beyond);
        }
    }
    if (__atomic_compare_exchange_n(&costs[depth], &other, table, false, __ATOMIC_ACQ_REL,
                                    __ATOMIC_ACQUIRE))
        return table;
    free(table);
    return other;
}

/* Sorts a deep site's words, best first. Beyond DEEPEST it keeps an even share of each base, and
 * within that of each quality, where samtools draws at random. Returns how many it kept. */
static size_t sort_deep_site(const uint16_t *run, const uint16_t *end, size_t site, size_t depth,
                             uint16_t *words)
{
    uint32_t tally[4][2 * ANGSFS_QUALITIES] = {{0}};
    for (; run < end; run += 1 + (*run >> 8)) {
        size_t offset = site - (*run & 255); /* wraps, if the run starts later */
        unsigned word = offset < (size_t)(*run >> 8) ? run[1 + offset] : 0;
        tally[word & 3][word >> ANGSFS_QUALITY_SHIFT << 1 | (word >> 2 & 1)] += word != 0;
    }
    const size_t n_kept = MIN(depth, DEEPEST);
    size_t n = 0, passed = 0;
    for (unsigned base = 0; base < 4; base++)
        for (unsigned rank = 2 * ANGSFS_QUALITIES; rank-- > 0;) {
            passed += tally[base][rank];
            while ((2 * n + 1) * depth < 2 * passed * n_kept)
                words[n++] = (uint16_t)(rank >> 1 << ANGSFS_QUALITY_SHIFT | (rank & 1) << 2 | base);
        }
    return n;
}

/* `words` has those of each base best first, and the reverse strand first among equals. */
static int write_site(const uint16_t *words, size_t depth, float *out)
{
    const float *table = costs_at(depth);
    if (!table)
        return ANGSFS_ERR_NO_MEMORY;
    float against[4] = {0}, logs[ANGSFS_GENOTYPES], top = -HUGE_VALF;
    uint8_t n[4] = {0}, by_strand[8] = {0};
    for (size_t i = 0; i < depth; i++) {
        const unsigned word = words[i], base = word & 3;
        against[base] += weights[by_strand[word & 7]++] *
                         table[(word >> ANGSFS_QUALITY_SHIFT) * depth + n[base]++];
    }
    _Pragma("GCC unroll 4") for (int a = 0, g = 0; a < 4; a++)
        _Pragma("GCC unroll 4") for (int b = a; b < 4; b++, g++) {
            float cost = a == b ? 0 : het_costs[n[a]][n[b]];
            for (int other = 0; other < 4; other++)
                if (other != a && other != b)
                    cost += against[other];
            logs[g] = -cost;
            top = MAX(top, logs[g]);
        }
    for (int g = 0; g < ANGSFS_GENOTYPES; g++)
        out[g * ANGSFS_GROUP] = logs[g] - top;
    return 0;
}

int angsfs_tile_dependent(const angsfs_pile_t *piles, size_t n_samples, size_t index, float *tile)
{
    pthread_once(&once, fill_tables);
    memset(tile, 0, n_samples * ANGSFS_GENOTYPES * ANGSFS_TILE * sizeof *tile);
    for (size_t sample = 0; sample < n_samples; sample++) {
        const uint16_t *start = piles[sample].words + piles[sample].tile_starts[index];
        const uint16_t *end = piles[sample].words + piles[sample].tile_starts[index + 1];
        uint16_t sorted[ANGSFS_TILE][SORTED_AT_ONCE], deep[DEEPEST];
        size_t depths[ANGSFS_TILE] = {0};
        for (const uint16_t *run = start; run < end; run += 1 + (*run >> 8))
            for (size_t i = 0, site = *run & 255; i < (size_t)(*run >> 8); i++, site++) {
                uint16_t word = run[1 + i];
                size_t depth = depths[site];
                depths[site] += word != 0;
                if (depth >= SORTED_AT_ONCE)
                    continue;
                for (size_t at = 0; at < depth; at++) { /* an insertion without a branch */
                    uint16_t held = sorted[site][at];
                    sorted[site][at] = MAX(held, word);
                    word = MIN(held, word);
                }
                sorted[site][depth] = word;
            }
        for (size_t site = 0; site < ANGSFS_TILE; site++) {
            float *out = tile + tile_offset(n_samples, site) + sample * SAMPLE_STRIDE;
            const size_t depth = depths[site];
            int error = depth > SORTED_AT_ONCE
                            ? write_site(deep, sort_deep_site(start, end, site, depth, deep), out)
                        : depth ? write_site(sorted[site], depth, out)
                                : 0;
            if (error)
                return error;
        }
    }
    return 0;
}
