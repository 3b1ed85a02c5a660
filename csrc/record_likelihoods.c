/* The records of a file to a tile of likelihoods. */
#include "records.h"
#include "saf_work.h"

void angsfs_tile_from_records(const float *logs, size_t width, size_t n_samples,
                              const int64_t *rows, const uint8_t (*slots)[4], size_t n_sites,
                              float *tile)
{
    for (size_t group = 0; group < n_sites; group += ANGSFS_GROUP) {
        /* Which of a sample's values each genotype takes; ANGSFS_GENOTYPES stands for none. */
        uint8_t picks[ANGSFS_GROUP][ANGSFS_GENOTYPES];
        const float *values[ANGSFS_GROUP];
        for (size_t lane = 0; lane < ANGSFS_GROUP; lane++) {
            const size_t site = MIN(group + lane, n_sites - 1);
            values[lane] = logs + (size_t)rows[site] * n_samples * width;
            for (int a = 0, g = 0; a < 4; a++)
                for (int b = a; b < 4; b++, g++) {
                    size_t low = MIN(slots[site][a], slots[site][b]);
                    size_t high = MAX(slots[site][a], slots[site][b]);
                    size_t pick = high * (high + 1) / 2 + low;
                    picks[lane][g] = (uint8_t)(pick < width ? pick : ANGSFS_GENOTYPES);
                }
        }
        float *out = tile + tile_offset(n_samples, group);
        for (size_t d = 0; d < n_samples; d++, out += SAMPLE_STRIDE)
            for (size_t lane = 0; lane < ANGSFS_GROUP; lane++) {
                float own[ANGSFS_GENOTYPES + 1], sum = 0;
                for (size_t i = 0; i < width; i++)
                    sum += own[i] = values[lane][d * width + i];
                own[ANGSFS_GENOTYPES] = sum < 0 ? ANGSFS_LEAST_LOG : 0; /* missing stays flat */
                for (size_t g = 0; g < ANGSFS_GENOTYPES; g++)
                    out[g * ANGSFS_GROUP + lane] = own[picks[lane][g]];
            }
    }
}
