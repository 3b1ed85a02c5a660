/* Piles to genotype likelihoods under measured error rates: each base adds ten floats. */
#include <string.h>

#include "likelihoods/tile_layout.h"

/* AA AC AG AT CC CG CT GG GT TT, as the other strand reads them. */
static const uint8_t complement[ANGSFS_GENOTYPES] = {9, 8, 6, 3, 7, 5, 2, 4, 1, 0};

/* Each strand sums in its own orientation, so that one set of terms serves both. */
typedef float strand_sums_t[2][ANGSFS_TERMS];

static void add_runs(const uint16_t *word, const uint16_t *end, const angsfs_error_terms_t *table,
                     strand_sums_t *sums)
{
    while (word < end) {
        const size_t first = *word & 255, length = *word >> 8;
        word++;
        for (size_t site = first; site < first + length; site++, word++) {
            if (!*word)
                continue;
            const size_t reverse = *word >> 2 & 1, observed = (*word & 3) ^ (3 * reverse);
            const size_t row = table->rows[*word >> ANGSFS_CELL_SHIFT];
            float terms[ANGSFS_TERMS];
            memcpy(terms, table->terms + (row * 4 + observed) * ANGSFS_TERMS, sizeof terms);
            for (size_t g = 0; g < ANGSFS_TERMS; g++)
                sums[site][reverse][g] += terms[g];
        }
    }
}

static void write_group(const strand_sums_t *sums, float *out)
{
    float genotypes[ANGSFS_GENOTYPES][ANGSFS_GROUP], top[ANGSFS_GROUP];
    for (size_t lane = 0; lane < ANGSFS_GROUP; lane++)
        for (size_t g = 0; g < ANGSFS_GENOTYPES; g++)
            genotypes[g][lane] = sums[lane][0][g] + sums[lane][1][complement[g]];
    memcpy(top, genotypes[0], sizeof top);
    for (size_t g = 1; g < ANGSFS_GENOTYPES; g++)
        for (size_t lane = 0; lane < ANGSFS_GROUP; lane++)
            top[lane] = MAX(top[lane], genotypes[g][lane]);
    for (size_t g = 0; g < ANGSFS_GENOTYPES; g++)
        for (size_t lane = 0; lane < ANGSFS_GROUP; lane++)
            out[g * ANGSFS_GROUP + lane] = genotypes[g][lane] - top[lane];
}

void angsfs_tile_recalibrated(const angsfs_pile_t *piles, const angsfs_error_terms_t *terms,
                              size_t n_samples, size_t index, float *tile)
{
    for (size_t sample = 0; sample < n_samples; sample++) {
        const angsfs_pile_t *pile = &piles[sample];
        strand_sums_t sums[ANGSFS_TILE] = {{{0}}};
        add_runs(pile->words + pile->tile_starts[index], pile->words + pile->tile_starts[index + 1],
                 &terms[sample], sums);
        for (size_t site = 0; site < ANGSFS_TILE; site += ANGSFS_GROUP)
            write_group(sums + site, tile + tile_offset(n_samples, site) + sample * SAMPLE_STRIDE);
    }
}
