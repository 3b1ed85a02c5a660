/* Nearly all sites have an h that peaks at an end. They are almost alike, and a spectrum's
 * likelihood is almost linear in them, so one mean h can stand for many. */
#include "base/backend.h"
#include "base/support.h"
#include "saf/saf.h"

#define LONGEST_QUIET_BAND 2048
#define BATCH 1024

/* The bits of a float rise almost as its logarithm does. There are 8 steps to a doubling. */
static inline uint32_t step_of(float value, float least, uint32_t n_steps, int precision)
{
    uint32_t bits, least_bits;
    value = value > least ? value : least;
    memcpy(&bits, &value, sizeof bits);
    memcpy(&least_bits, &least, sizeof bits);
    return MIN((bits - least_bits) >> 20, n_steps - 1) >> (3 - precision);
}

void angsfs_bands_pool_keys(const angsfs_bands_t *bands, size_t n_bins, const int64_t *sites,
                            size_t n_sites, const int *precision, bool follows, int64_t *keys)
{
    const float *end = bands->values + bands->starts[bands->n_sites];
    for (size_t i = 0; i < n_sites; i++) {
        if (keys[i] < 0)
            continue;
        const int64_t start = bands->starts[sites[i]], n = bands->starts[sites[i] + 1] - start;
        const int64_t first = bands->first[sites[i]];
        const float *h = bands->values + start;
        const bool at_top = first > 0 || h[0] < 1;
        const float *peak = at_top ? h + n - 1 : h;
        const int onward = at_top ? -1 : 1;
        const bool is_opposed = follows && at_top == !(keys[i] & ANGSFS_POOL_AT_TOP);
        if (is_opposed || *peak != 1 || (at_top && first + n != (int64_t)n_bins) ||
            n > LONGEST_QUIET_BAND ||
            !angsfs_backend->never_rises(h + at_top, h + !at_top, n - 1, end)) {
            keys[i] = -1;
            continue;
        }
        const float h1 = n > 1 ? peak[onward] : 0, h2 = n > 2 ? peak[2 * onward] : 0;
        const uint32_t fall = step_of(h1 / (1.001f - h1), 0x1p-9f, 128, precision[0]);
        const uint32_t bend = step_of(h2 / (h1 * h1 + 1e-6f), 0x1p-5f, 64, precision[1]);
        keys[i] = keys[i] << ANGSFS_POOL_KEY_BITS | fall << 8 | bend << 2 |
                  (at_top ? ANGSFS_POOL_AT_TOP : 0) | 1;
    }
}

int64_t angsfs_pools_number(const int64_t *keys, size_t n_sites, int32_t *pools, int64_t *distinct)
{
    int n_bits = 4;
    while ((size_t)1 << n_bits < 2 * n_sites)
        n_bits++;
    int32_t *slots = calloc((size_t)1 << n_bits, sizeof *slots), n_pools = 0; /* a number + 1 */
    if (!slots)
        return ANGSFS_ERR_NO_MEMORY;
    for (size_t i = 0; i < n_sites; i++) {
        pools[i] = -1;
        if (keys[i] < 0)
            continue;
        size_t slot = (size_t)((uint64_t)keys[i] * 0x9e3779b97f4a7c15u >> (64 - n_bits));
        while (slots[slot] && distinct[slots[slot] - 1] != keys[i])
            slot = (slot + 1) & (((size_t)1 << n_bits) - 1);
        if (!slots[slot]) {
            distinct[n_pools] = keys[i];
            slots[slot] = ++n_pools;
        }
        pools[i] = slots[slot] - 1;
    }
    free(slots);
    return n_pools;
}

void angsfs_pools_add(const angsfs_bands_t *bands, const int64_t *sites, const int32_t *pools,
                      size_t n_sites, size_t width, int64_t *sums, int64_t *squares)
{
    float reciprocals[LONGEST_QUIET_BAND] = {0}, reversed[LONGEST_QUIET_BAND];
    for (size_t x = 1; x < MIN(width, LONGEST_QUIET_BAND); x++)
        reciprocals[x] = 1 / (float)x;
    for (size_t i = 0; i < n_sites; i++) {
        if (pools[i] < 0)
            continue;
        const int64_t start = bands->starts[sites[i]], n = bands->starts[sites[i] + 1] - start;
        const float *h = bands->values + start, *end = bands->values + bands->starts[bands->n_sites];
        if (bands->first[sites[i]] > 0 || h[0] < 1) {
            for (int64_t x = 0; x < n; x++)
                reversed[x] = h[n - 1 - x];
            h = reversed;
            end = reversed + n;
        }
        const float tail =
            angsfs_backend->add_to_pool(h, n, end, reciprocals, sums + (size_t)pools[i] * width);
        squares[pools[i]] += (int64_t)(tail * tail * ANGSFS_POOL_UNIT + 0.5f);
    }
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
