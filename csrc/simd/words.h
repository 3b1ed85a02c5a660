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

/* BAM's codes, of which A, C, G and T are 1, 2, 4 and 8. */
INLINE shorts unpack_codes(const uint8_t *packed, size_t first)
{
    ints bytes, next;
    for (size_t lane = 0; lane < LANES; lane++) {
        bytes[lane] = packed[first / 2 + lane];
        next[lane] = packed[first / 2 + lane + 1];
    }
    return (shorts)(first % 2 ? (bytes & 15) | next >> 4 << 16 : bytes >> 4 | (bytes & 15) << 16);
}

KERNEL angsfs_base_counts_t kernel_make_words(const uint8_t *packed, const uint8_t *qualities,
                                              size_t first, size_t length, uint8_t min_quality,
                                              uint16_t *words)
{
    shorts used = {0}, plain = {0}, equals_signs = {0};
    for (size_t i = 0; i < length; i += WORD_LANES) {
        const shorts code = unpack_codes(packed, first + i), is_in = lanes_below(length - i);
        shorts quality;
        for (size_t lane = 0; lane < WORD_LANES; lane++)
            quality[lane] = qualities[first + i + lane];
        const shorts is_plain = is_in & ((code & (code - 1)) == 0);
        const shorts is_used = is_plain & (quality >= (int16_t)min_quality);
        const shorts word = (quality << 2 | ((code >> 1) - (code >> 3))) & is_used;
        memcpy(words + i, &word, sizeof word);
        used -= is_used;
        plain -= is_plain;
        equals_signs -= is_in & (code == 0);
    }
    return (angsfs_base_counts_t){count_of(used), (uint32_t)length - count_of(plain),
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

/* Of a tile's sites: the used bases, and those with the low bit, the high bit and both set. */
typedef struct {
    shorts used[TILE_PARTS], low[TILE_PARTS], high[TILE_PARTS], both[TILE_PARTS];
} bit_counts_t;

INLINE void take_bit_counts(bit_counts_t counts, uint32_t *by_site, size_t stride)
{
    uint16_t by_base[4][ANGSFS_TILE];
    UNROLL for (int part = 0; part < TILE_PARTS; part++) {
        const shorts t = counts.both[part], c = counts.low[part] - t, g = counts.high[part] - t;
        const shorts bases[4] = {counts.used[part] - c - g - t, c, g, t};
        UNROLL for (int base = 0; base < 4; base++)
            memcpy(&by_base[base][part * WORD_LANES], &bases[base], sizeof t);
    }
    for (size_t base = 0; base < 4; base++)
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
                const size_t first = *run % ANGSFS_TILE, last = first + (*run >> 8);
                __builtin_prefetch(run + PREFETCHED_WORDS);
                __builtin_prefetch(run + PREFETCHED_WORDS + 32);
                UNROLL for (size_t part = 0; part < TILE_PARTS; part++) {
                    const shorts sites = lane_numbers() + (int16_t)(part * WORD_LANES);
                    shorts words;
                    memcpy(&words, run + 1 - first + part * WORD_LANES, sizeof words);
                    words &= (sites >= (int16_t)first) & (sites < (int16_t)last);
                    own -= words != 0;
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
