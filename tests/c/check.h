/* What the checks of the C core share. */
#ifndef CHECK_H
#define CHECK_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define LENGTH(array) (sizeof(array) / sizeof *(array))

/* Both end the program if they fail. */
#define CHECK(condition) check_close(!!(condition), 1, 0, 0, __FILE__, __LINE__)
#define CHECK_CLOSE(found, expected, relative, absolute)                                         \
    check_close((double)(found), expected, relative, absolute, __FILE__, __LINE__)
void check_close(double found, double expected, double relative, double absolute, const char *file,
                 int line);

/* The promise of the tuned path. */
#define CHECK_SAF(found, exact) CHECK_CLOSE(found, exact, 1e-3, 1e-7)

double random_share(void); /* in [0, 1) */
size_t random_below(size_t n);

/* An allele's frequency at the site'th site: mostly 0, since such sites take another path. */
double random_frequency(size_t site);

/* Diploids, haploids, or some of each. */
enum { DIPLOID, HAPLOID, MIXED, N_MIXTURES };
void fill_ploidy(uint8_t *ploidy, size_t n, int mixture);

/* Kept by allocations.c. The allocation that would make `calls` equal `failing` fails. */
extern struct allocations {
    size_t calls, live, failing;
} allocations;

void check_reads(void);
void check_dependent_errors(void);
void check_realignment(void);
void check_bands(void);
void check_site_api(void);

#endif
