/* The records of a file to a tile of likelihoods. */
#include "likelihoods/tile_layout.h"
#include "records/records.h"

#define HET_WITH_UNLISTED ANGSFS_GENOTYPES /* and one more for each slot */
#define ALL_UNLISTED (HET_WITH_UNLISTED + 4)

static size_t pick_of(size_t a, size_t b)
{
    const size_t low = MIN(a, b), high = MAX(a, b);
    return high < ANGSFS_UNLISTED  ? high * (high + 1) / 2 + low
           : low < ANGSFS_UNLISTED ? HET_WITH_UNLISTED + low
                                   : ALL_UNLISTED;
}

/* A base is unlisted because the reads hardly show it, so in each genotype it does as badly as the
 * worst listed one. To rule it out would count a site's errors as if all fell on its ALT. */
static void fill_unlisted(float *own, size_t n_slots)
{
    own[ALL_UNLISTED] = 0;
    for (size_t a = 0; a < n_slots; a++) {
        float worst = 0;
        for (size_t b = 0; b < n_slots; b++)
            worst = MIN(worst, own[pick_of(a, b)]);
        own[HET_WITH_UNLISTED + a] = worst;
        own[ALL_UNLISTED] = MIN(own[ALL_UNLISTED], worst);
    }
}

void angsfs_tile_from_records(const float *logs, size_t width, size_t n_samples,
                              const int64_t *rows, const uint8_t (*slots)[4], size_t n_sites,
                              float *tile)
{
    for (size_t group = 0; group < n_sites; group += ANGSFS_GROUP) {
        uint8_t picks[ANGSFS_GROUP][ANGSFS_GENOTYPES]; /* which of its values a genotype takes */
        size_t n_listed[ANGSFS_GROUP] = {0};           /* slots, if a base has none */
        const float *values[ANGSFS_GROUP];
        for (size_t lane = 0; lane < ANGSFS_GROUP; lane++) {
            const size_t site = MIN(group + lane, n_sites - 1);
            values[lane] = logs + (size_t)rows[site] * n_samples * width;
            bool lacks_a_base = false;
            for (int a = 0, g = 0; a < 4; a++) {
                if (slots[site][a] < ANGSFS_UNLISTED)
                    n_listed[lane] = MAX(n_listed[lane], slots[site][a] + 1u);
                lacks_a_base |= slots[site][a] >= ANGSFS_UNLISTED;
                for (int b = a; b < 4; b++)
                    picks[lane][g++] = (uint8_t)pick_of(slots[site][a], slots[site][b]);
            }
            n_listed[lane] *= lacks_a_base;
        }
        float *out = tile + tile_offset(n_samples, group);
        for (size_t d = 0; d < n_samples; d++, out += SAMPLE_STRIDE)
            for (size_t lane = 0; lane < ANGSFS_GROUP; lane++) {
                float own[ALL_UNLISTED + 1] = {0};
                for (size_t i = 0; i < width; i++)
                    own[i] = values[lane][d * width + i];
                fill_unlisted(own, n_listed[lane]);
                for (size_t g = 0; g < ANGSFS_GENOTYPES; g++)
                    out[g * ANGSFS_GROUP + lane] = own[picks[lane][g]];
            }
    }
}
