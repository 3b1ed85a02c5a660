/* Slow twins of the kernels, written from the formulas with no code in common. */
#ifndef NAIVE_H
#define NAIVE_H

#include <stddef.h>
#include <stdint.h>

/* Adds one read to the ln likelihoods of the genotypes, logs[first base][second base]. */
void naive_add_read(double logs[4][4], int base, int quality);

/* ln h[0 .. M], unscaled, from ln likelihoods logs[n][3]. A haploid has those of the homozygotes,
 * and an individual of ploidy 0 is left out. Returns M. */
size_t naive_log_saf(const double *logs, const uint8_t *ploidy, size_t n, double *h);

/* From logarithms to values whose largest is 1. */
void naive_top_one(double *values, size_t n);

/* ln(e^a + e^b) */
double naive_log_add(double a, double b);

/* Nielsen's eq. 13: the recursion again, without the individual. */
void naive_genotypes(const double *logs, const uint8_t *ploidy, size_t n, const double *spectrum,
                     size_t individual, double posterior[3]);

/* Returns ln(spectrum . h), and adds h / (spectrum . h) to the gradient. */
double naive_site_sums(const double *h, const double *spectrum, size_t n_cells, double *gradient);

/* The band values[start .. end) of a .safz block, as docs/formats.md describes it. */
void naive_decode(const uint8_t *planes, size_t n_values, size_t start, size_t end, double *values);

#endif
