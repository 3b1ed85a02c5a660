/* Nearly all sites have an h that peaks at an end. They are almost alike, and a spectrum's
 * likelihood is almost linear in them, so one mean h can stand for many. */
#include "base/backend.h"
#include "base/support.h"
#include "saf/saf.h"

#define BATCH 1024

void angsfs_bands_pool_keys(const angsfs_bands_t *bands, size_t n_bins, const int64_t *sites,
                            size_t n_sites, const int *precision, bool follows, int64_t *keys)
{
    angsfs_backend->pool_keys(bands, n_bins, sites, n_sites, precision, follows, keys);
}

static int32_t *find_slot(int32_t *slots, int n_bits, const int64_t *distinct, int64_t key)
{
    size_t slot = (size_t)((uint64_t)key * 0x9e3779b97f4a7c15u >> (64 - n_bits));
    while (slots[slot] && distinct[slots[slot] - 1] != key)
        slot = (slot + 1) & (((size_t)1 << n_bits) - 1);
    return &slots[slot];
}

int64_t angsfs_pools_number(const int64_t *keys, size_t n_sites, int32_t *pools, int64_t *distinct)
{
    int n_bits = 11, n_pools = 0; /* the table grows as it fills, so it mostly stays in the cache */
    int32_t *slots = calloc((size_t)1 << n_bits, sizeof *slots); /* a number + 1 */
    for (size_t i = 0; i < n_sites && slots; i++) {
        pools[i] = -1;
        if (keys[i] < 0)
            continue;
        int32_t *slot = find_slot(slots, n_bits, distinct, keys[i]);
        if (!*slot) {
            distinct[n_pools] = keys[i];
            *slot = ++n_pools;
        }
        pools[i] = *slot - 1;
        if (n_pools >> (n_bits - 3)) {
            free(slots);
            slots = calloc((size_t)1 << (n_bits += 2), sizeof *slots);
            for (int pool = 0; slots && pool < n_pools; pool++)
                *find_slot(slots, n_bits, distinct, distinct[pool]) = pool + 1;
        }
    }
    const bool has_failed = !slots;
    free(slots);
    return has_failed ? ANGSFS_ERR_NO_MEMORY : n_pools;
}

void angsfs_pools_add(const angsfs_bands_t *bands, const int64_t *sites, const int32_t *pools,
                      size_t n_sites, size_t width, int64_t *sums, int64_t *squares)
{
    angsfs_backend->add_to_pools(bands, sites, pools, n_sites, width, sums, squares);
}

void angsfs_values_pack(const float *values, size_t n, uint16_t *codes)
{
    for (size_t first = 0; first < n; first += BATCH) {
        float logs[BATCH];
        const size_t size = MIN(n - first, BATCH);
        angsfs_backend->log_in_place(memcpy(logs, values + first, size * sizeof *logs), size);
        for (size_t i = 0; i < size; i++) {
            const int32_t code = (int32_t)(0.5f - logs[i] * ANGSFS_STEPS_PER_NAT);
            codes[first + i] = (uint16_t)MIN(MAX(code, 0), UINT16_MAX);
        }
    }
}

void angsfs_values_unpack(const uint16_t *codes, size_t n, float *values)
{
    angsfs_backend->unpack_values(codes, n, values);
}
