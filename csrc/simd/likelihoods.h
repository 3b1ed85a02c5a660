/* Piles to genotype likelihoods, without a pile-up: each base adds eight floats to its site. */

#if LANES == 4
#define TERM_LANES 4
#else
#define TERM_LANES 8
#endif
typedef float term_floats __attribute__((vector_size(4 * TERM_LANES), may_alias));

INLINE void add_runs(const uint16_t *word, const uint16_t *end, float (*sums)[8])
{
    while (word < end) {
        size_t site = *word & 255, length = *word >> 8;
        word++;
        _Pragma("GCC unroll 4") for (size_t i = 0; i < length; i++)
            for (size_t part = 0; part < 8; part += TERM_LANES)
                *(term_floats *)&sums[site + i][part] +=
                    *(const term_floats *)&angsfs_base_terms[word[i]][part];
        word += length;
    }
}

/* Turns the sums of LANES sites into one vector a genotype, and clears them. */
INLINE void write_genotypes(floats *sums, float *out)
{
    floats rows[8], next[8];
    UNROLL for (int i = 0; i < 8; i++) {
        rows[i] = sums[i];
        sums[i] = splat(0);
    }
    UNROLL for (int round = 0; round < 3; round++) {
        UNROLL for (int i = 0; i < 4; i++) {
            next[i] = SHUFFLE(rows[2 * i], rows[2 * i + 1], EVEN_LANES);
            next[i + 4] = SHUFFLE(rows[2 * i], rows[2 * i + 1], ODD_LANES);
        }
        UNROLL for (int i = 0; i < 8; i++)
            rows[i] = next[i];
    }
    const floats *hom = rows, *het = rows + 4;
    floats genotypes[ANGSFS_GENOTYPES] = {
        hom[0],          het[0] + het[1], het[0] + het[2], het[0] + het[3], hom[1],
        het[1] + het[2], het[1] + het[3], hom[2],          het[2] + het[3], hom[3],
    };
    floats top = genotypes[0];
    UNROLL for (int g = 1; g < ANGSFS_GENOTYPES; g++)
        top = larger(top, genotypes[g]);
    UNROLL for (int g = 0; g < ANGSFS_GENOTYPES; g++)
        store(out + g * ANGSFS_GROUP, genotypes[g] - top);
}

KERNEL void kernel_tile_from_piles(const angsfs_pile_t *piles, size_t n_samples, size_t index,
                                   float *tile)
{
    _Alignas(64) float sums[ANGSFS_TILE][8] = {{0}};
    for (size_t sample = 0; sample < n_samples; sample++) {
        /* There are more piles than the processor can follow by itself. */
        if (sample + 2 < n_samples) {
            const angsfs_pile_t *soon = &piles[sample + 2];
            for (size_t w = soon->tile_starts[index]; w < soon->tile_starts[index + 1]; w += 32)
                __builtin_prefetch(soon->words + w);
        }
        const angsfs_pile_t *pile = &piles[sample];
        add_runs(pile->words + pile->tile_starts[index],
                 pile->words + pile->tile_starts[index + 1], sums);
        for (size_t site = 0; site < ANGSFS_TILE; site += LANES)
            write_genotypes((floats *)sums[site],
                            tile + tile_offset(n_samples, site) + sample * SAMPLE_STRIDE);
    }
}
