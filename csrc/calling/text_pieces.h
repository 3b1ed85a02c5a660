/* What the writers of calls share. */
#ifndef ANGSFS_TEXT_PIECES_H
#define ANGSFS_TEXT_PIECES_H

#include "base/text.h"
#include "calling/caller.h"

static const char LETTERS[] = "ACGTN";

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
