/* What the writers of calls share. Each put_ returns the end of what it wrote. */
#ifndef ANGSFS_TEXT_PIECES_H
#define ANGSFS_TEXT_PIECES_H

#include <string.h>

#include "calling/caller.h"

static const char LETTERS[] = "ACGTN";

/* These write no decimal comma in any locale, and are many times as fast as printf. */
static inline char *put_whole(char *out, uint64_t value)
{
    char digits[20];
    size_t n = 0;
    do
        digits[n++] = (char)('0' + value % 10);
    while (value /= 10);
    while (n)
        *out++ = digits[--n];
    return out;
}

/* A number that is not negative, rounded to 1 / unit, without trailing zeros. */
static inline char *put_real(char *out, double value, uint32_t unit)
{
    uint64_t scaled = (uint64_t)(MAX(value, 0) * unit + 0.5);
    out = put_whole(out, scaled / unit);
    uint32_t rest = (uint32_t)(scaled % unit);
    if (rest)
        *out++ = '.';
    for (; rest; rest %= unit) {
        unit /= 10;
        *out++ = (char)('0' + rest / unit);
    }
    return out;
}

static inline char *put_text(char *out, const char *text) { return stpcpy(out, text); }

static inline char *put_char(char *out, char c)
{
    *out = c;
    return out + 1;
}

static inline float genotype_log(const angsfs_genotype_t *genotype, int a, int b)
{
    return genotype->logs[genotype_row(a, b) / ANGSFS_GROUP];
}

/* The Beagle likelihoods of a pair, which sum to 1. */
static inline void linear_triple(const angsfs_genotype_t *genotype, int a, int b, double *l)
{
    const float logs[3] = {genotype_log(genotype, a, a), genotype_log(genotype, a, b),
                           genotype_log(genotype, b, b)};
    const float top = MAX(logs[0], MAX(logs[1], logs[2]));
    double sum = 0;
    for (int g = 0; g < 3; g++)
        sum += l[g] = (double)expf(logs[g] - top);
    for (int g = 0; g < 3; g++)
        l[g] /= sum;
}

/* Copies of the call's second allele, or -1 if no genotype is sure enough. */
static inline int best_genotype(const angsfs_genotype_t *genotype, double min_posterior)
{
    const float *p = genotype->posterior;
    int best = p[0] >= p[1] && p[0] >= p[2] ? 0 : p[1] >= p[2] ? 1 : 2;
    return (double)p[best] >= min_posterior ? best : -1;
}

static inline uint64_t depth_of(const angsfs_genotype_t *genotype)
{
    const uint32_t *depths = genotype->depths;
    return (uint64_t)depths[0] + depths[1] + depths[2] + depths[3];
}

/* What follows the contig and position in a line of one of ANGSD's formats. */
char *angsfs_put_angsd(char *out, const angsfs_call_t *call, const angsfs_genotype_t *genotypes,
                       const angsfs_text_options_t *options);

#endif
