/* A SAF as a table. printf would take ten times as long. */
#include <math.h>
#include <string.h>

#include "base/support.h"
#include "saf/saf.h"

static char *print_digits(char *text, uint64_t number, int least_digits)
{
    char digits[20];
    int n = 0;
    for (; number || n < least_digits; number /= 10)
        digits[n++] = (char)('0' + number % 10);
    while (n)
        *text++ = digits[--n];
    return text;
}

static char *print_log(char *text, float value)
{
    if (!(value > 0))
        return (char *)memcpy(text, "-inf", 4) + 4;
    uint64_t units = (uint64_t)(0.5f - 1e4f * logf(MIN(value, 1.0f)));
    if (units)
        *text++ = '-';
    text = print_digits(text, units / 10000, 1);
    *text++ = '.';
    return print_digits(text, units % 10000, 4);
}

size_t angsfs_bands_print(const angsfs_bands_t *bands, size_t n_bins, const char *contig,
                          const int64_t *positions, char *text)
{
    char *next = text;
    for (size_t site = 0; site < bands->n_sites; site++) {
        next = stpcpy(next, contig);
        *next++ = '\t';
        next = print_digits(next, (uint64_t)positions[site] + 1, 1);
        int64_t i = bands->starts[site] - bands->first[site];
        for (size_t bin = 0; bin < n_bins; bin++, i++) {
            bool inside = i >= bands->starts[site] && i < bands->starts[site + 1];
            *next++ = '\t';
            next = print_log(next, inside ? bands->values[i] : 0);
        }
        *next++ = '\n';
    }
    return (size_t)(next - text);
}
