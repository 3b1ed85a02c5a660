/* Bands made from other bands. */
#include <string.h>

#include "base/support.h"
#include "saf/saf.h"

void angsfs_bands_take(const angsfs_bands_t *bands, const int64_t *sites, size_t n_sites,
                       float *values)
{
    for (size_t i = 0; i < n_sites; i++) {
        size_t length = (size_t)(bands->starts[sites[i] + 1] - bands->starts[sites[i]]);
        memcpy(values, bands->values + bands->starts[sites[i]], length * sizeof *values);
        values += length;
    }
}

int angsfs_bands_coarsen(const angsfs_bands_t *bands, const int32_t *knots, const float *weights,
                         angsfs_band_list_t *coarse)
{
    for (size_t site = 0; site < bands->n_sites; site++) {
        const float *h = bands->values + bands->starts[site];
        size_t first = (size_t)bands->first[site];
        size_t last = first + (size_t)(bands->starts[site + 1] - bands->starts[site]) - 1;
        size_t length = (size_t)(knots[last] - knots[first]) + 1 + (weights[2 * last + 1] > 0);
        float *values = angsfs_band_list_add(coarse, (int64_t)site, (size_t)knots[first], length);
        if (!values)
            return ANGSFS_ERR_NO_MEMORY;
        float below = 0, above = 0;
        for (size_t x = first; x <= last; x++, h++) {
            if (x > first && knots[x] > knots[x - 1]) {
                *values++ = below;
                below = above;
                above = 0;
            }
            below += weights[2 * x] * *h;
            above += weights[2 * x + 1] * *h;
        }
        values[0] = below;
        if (weights[2 * last + 1] > 0)
            values[1] = above;
    }
    return 0;
}
