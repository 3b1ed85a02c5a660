/* The samtools model at the sites where all of a sample's bases agree, as most do. */

typedef uint16_t half_ints __attribute__((vector_size(2 * LANES), may_alias));

/* An insertion sort at all sites together, without a branch on any. Returns the layers in use. */
INLINE size_t insert_run(angsfs_layers_t *restrict layers, size_t n_layers,
                         const uint16_t *restrict run)
{
    _Alignas(64) uint16_t carried[ANGSFS_TILE] = {0}, left = 0;
    memcpy(carried + (*run & 255), run + 1, (*run >> 8) * sizeof *run);
    for (size_t site = 0; site < ANGSFS_TILE; site++)
        layers->depths[site] += carried[site] != 0;
    for (size_t k = 0; k < n_layers; k++)
        for (size_t site = 0; site < ANGSFS_TILE; site++) {
            const uint16_t held = layers->words[k][site], word = carried[site];
            layers->words[k][site] = MAX(held, word);
            carried[site] = MIN(held, word);
        }
    for (size_t site = 0; site < ANGSFS_TILE; site++)
        left |= carried[site];
    if (left && n_layers < SORTED_AT_ONCE)
        memcpy(layers->words[n_layers++], carried, sizeof carried);
    return n_layers;
}

INLINE ints layer_words(const angsfs_layers_t *layers, size_t k, size_t site)
{
    return __builtin_convertvector(*(const half_ints *)&layers->words[k][site], ints);
}

/* Returns a mask of the lanes that it cannot do. */
INLINE ints write_agreeing(const angsfs_layers_t *layers, size_t site, const float *costs,
                           float *out)
{
    const ints all_depths = *(const ints *)&layers->depths[site];
    ints others = all_depths > SORTED_AT_ONCE, bases = {0};
    const ints depths = all_depths & ~others, table = COSTS_BEFORE(depths);
    int32_t deepest = 0;
    for (int lane = 0; lane < LANES; lane++)
        deepest = MAX(deepest, depths[lane]);
    if (deepest)
        bases = layer_words(layers, 0, site) & 3;

    floats against = {0}, forward = splat((float)(1 - LEAST_WEIGHT)), reverse = forward;
    for (int32_t k = 0; k < deepest; k++) {
        const ints words = layer_words(layers, (size_t)k, site), has_base = depths > k;
        const ints at = (table + (words >> ANGSFS_QUALITY_SHIFT) * depths + k) & has_base;
        const ints is_reverse = (words & 4) != 0;
        const floats weight = choose(is_reverse, reverse, forward);
        against += (weight + (float)LEAST_WEIGHT) * gather(costs, at);
        reverse = choose(is_reverse, weight * (float)WEIGHT_DECAY, reverse);
        forward = choose(is_reverse, forward, weight * (float)WEIGHT_DECAY);
        others |= has_base & ((words & 3) != bases);
    }
    const floats het = __builtin_convertvector(-depths, floats) * (float)(M_LN2 * ROUNDED_NAT);
    UNROLL for (int a = 0; a < 4; a++)
        UNROLL for (int b = a; b < 4; b++, out += ANGSFS_GROUP)
            store(out, choose((bases == a) | (bases == b), a == b ? splat(0) : het, 0 - against));
    return others;
}

/* `costs` starts with a 0. Returns a bit for each site that is left to do from the layers. */
KERNEL uint64_t kernel_agreeing_sites(const uint16_t *run, const uint16_t *end, const float *costs,
                                      size_t n_samples, angsfs_layers_t *layers, float *sample)
{
    memset(layers->depths, 0, sizeof layers->depths);
    for (size_t n_layers = 0; run < end; run += 1 + (*run >> 8))
        n_layers = insert_run(layers, n_layers, run);
    uint64_t left = 0;
    for (size_t site = 0; site < ANGSFS_TILE; site += LANES) {
        ints others = write_agreeing(layers, site, costs, sample + tile_offset(n_samples, site));
        if (any(others))
            for (size_t lane = 0; lane < LANES; lane++)
                left |= (uint64_t)(others[lane] & 1) << (site + lane);
    }
    return left;
}
