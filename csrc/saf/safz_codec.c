/* The coding of values in a .safz block. ln h is close to a parabola, so its second differences
 * along a band are small numbers, whose high bytes compress to nothing. */
#include "base/backend.h"
#include "base/support.h"
#include "saf/saf.h"

#define STEPS_PER_NAT 2048
#define CODE_OF_ZERO (128 * STEPS_PER_NAT) /* e^-128 is below every float */
#define BATCH 1024

void angsfs_bands_encode(const angsfs_bands_t *bands, uint8_t *planes)
{
    const size_t n_values = (size_t)bands->starts[bands->n_sites];
    float logs[BATCH];
    for (size_t site = 0, i = 0; site < bands->n_sites; site++) {
        int32_t last = 0, slope = 0;
        for (size_t start = i; i < (size_t)bands->starts[site + 1]; i++) {
            if (i % BATCH == 0) {
                size_t n = MIN(n_values - i, BATCH);
                for (size_t k = 0; k < n; k++)
                    logs[k] = bands->values[i + k];
                angsfs_backend->log_in_place(logs, n);
            }
            int32_t code = MIN((int32_t)(0.5f - logs[i % BATCH] * STEPS_PER_NAT), CODE_OF_ZERO);
            int32_t residual = code - last - slope;
            slope = i == start ? 0 : code - last;
            last = code;
            uint32_t zigzag = residual < 0 ? ~((uint32_t)residual << 1) : (uint32_t)residual << 1;
            for (size_t plane = 0; plane < ANGSFS_CODE_BYTES; plane++)
                planes[plane * n_values + i] = (uint8_t)(zigzag >> 8 * plane);
        }
    }
}

int angsfs_bands_decode(const uint8_t *planes, const int64_t *starts, size_t n_sites,
                        float *values)
{
    const size_t n_values = (size_t)starts[n_sites];
    for (size_t site = 0, i = 0; site < n_sites; site++) {
        int32_t last = 0, slope = 0, least = CODE_OF_ZERO;
        for (size_t start = i; i < (size_t)starts[site + 1]; i++) {
            int32_t zigzag = planes[i] | planes[n_values + i] << 8 | planes[2 * n_values + i] << 16;
            int32_t code = last + slope + ((zigzag >> 1) ^ -(zigzag & 1));
            if ((uint32_t)code > CODE_OF_ZERO)
                return ANGSFS_ERR_BAND;
            slope = i == start ? 0 : code - last;
            last = code;
            least = MIN(least, code);
            values[i] = (float)code * (-1.0f / STEPS_PER_NAT);
        }
        if (least != 0)
            return ANGSFS_ERR_BAND;
    }
    angsfs_backend->exp_in_place(values, n_values);
    return 0;
}
