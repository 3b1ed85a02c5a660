/* The records of ANGSD's .saf.gz: ln h as float32, after a first bin and a length in version 4. */
#include <float.h>
#include <math.h>
#include <string.h>

#include "base/backend.h"
#include "base/support.h"
#include "saf/saf.h"

#define LOG_SMALLEST_FLOAT (-87.0f)

static float as_float(uint32_t word)
{
    float value;
    memcpy(&value, &word, sizeof value);
    return value;
}

/* Appends ln h with its maximum shifted to 0, less the ends that would be 0 as floats. */
static int add_record(angsfs_band_list_t *bands, const uint32_t *logs, size_t first, size_t length)
{
    float top = -HUGE_VALF;
    bool valid = true;
    for (size_t x = 0; x < length; x++) {
        valid &= as_float(logs[x]) <= FLT_MAX;
        top = MAX(top, as_float(logs[x]));
    }
    if (!valid || top < -FLT_MAX)
        return ANGSFS_ERR_BAND;
    for (; as_float(logs[0]) - top < LOG_SMALLEST_FLOAT; logs++, first++)
        length--;
    while (as_float(logs[length - 1]) - top < LOG_SMALLEST_FLOAT)
        length--;
    float *values = angsfs_band_list_add(bands, (int64_t)bands->n_sites, first, length);
    if (!values)
        return ANGSFS_ERR_NO_MEMORY;
    for (size_t x = 0; x < length; x++)
        values[x] = as_float(logs[x]) - top;
    return 0;
}

int angsfs_angsd_parse(const uint32_t *words, size_t n_words, int version, size_t n_bins,
                       size_t max_sites, angsfs_band_list_t *bands, size_t *n_used)
{
    const size_t lead = version == 4 ? 2 : 0, old_values = bands->n_values;
    size_t at = 0;
    for (size_t site = 0; site < max_sites && at + lead <= n_words; site++) {
        size_t first = lead ? words[at] : 0, length = lead ? words[at + 1] : n_bins;
        if (length == 0 || first + length > n_bins)
            return ANGSFS_ERR_BAND;
        if (at + lead + length > n_words)
            break;
        int error = add_record(bands, words + at + lead, first, length);
        if (error)
            return error;
        at += lead + length;
    }
    if (bands->n_values > old_values)
        angsfs_backend->exp_in_place(bands->values + old_values, bands->n_values - old_values);
    *n_used = at;
    return 0;
}

void angsfs_angsd_format(const angsfs_bands_t *bands, uint32_t *words)
{
    /* The logarithms are taken together at the end of `words`, and each site's move forward. */
    const size_t n_values = (size_t)bands->starts[bands->n_sites];
    float *logs = memcpy(words + 2 * bands->n_sites, bands->values, n_values * sizeof *logs);
    angsfs_backend->log_in_place(logs, n_values);
    for (size_t i = 0; i < n_values; i++)
        logs[i] = logs[i] > LOG_ZERO ? logs[i] : -HUGE_VALF;
    for (size_t site = 0; site < bands->n_sites; site++) {
        const size_t length = (size_t)(bands->starts[site + 1] - bands->starts[site]);
        const uint32_t lead[2] = {(uint32_t)bands->first[site], (uint32_t)length};
        memcpy(words, lead, sizeof lead);
        memmove(words + 2, logs + bands->starts[site], length * sizeof *logs);
        words += 2 + length;
    }
}
