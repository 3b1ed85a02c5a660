/* Makes, merges and counts the words of a pile, many at a time. */

#define WORD_LANES (2 * LANES)
typedef int16_t shorts __attribute__((vector_size(2 * WORD_LANES)));
typedef uint16_t pile_words __attribute__((vector_size(2 * WORD_LANES)));

INLINE shorts lane_numbers(void)
{
    shorts lanes;
    for (int lane = 0; lane < WORD_LANES; lane++)
        lanes[lane] = (int16_t)lane;
    return lanes;
}

INLINE shorts lanes_below(size_t n) { return lane_numbers() < (int16_t)MIN(n, WORD_LANES); }

INLINE uint32_t count_of(shorts counts)
{
    uint16_t total = 0;
    for (int lane = 0; lane < WORD_LANES; lane++)
        total += (uint16_t)counts[lane];
    return total;
}

INLINE shorts widen_bytes(const uint8_t *bytes)
{
#ifdef NATIVE_WIDEN_BYTES
    return (shorts)NATIVE_WIDEN_BYTES(bytes);
#else
    shorts wide;
    for (size_t lane = 0; lane < WORD_LANES; lane++)
        wide[lane] = bytes[lane];
    return wide;
#endif
}

INLINE ints widen_bytes_twice(const uint8_t *bytes)
{
#ifdef NATIVE_WIDEN_BYTES_TWICE
    return (ints)NATIVE_WIDEN_BYTES_TWICE(bytes);
#else
    ints wide;
    for (size_t lane = 0; lane < LANES; lane++)
        wide[lane] = bytes[lane];
    return wide;
#endif
}

/* BAM's codes, of which A, C, G and T are 1, 2, 4 and 8. */
INLINE shorts unpack_codes(const uint8_t *packed, size_t first)
{
    const ints bytes = widen_bytes_twice(packed + first / 2);
    return (shorts)(first % 2 ? (bytes & 15) | widen_bytes_twice(packed + first / 2 + 1) >> 4 << 16
                              : bytes >> 4 | (bytes & 15) << 16);
}

INLINE shorts choose_shorts(shorts mask, shorts yes, shorts no)
{
    return (mask & yes) | (~mask & no);
}

/* The places of the words from number `first` on, of `length` in all. Clears those lanes of
 * `is_used` that are dropped. */
INLINE shorts find_places(const angsfs_placing_t *placing, size_t first, size_t length,
                          shorts *is_used)
{
    const shorts at = lane_numbers() + (int16_t)first;
    const shorts cycles = choose_shorts((shorts){0} - (int16_t)placing->is_reverse,
                                        (int16_t)(length - 1) - at, at);
    const shorts distances = (placing->last - cycles) & (cycles < placing->last);
    shorts places;
    memcpy(&places, placing->by_cycle + first, sizeof places);
    places = choose_shorts(cycles >= placing->first_far,
                           (distances + ANGSFS_END_PLACES) << ANGSFS_CELL_SHIFT, places);
    for (size_t i = 0; i < placing->n_moves; i++) {
        const angsfs_move_t *move = &placing->moves[i];
        const shorts is_in = (at >= move->from) & (at < move->to);
        places = choose_shorts(is_in & (places >= move->least), (shorts){0} + move->place, places);
        *is_used &= ~is_in | move->keeps;
    }
    return places;
}

/* Without a `placing`, the words have only qualities. */
KERNEL angsfs_base_counts_t kernel_make_words(const uint8_t *packed, const uint8_t *qualities,
                                              size_t first, size_t length, uint8_t min_quality,
                                              const angsfs_placing_t *placing, uint16_t *words)
{
    shorts used = {0}, passed = {0}, ambiguous = {0}, equals_signs = {0};
    for (size_t i = 0; i < length; i += WORD_LANES) {
        const shorts code = unpack_codes(packed, first + i), is_in = lanes_below(length - i);
        const shorts quality = widen_bytes(qualities + first + i);
        const shorts is_plain = (code & (code - 1)) == 0;
        shorts is_used = is_in & is_plain & (quality >= (int16_t)min_quality), word = quality << 2;
        passed -= is_used;
        if (placing) {
            const shorts cell = (quality | (quality >= ANGSFS_QUALITIES)) & (ANGSFS_QUALITIES - 1);
            word = (shorts)((pile_words)cell << ANGSFS_QUALITY_SHIFT | placing->flags) |
                   find_places(placing, i, length, &is_used);
        }
        word = (word | ((code >> 1) - (code >> 3))) & is_used;
        memcpy(words + i, &word, sizeof word);
        used -= is_used;
        ambiguous -= is_in & ~is_plain;
        equals_signs -= is_in & (code == 0);
    }
    const uint32_t n_used = count_of(used);
    if (!any((ints)((passed - used) | ambiguous | equals_signs)))
        return (angsfs_base_counts_t){n_used, 0, 0, 0};
    return (angsfs_base_counts_t){n_used, count_of(passed) - n_used, count_of(ambiguous),
                                  count_of(equals_signs)};
}

INLINE pile_words choose_words(shorts mask, pile_words yes, pile_words no)
{
    return ((pile_words)mask & yes) | (~(pile_words)mask & no);
}

/* Keeps the better base. If the two differ one is an error, and the odds on which it is are the
 * difference of their qualities, which must pass the filter too. */
KERNEL uint64_t kernel_merge_mates(uint16_t *first, uint16_t *second, size_t length,
                                   uint16_t min_quality, uint16_t shift)
{
    uint64_t n_dropped = 0;
    for (size_t i = 0; i < length; i += WORD_LANES) {
        pile_words a, b;
        memcpy(&a, first + i, sizeof a);
        memcpy(&b, second + i, sizeof b);
        const shorts both = lanes_below(length - i) & (a != 0) & (b != 0);
        const pile_words better = choose_words(a > b, a, b), worse = choose_words(a > b, b, a);
        const pile_words odds = (better >> shift) - (worse >> shift);
        const pile_words doubted = (odds << shift | (better & (uint16_t)((1 << shift) - 1))) &
                                   (pile_words)(odds >= min_quality);
        const pile_words kept = choose_words(((a ^ b) & 3) != 0, doubted, better);
        n_dropped += count_of(-both - (both & (kept == 0)));
        a = choose_words(both, kept, a);
        memcpy(first + i, &a, sizeof a);
        b &= ~(pile_words)both;
        memcpy(second + i, &b, sizeof b);
    }
    return n_dropped;
}

#define TILE_PARTS (ANGSFS_TILE / WORD_LANES)
#define RUNS_AT_ONCE (INT16_MAX / ANGSFS_TILE) /* whose bases a short can count */

/* A run's words at one part of its tile, and 0 beside the run. `is_in` gets where it lies. */
INLINE shorts load_part(const uint16_t *run, size_t part, shorts *is_in)
{
    const size_t first = *run % ANGSFS_TILE;
    const pile_words offsets = (pile_words)lane_numbers() + (uint16_t)(part * WORD_LANES - first);
    shorts words;
    memcpy(&words, run + 1 - first + part * WORD_LANES, sizeof words);
    *is_in = offsets < (uint16_t)(*run >> 8);
    return words & *is_in;
}

/* Of a tile's sites: the bases, those that are used, and those with the low bit, the high bit and
 * both set. */
typedef struct {
    shorts all[TILE_PARTS], used[TILE_PARTS], low[TILE_PARTS], high[TILE_PARTS], both[TILE_PARTS];
} bit_counts_t;

INLINE void take_bit_counts(bit_counts_t counts, uint32_t *by_site, size_t stride)
{
    uint16_t by_base[5][ANGSFS_TILE];
    UNROLL for (int part = 0; part < TILE_PARTS; part++) {
        const shorts t = counts.both[part], c = counts.low[part] - t, g = counts.high[part] - t;
        const shorts bases[5] = {counts.used[part] - c - g - t, c, g, t, counts.all[part]};
        UNROLL for (int base = 0; base < 5; base++)
            memcpy(&by_base[base][part * WORD_LANES], &bases[base], sizeof t);
    }
    for (size_t base = 0; base < 5; base++)
        for (size_t site = 0; site < ANGSFS_TILE; site++)
            by_site[base * stride + site] += by_base[base][site];
}

KERNEL void kernel_count_bases(const angsfs_pile_t *piles, size_t n_samples, size_t index,
                               uint32_t *by_site, size_t stride, int64_t *by_sample)
{
    bit_counts_t counts = {0};
    size_t n_runs = 0;
    for (size_t sample = 0; sample < n_samples; sample++) {
        const uint16_t *run = piles[sample].words + piles[sample].tile_starts[index];
        const uint16_t *end = piles[sample].words + piles[sample].tile_starts[index + 1];
        while (run < end) {
            shorts own = {0};
            for (; run < end && n_runs < RUNS_AT_ONCE; run += 1 + (*run >> 8), n_runs++) {
                __builtin_prefetch(run + PREFETCHED_WORDS);
                __builtin_prefetch(run + PREFETCHED_WORDS + 32);
                UNROLL for (size_t part = 0; part < TILE_PARTS; part++) {
                    shorts is_in;
                    const shorts words = load_part(run, part, &is_in);
                    own -= words != 0;
                    counts.all[part] -= is_in;
                    counts.used[part] -= words != 0;
                    counts.low[part] += words & 1;
                    counts.high[part] += words >> 1 & 1;
                    counts.both[part] += words & words >> 1 & 1;
                }
            }
            if (by_sample)
                by_sample[sample] += count_of(own);
            if (n_runs == RUNS_AT_ONCE) {
                take_bit_counts(counts, by_site, stride);
                counts = (bit_counts_t){0};
                n_runs = 0;
            }
        }
    }
    take_bit_counts(counts, by_site, stride);
}

KERNEL void kernel_count_alleles(const angsfs_pile_t *piles, size_t n_samples, size_t index,
                                 const angsfs_tile_alleles_t *alleles, uint32_t (*counts)[2][2])
{
    shorts wanted[2][TILE_PARTS];
    memcpy(wanted, alleles->bases, sizeof wanted);
    for (size_t sample = 0; sample < n_samples; sample++, counts += alleles->n_sites) {
        const uint16_t *run = piles[sample].words + piles[sample].tile_starts[index];
        const uint16_t *end = piles[sample].words + piles[sample].tile_starts[index + 1];
        memset(counts, 0, alleles->n_sites * sizeof *counts);
        while (run < end) {
            /* The high byte of each counts the reverse reads, and the low one the forward. */
            pile_words own[2][TILE_PARTS] = {{{0}}};
            for (int n_runs = 0; run < end && n_runs < UINT8_MAX; run += 1 + (*run >> 8), n_runs++)
                UNROLL for (size_t part = 0; part < TILE_PARTS; part++) {
                    shorts is_in;
                    const shorts words = load_part(run, part, &is_in);
                    const shorts one = ((((words & 4) != 0) & 255) + 1) & (words != 0);
                    UNROLL for (int allele = 0; allele < 2; allele++)
                        own[allele][part] +=
                            (pile_words)(one & ((words & 3) == wanted[allele][part]));
                }
            uint16_t by_site[2][ANGSFS_TILE];
            memcpy(by_site, own, sizeof own);
            for (size_t i = 0; i < alleles->n_sites; i++)
                UNROLL for (int allele = 0; allele < 2; allele++) {
                    counts[i][allele][0] += by_site[allele][alleles->sites[i]] & 255;
                    counts[i][allele][1] += by_site[allele][alleles->sites[i]] >> 8;
                }
        }
    }
}
