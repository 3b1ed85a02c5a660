/* Holds every backend that this processor runs to the naive twins. ci/kernels builds it. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "check.h"
#include "simd/simd.h"

static size_t n_checks;
static uint64_t state;

void check_close(double found, double expected, double relative, double absolute, const char *file,
                 int line)
{
    n_checks++;
    if (fabs(found - expected) <= relative * fabs(expected) + absolute)
        return;
    printf("%s:%d: found %.12g, expected %.12g\n", file, line, found, expected);
    exit(1);
}

double random_share(void)
{
    state = state * 2862933555777941757u + 3037000493u;
    return (double)(state >> 11) * 0x1p-53;
}

size_t random_below(size_t n) { return (size_t)(random_share() * (double)n); }

double random_frequency(size_t site) { return site % 3 ? 0 : site % 7 ? random_share() : 1; }

void fill_ploidy(uint8_t *ploidy, size_t n, int mixture)
{
    for (size_t d = 0; d < n; d++)
        ploidy[d] = mixture == HAPLOID || (mixture == MIXED && d % 3 == 1) ? 1 : 2;
}

int main(void)
{
    for (size_t backend = 0; angsfs_backend_name(backend); backend++) {
        angsfs_backend_select(backend);
        printf("%s: ", angsfs_backend_name(backend));
        fflush(stdout);
        n_checks = state = 0;
        check_reads();
        check_dependent_errors();
        check_realignment();
        check_bands();
        check_site_api();

        /* The kernels flush subnormal numbers to 0, and must have put the mode back. */
        volatile double tiny = 0x1p-1022;
        tiny /= 4;
        CHECK(tiny * 4 == 0x1p-1022);
        printf("%zu checks passed\n", n_checks);
    }
    return 0;
}
