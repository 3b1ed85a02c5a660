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

/* Turns the sums of LANES sites, 2^n_rounds floats each, into a vector for each of those floats,
 * and clears them. */
INLINE void take_transposed(floats *sums, int n_rounds, floats *rows)
{
    const int n = 1 << n_rounds;
    floats next[16];
    UNROLL for (int i = 0; i < n; i++) {
        rows[i] = sums[i];
        sums[i] = splat(0);
    }
    UNROLL for (int round = 0; round < n_rounds; round++) {
        UNROLL for (int i = 0; i < n / 2; i++) {
            next[i] = SHUFFLE(rows[2 * i], rows[2 * i + 1], EVEN_LANES);
            next[i + n / 2] = SHUFFLE(rows[2 * i], rows[2 * i + 1], ODD_LANES);
        }
        UNROLL for (int i = 0; i < n; i++)
            rows[i] = next[i];
    }
}

INLINE void store_below_top(const floats *genotypes, float *out)
{
    floats top = genotypes[0];
    UNROLL for (int g = 1; g < ANGSFS_GENOTYPES; g++)
        top = larger(top, genotypes[g]);
    UNROLL for (int g = 0; g < ANGSFS_GENOTYPES; g++)
        store(out + g * ANGSFS_GROUP, genotypes[g] - top);
}

INLINE void write_genotypes(floats *sums, float *out)
{
    floats rows[8];
    take_transposed(sums, 3, rows);
    const floats *hom = rows, *het = rows + 4;
    const floats genotypes[ANGSFS_GENOTYPES] = {
        hom[0],          het[0] + het[1], het[0] + het[2], het[0] + het[3], hom[1],
        het[1] + het[2], het[1] + het[3], hom[2],          het[2] + het[3], hom[3],
    };
    store_below_top(genotypes, out);
}

/* There are more piles than the processor can follow by itself. */
INLINE void prefetch_soon(const angsfs_pile_t *piles, size_t sample, size_t n_samples, size_t index)
{
    if (sample + 2 < n_samples) {
        const angsfs_pile_t *soon = &piles[sample + 2];
        for (size_t w = soon->tile_starts[index]; w < soon->tile_starts[index + 1]; w += 32)
            __builtin_prefetch(soon->words + w);
    }
}

KERNEL void kernel_tile_from_piles(const angsfs_pile_t *piles, size_t n_samples, size_t index,
                                   float *tile)
{
    _Alignas(64) float sums[ANGSFS_TILE][8] = {{0}};
    for (size_t sample = 0; sample < n_samples; sample++) {
        prefetch_soon(piles, sample, n_samples, index);
        const angsfs_pile_t *pile = &piles[sample];
        add_runs(pile->words + pile->tile_starts[index],
                 pile->words + pile->tile_starts[index + 1], sums);
        for (size_t site = 0; site < ANGSFS_TILE; site += LANES)
            write_genotypes((floats *)sums[site],
                            tile + tile_offset(n_samples, site) + sample * SAMPLE_STRIDE);
    }
}

/* Measured error rates have no symmetry, so each base adds to all ten genotypes. The first eight
 * and the last two are summed apart, since each of those is quick to transpose. */

typedef float loose_term_floats __attribute__((vector_size(4 * TERM_LANES), may_alias, aligned(4)));
typedef float two_floats __attribute__((vector_size(8), may_alias, aligned(4)));

INLINE void add_terms(const float *terms, float *sums, float *rest)
{
    for (size_t part = 0; part < 8; part += TERM_LANES)
        *(term_floats *)&sums[part] += *(const loose_term_floats *)&terms[part];
    *(two_floats *)rest += *(const two_floats *)&terms[8];
}

INLINE void add_measured_runs(const uint16_t *word, const uint16_t *end,
                              const angsfs_error_terms_t *table, float (*sums)[8], float (*rest)[2])
{
    const uint16_t *rows = table->rows;
    const float *all_terms = table->terms;
    while (word < end) {
        const size_t site = *word & 255, length = *word >> 8;
        word++;
        if (!length)
            rows = table->rows + site * ANGSFS_CELLS;
        _Pragma("GCC unroll 4") for (size_t i = 0; i < length; i++) {
            const size_t row = rows[word[i] >> ANGSFS_CELL_SHIFT];
            add_terms(all_terms + (row * 8 + (word[i] & 7)) * ANGSFS_GENOTYPES, sums[site + i],
                      rest[site + i]);
        }
        word += length;
    }
}

INLINE void add_bias(const uint16_t *word, const uint16_t *end, const float *all_terms,
                     const uint8_t *reference, float (*sums)[8], float (*rest)[2])
{
    const float *terms = all_terms;
    while (word < end) {
        const size_t site = *word & 255, length = *word >> 8;
        word++;
        if (!length)
            terms = all_terms + site * 5 * 4 * ANGSFS_GENOTYPES;
        for (size_t i = 0; i < length; i++) {
            const size_t known = word[i] ? reference[site + i] : 4;
            add_terms(terms + (known * 4 + (word[i] & 3)) * ANGSFS_GENOTYPES, sums[site + i],
                      rest[site + i]);
        }
        word += length;
    }
}

/* Writes one sample's first n_sites sites to the tile, and clears their sums. */
INLINE void write_measured(float (*sums)[8], float (*rest)[2], size_t n_sites, size_t n_samples,
                           float *sample)
{
    for (size_t site = 0; site < n_sites; site += LANES) {
        floats genotypes[ANGSFS_GENOTYPES];
        take_transposed((floats *)sums[site], 3, genotypes);
        take_transposed((floats *)rest[site], 1, genotypes + 8);
        store_below_top(genotypes, sample + tile_offset(n_samples, site));
    }
}

/* `favoured` has the reference's base at each site where the bias applies, and 4 at the others. */
KERNEL void kernel_tile_recalibrated(const angsfs_rated_reads_t *reads, const uint8_t *favoured,
                                     size_t index, float *tile)
{
    _Alignas(64) float sums[ANGSFS_TILE][8] = {{0}}, rest[ANGSFS_TILE][2] = {{0}};
    for (size_t sample = 0; sample < reads->n_samples; sample++) {
        prefetch_soon(reads->piles, sample, reads->n_samples, index);
        const angsfs_pile_t *pile = &reads->piles[sample];
        const uint16_t *first = pile->words + pile->tile_starts[index];
        const uint16_t *end = pile->words + pile->tile_starts[index + 1];
        add_measured_runs(first, end, &reads->terms[sample], sums, rest);
        if (favoured && reads->terms[sample].bias)
            add_bias(first, end, reads->terms[sample].bias, favoured, sums, rest);
        write_measured(sums, rest, ANGSFS_TILE, reads->n_samples, tile + sample * SAMPLE_STRIDE);
    }
}

/* Writes a sample's sums at one site, in the order in which its tile adds them. */
INLINE void sum_site(const angsfs_rated_reads_t *reads, size_t sample, size_t site, size_t favoured,
                     float *sums, float *rest)
{
    const angsfs_pile_t *pile = &reads->piles[sample];
    const angsfs_error_terms_t *table = &reads->terms[sample];
    const uint16_t *first = pile->words + pile->tile_starts[site / ANGSFS_TILE], *run;
    const uint16_t *end = pile->words + pile->tile_starts[site / ANGSFS_TILE + 1];
    _Alignas(32) float own[8] = {0}, own_rest[2] = {0};
    size_t library = 0;
    for (run = first; run < end; run += 1 + (*run >> 8)) {
        const size_t word = word_at(run, site % ANGSFS_TILE);
        library = *run >> 8 ? library : *run;
        const size_t row = table->rows[library * ANGSFS_CELLS + (word >> ANGSFS_CELL_SHIFT)];
        add_terms(table->terms + (row * 8 + (word & 7)) * ANGSFS_GENOTYPES, own, own_rest);
    }
    for (run = first, library = 0; favoured < 4 && table->bias && run < end;
         run += 1 + (*run >> 8)) {
        const size_t word = word_at(run, site % ANGSFS_TILE);
        library = *run >> 8 ? library : *run;
        const size_t known = library * 5 + (word ? favoured : 4);
        add_terms(table->bias + (known * 4 + (word & 3)) * ANGSFS_GENOTYPES, own, own_rest);
    }
    memcpy(sums, own, sizeof own);
    memcpy(rest, own_rest, sizeof own_rest);
}

KERNEL void kernel_tile_of_sites(const angsfs_rated_reads_t *reads, const int64_t *sites,
                                 const uint8_t *favoured, size_t n_sites, float *tile)
{
    _Alignas(64) float sums[ANGSFS_TILE][8] = {{0}}, rest[ANGSFS_TILE][2] = {{0}};
    for (size_t sample = 0; sample < reads->n_samples; sample++) {
        for (size_t i = 0; i < n_sites; i++)
            sum_site(reads, sample, (size_t)sites[i], favoured[i], sums[i], rest[i]);
        write_measured(sums, rest, (n_sites + ANGSFS_GROUP - 1) / ANGSFS_GROUP * ANGSFS_GROUP,
                       reads->n_samples, tile + sample * SAMPLE_STRIDE);
    }
}
