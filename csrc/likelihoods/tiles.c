/* The sources of likelihood tiles. */
#include <float.h>
#include <math.h>
#include <string.h>

#include "likelihoods/tile_layout.h"

_Alignas(64) float angsfs_base_terms[256 * 4][8];

/* Relative to e/3, the probability of the base under a genotype that lacks it. Qualities 0 and 1
 * say that the base is no better than a guess, so their terms stay 0. */
__attribute__((constructor)) static void fill_base_terms(void)
{
    for (int quality = 2; quality < 256; quality++) {
        double error = pow(10, -quality / 10.0), other = error / 3;
        for (int base = 0; base < 4; base++) {
            float *terms = angsfs_base_terms[quality << 2 | base];
            terms[base] = (float)log((1 - error) / other);
            terms[4 + base] = (float)log((0.5 - other) / other);
        }
    }
}

float *angsfs_tile_new(size_t n_samples)
{
    return vector_alloc(n_samples * ANGSFS_GENOTYPES * ANGSFS_TILE * sizeof(float));
}

bool angsfs_piles_cover(const angsfs_pile_t *piles, size_t n_samples, size_t index)
{
    for (size_t sample = 0; sample < n_samples; sample++)
        if (piles[sample].tile_starts[index] < piles[sample].tile_starts[index + 1])
            return true;
    return false;
}

void angsfs_tile_from_piles(const angsfs_pile_t *piles, size_t n_samples, size_t index,
                            float *tile)
{
    angsfs_backend->tile_from_piles(piles, n_samples, index, tile);
}

void angsfs_tile_recalibrated(const angsfs_rated_reads_t *reads, size_t index, float *tile)
{
    uint8_t favoured[ANGSFS_TILE];
    if (reads->reference) {
        uint32_t bases[5][ANGSFS_TILE] = {{0}};
        angsfs_piles_count_bases(reads->piles, reads->n_samples, index, (uint32_t *)bases,
                                 ANGSFS_TILE, NULL);
        for (size_t site = 0; site < ANGSFS_TILE; site++) {
            const uint32_t n = bases[0][site] + bases[1][site] + bases[2][site] + bases[3][site];
            favoured[site] =
                n < ANGSFS_FEWEST_BASES_FOR_BIAS ? 4 : reads->reference[index * ANGSFS_TILE + site];
        }
    }
    angsfs_backend->tile_recalibrated(reads, reads->reference ? favoured : NULL, index, tile);
}

/* The reference's base at a site if the bias applies there, and otherwise 4. */
static uint8_t favoured_at(const angsfs_rated_reads_t *reads, size_t site)
{
    size_t n_bases = 0;
    for (const angsfs_pile_t *pile = reads->piles; pile < reads->piles + reads->n_samples; pile++) {
        const uint32_t *starts = pile->tile_starts + site / ANGSFS_TILE;
        for (const uint16_t *run = pile->words + starts[0]; run < pile->words + starts[1];
             run += 1 + (*run >> 8))
            n_bases += word_at(run, site % ANGSFS_TILE) != 0;
        if (n_bases >= ANGSFS_FEWEST_BASES_FOR_BIAS)
            return reads->reference[site];
    }
    return 4;
}

/* Whether so many of the sites share the first one's tile that all of it is made as quickly. */
static bool is_dense(const int64_t *sites, size_t n_sites)
{
    const size_t enough = ANGSFS_TILE * 3 / 8;
    return n_sites > enough && sites[enough] / ANGSFS_TILE == sites[0] / ANGSFS_TILE;
}

size_t angsfs_tile_of_sites(const angsfs_rated_reads_t *reads, const int64_t *sites, size_t n_sites,
                            float *tile, int64_t *columns)
{
    size_t n = 0;
    memset(columns, -1, ANGSFS_TILE * sizeof *columns);
    if (is_dense(sites, n_sites)) {
        for (; n < n_sites && sites[n] / ANGSFS_TILE == sites[0] / ANGSFS_TILE; n++)
            columns[sites[n] % ANGSFS_TILE] = sites[n];
        angsfs_tile_recalibrated(reads, (size_t)sites[0] / ANGSFS_TILE, tile);
        return n;
    }
    uint8_t favoured[ANGSFS_TILE];
    for (; n < MIN(n_sites, ANGSFS_TILE) && !is_dense(sites + n, n_sites - n); n++) {
        columns[n] = sites[n];
        favoured[n] = reads->reference ? favoured_at(reads, (size_t)sites[n]) : 4;
    }
    angsfs_backend->tile_of_sites(reads, sites, favoured, n, tile);
    return n;
}

void angsfs_piles_depths(const angsfs_pile_t *piles, size_t n_samples, size_t index,
                         uint32_t *depths)
{
    memset(depths, 0, n_samples * ANGSFS_TILE * sizeof *depths);
    for (const angsfs_pile_t *pile = piles; pile < piles + n_samples; pile++) {
        const uint16_t *run = pile->words + pile->tile_starts[index];
        for (; run < pile->words + pile->tile_starts[index + 1]; run += 1 + (*run >> 8))
            for (size_t i = 0, first = *run & 255, length = *run >> 8; i < length; i++)
                depths[first + i] += run[1 + i] != 0;
        depths += ANGSFS_TILE;
    }
}

int angsfs_tile_from_triples(const double *linear, size_t n_sites, size_t n_samples, float *tile,
                             angsfs_place_t *place)
{
    for (size_t group = 0; group < n_sites; group += ANGSFS_GROUP) {
        size_t n_lanes = MIN(n_sites - group, ANGSFS_GROUP);
        for (size_t sample = 0; sample < n_samples; sample++) {
            float scaled[3][ANGSFS_GROUP] = {{0}};
            for (size_t lane = 0; lane < n_lanes; lane++) {
                const double *l = linear + 3 * ((group + lane) * n_samples + sample);
                double top = MAX(l[0], MAX(l[1], l[2]));
                if (!(l[0] >= 0 && l[1] >= 0 && l[2] >= 0 && top > 0 && top <= DBL_MAX)) {
                    *place = (angsfs_place_t){(int32_t)sample, (int64_t)(group + lane)};
                    return ANGSFS_ERR_LIKELIHOOD;
                }
                for (int g = 0; g < 3; g++)
                    scaled[g][lane] = (float)(l[g] / top);
            }
            angsfs_backend->log_in_place((float *)scaled, 3 * ANGSFS_GROUP);
            float *out = tile + tile_offset(n_samples, group) + sample * SAMPLE_STRIDE;
            memcpy(out + genotype_row(0, 0), scaled[0], sizeof scaled[0]);
            memcpy(out + genotype_row(0, 1), scaled[1], sizeof scaled[1]);
            memcpy(out + genotype_row(1, 1), scaled[2], sizeof scaled[2]);
        }
    }
    return 0;
}

void angsfs_tile_commonest(const float *tile, size_t n_samples, size_t n_sites, uint8_t *bases)
{
    for (size_t group = 0; group < n_sites; group += ANGSFS_GROUP) {
        angsfs_survey_t survey;
        angsfs_backend->survey_group(tile + tile_offset(n_samples, group), n_samples, &survey);
        memcpy(bases + group, survey.commonest, MIN(n_sites - group, ANGSFS_GROUP));
    }
}

void angsfs_piles_coverage(const angsfs_pile_t *piles, size_t n_samples, size_t index,
                           size_t n_tiles, uint32_t *coverage)
{
    memset(coverage, 0, (n_tiles * ANGSFS_TILE + 1) * sizeof *coverage);
    for (const angsfs_pile_t *pile = piles; pile < piles + n_samples; pile++) {
        const uint16_t *run = pile->words + pile->tile_starts[index];
        for (size_t tile = 0; tile < n_tiles; tile++)
            for (const uint16_t *end = pile->words + pile->tile_starts[index + tile + 1]; run < end;
                 run += 1 + (*run >> 8)) {
                __builtin_prefetch(run + PREFETCHED_WORDS);
                uint32_t *steps = coverage + tile * ANGSFS_TILE + *run % ANGSFS_TILE;
                steps[0]++;
                steps[*run >> 8]--;
            }
    }
    for (size_t site = 1; site < n_tiles * ANGSFS_TILE; site++)
        coverage[site] += coverage[site - 1];
}

void angsfs_piles_count_bases(const angsfs_pile_t *piles, size_t n_samples, size_t index,
                              uint32_t *by_site, size_t stride, int64_t *by_sample)
{
    angsfs_backend->count_bases(piles, n_samples, index, by_site, stride, by_sample);
}

void angsfs_piles_count_alleles(const angsfs_pile_t *piles, size_t n_samples, size_t index,
                                const angsfs_tile_alleles_t *alleles, uint32_t (*counts)[2][2])
{
    angsfs_backend->count_alleles(piles, n_samples, index, alleles, counts);
}

size_t angsfs_piles_count_covered(const angsfs_pile_t *piles, size_t n_samples, size_t index,
                                  const uint8_t *is_wanted, size_t n_sites)
{
    size_t n_covered = 0;
    for (size_t first = 0; first < n_sites; first += ANGSFS_TILE, index++) {
        uint64_t wanted = 0;
        for (size_t site = 0; site < MIN(n_sites - first, ANGSFS_TILE); site++)
            wanted |= (uint64_t)is_wanted[first + site] << site;
        uint64_t left = wanted;
        for (const angsfs_pile_t *pile = piles; left && pile < piles + n_samples; pile++)
            for (const uint16_t *run = pile->words + pile->tile_starts[index];
                 run < pile->words + pile->tile_starts[index + 1]; run += 1 + (*run >> 8))
                if (*run >> 8)
                    left &= ~(UINT64_MAX >> (ANGSFS_TILE - (*run >> 8)) << *run % ANGSFS_TILE);
        n_covered += (size_t)__builtin_popcountll(wanted & ~left);
    }
    return n_covered;
}
