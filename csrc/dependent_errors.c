/* Genotype likelihoods under the model of samtools, in which a sample's errors at a site are not
 * independent: each further base of a kind and strand says less. docs/methods.md has the formulas.
 */
#include <math.h>
#include <pthread.h>
#include <string.h>

#include "recalibration.h"
#include "saf_work.h"

#define DEEPEST 255
#define SORTED_AT_ONCE 96 /* a deeper site goes through a histogram */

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
static const float *make_costs(size_t depth)
{
    float *table = calloc(ANGSFS_QUALITIES * depth, sizeof *table), *other = NULL;
    if (!table)
        return NULL;
    for (size_t quality = 1; quality < ANGSFS_QUALITIES; quality++) {
        const double error = pow(10, (double)quality / -10), odds = error / (1 - error);
        double beyond = 0; /* P(more than c) / P(c) */
        for (size_t c = depth; c-- > 0;) {
            beyond = (1 + beyond) * odds * (double)(depth - c) / (double)(c + 1);
            table[quality * depth + c] = (float)(1 + 1 / beyond);
        }
    }
    angsfs_backend->log_in_place(table + depth, (ANGSFS_QUALITIES - 1) * depth);
    if (__atomic_compare_exchange_n(&costs[depth], &other, table, false, __ATOMIC_ACQ_REL,
                                    __ATOMIC_ACQUIRE))
        return table;
    free(table);
    return other;
}

static inline const float *costs_at(size_t depth)
{
    const float *table = __atomic_load_n(&costs[depth], __ATOMIC_ACQUIRE);
    return table ? table : make_costs(depth);
}

/* Sorts a deep site's words, best first. Beyond DEEPEST it keeps an even share of each base, and
 * within that of each quality, where samtools draws at random. Returns how many it kept. */
static size_t sort_deep_site(const uint16_t *run, const uint16_t *end, size_t site, size_t depth,
                             uint16_t *words)
{
    uint32_t tally[4][2 * ANGSFS_QUALITIES] = {{0}};
    uint64_t qualities[4] = {0}; /* a bit for each that a base has */
    for (; run < end; run += 1 + (*run >> 8)) {
        size_t offset = site - (*run & 255); /* wraps, if the run starts later */
        unsigned word = offset < (size_t)(*run >> 8) ? run[1 + offset] : 0;
        tally[word & 3][word >> ANGSFS_QUALITY_SHIFT << 1 | (word >> 2 & 1)] += word != 0;
        qualities[word & 3] |= (uint64_t)1 << (word >> ANGSFS_QUALITY_SHIFT);
    }
    const size_t n_kept = MIN(depth, DEEPEST);
    size_t n = 0, passed = 0;
    for (unsigned base = 0; base < 4; base++)
        while (qualities[base]) {
            const unsigned quality = 63 - (unsigned)__builtin_clzll(qualities[base]);
            qualities[base] ^= (uint64_t)1 << quality;
            for (unsigned strand = 2; strand-- > 0;) {
                passed += tally[base][2 * quality + strand];
                while ((2 * n + 1) * depth < 2 * passed * n_kept)
                    words[n++] = (uint16_t)(quality << ANGSFS_QUALITY_SHIFT | strand << 2 | base);
            }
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

/* Layer k has the k'th best word of each of a tile's sites, or 0. */
typedef struct {
    uint16_t words[SORTED_AT_ONCE][ANGSFS_TILE];
    size_t n_layers;
    uint32_t depths[ANGSFS_TILE];
} layers_t;

/* An insertion sort at all sites together, without a branch on any. */
static void insert_run(layers_t *restrict layers, const uint16_t *restrict run)
{
    uint16_t carried[ANGSFS_TILE] = {0}, left = 0;
    memcpy(carried + (*run & 255), run + 1, (*run >> 8) * sizeof *run);
    for (size_t site = 0; site < ANGSFS_TILE; site++)
        layers->depths[site] += carried[site] != 0;
    for (size_t k = 0; k < layers->n_layers; k++)
        for (size_t site = 0; site < ANGSFS_TILE; site++) {
            const uint16_t held = layers->words[k][site], word = carried[site];
            layers->words[k][site] = MAX(held, word);
            carried[site] = MIN(held, word);
        }
    for (size_t site = 0; site < ANGSFS_TILE; site++)
        left |= carried[site];
    if (left && layers->n_layers < SORTED_AT_ONCE)
        memcpy(layers->words[layers->n_layers++], carried, sizeof carried);
}

/* What write_site gives where all bases agree, as most do; which leaves three distinct values. */
typedef struct {
    int32_t base[ANGSFS_GROUP];
    float het[ANGSFS_GROUP], other[ANGSFS_GROUP];
} agreed_t;

static bool sum_agreeing(const layers_t *layers, size_t site, agreed_t *agreed)
{
    const size_t depth = layers->depths[site], lane = site % ANGSFS_GROUP;
    const float *table = depth <= SORTED_AT_ONCE ? costs_at(depth) : NULL;
    if (!table)
        return false;
    const unsigned first = layers->words[0][site];
    unsigned differences = 0, n_reverse = 0;
    float against = 0;
    for (unsigned k = 0; k < depth; k++) {
        const unsigned word = layers->words[k][site], is_reverse = word >> 2 & 1;
        against += weights[is_reverse ? n_reverse : k - n_reverse] *
                   table[(word >> ANGSFS_QUALITY_SHIFT) * depth + k];
        n_reverse += is_reverse;
        differences |= word ^ first;
    }
    agreed->base[lane] = first & 3;
    agreed->het[lane] = -het_costs[depth][0];
    agreed->other[lane] = -against;
    return !(differences & 3);
}

static void write_agreed(const agreed_t *restrict agreed, float *restrict out)
{
    for (int a = 0; a < 4; a++)
        for (int b = a; b < 4; b++, out += ANGSFS_GROUP)
            _Pragma("GCC unroll 1") for (size_t lane = 0; lane < ANGSFS_GROUP; lane++) {
                const float with = a == b ? 0 : agreed->het[lane], without = agreed->other[lane];
                out[lane] = (agreed->base[lane] == a) | (agreed->base[lane] == b) ? with : without;
            }
}

static int write_group(const layers_t *layers, const uint16_t *start, const uint16_t *end,
                       size_t group, float *out)
{
    agreed_t agreed = {{0}, {0}, {0}};
    unsigned others = 0;
    for (size_t lane = 0; lane < ANGSFS_GROUP; lane++)
        if (layers->depths[group + lane] && !sum_agreeing(layers, group + lane, &agreed))
            others |= 1u << lane;
    write_agreed(&agreed, out);
    int error = 0;
    for (; others && !error; others &= others - 1) {
        const size_t lane = (size_t)__builtin_ctz(others), site = group + lane;
        size_t depth = layers->depths[site];
        uint16_t words[DEEPEST];
        if (depth > SORTED_AT_ONCE)
            depth = sort_deep_site(start, end, site, depth, words);
        else
            for (size_t k = 0; k < depth; k++)
                words[k] = layers->words[k][site];
        error = write_site(words, depth, out + lane);
    }
    return error;
}

int angsfs_tile_dependent(const angsfs_pile_t *piles, size_t n_samples, size_t index, float *tile)
{
    pthread_once(&once, fill_tables);
    int error = 0;
    for (size_t sample = 0; sample < n_samples && !error; sample++) {
        const uint16_t *start = piles[sample].words + piles[sample].tile_starts[index];
        const uint16_t *end = piles[sample].words + piles[sample].tile_starts[index + 1];
        layers_t layers;
        layers.n_layers = 0;
        memset(layers.depths, 0, sizeof layers.depths);
        for (const uint16_t *run = start; run < end; run += 1 + (*run >> 8))
            insert_run(&layers, run);
        for (size_t group = 0; group < ANGSFS_TILE && !error; group += ANGSFS_GROUP)
            error = write_group(&layers, start, end, group,
                                tile + tile_offset(n_samples, group) + sample * SAMPLE_STRIDE);
    }
    return error;
}
