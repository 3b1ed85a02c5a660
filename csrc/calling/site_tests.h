/* Tests of called sites; docs/calling.md has the methods. The rules of base/base.h apply.
 *
 * Each function takes n_calls calls with genotypes[call][n_samples], and gives a result for each.
 * What the data cannot tell is NaN. */
#ifndef ANGSFS_SITE_TESTS_H
#define ANGSFS_SITE_TESTS_H

#include "calling/calling.h"

typedef struct {
    double n_with_data;
    double frequency; /* of the call's second allele, under the model's genotype priors */
    double shares[3]; /* of the genotypes, when they are free */
    double ratio, p;  /* twice the ln likelihood that this gains, and its p-value */
} angsfs_group_fit_t;

/* For the samples `members`, which `model` describes. Shares are fitted only `with_shares`, which
 * needs diploids that are not inbred. */
ANGSFS_CHECKED int angsfs_calls_fit_group(const angsfs_call_t *calls,
                                          const angsfs_genotype_t *genotypes, size_t n_calls,
                                          size_t n_samples, const angsfs_saf_options_t *model,
                                          const int64_t *members, bool with_shares,
                                          angsfs_group_fit_t *fits);

/* The p-value of four alleles against the call's two, in the samples that tell those two apart. */
ANGSFS_CHECKED int angsfs_calls_test_other_alleles(const angsfs_call_t *calls,
                                                   const angsfs_genotype_t *genotypes,
                                                   size_t n_calls, size_t n_samples,
                                                   double *p_values);

typedef struct {
    double bases[2][2]; /* [reverse strand][which of the call's alleles] */
    double strand_p;    /* Fisher's exact test of those */
    double mapq_p;      /* and of the alleles against MAPQ, cut at its median */

    /* Of base quality, MAPQ, and the distance from a read's end: the rank-sum test of the alleles,
     * as -|z| with no correction for ties. Only with ANGSFS_NOTES_BASES. */
    double rank_z[3], rank_p[3];
} angsfs_read_bias_t;

/* Compares the bases of each call's two alleles, in the samples with is_counted[call][sample]. The
 * piles must have these `notes`. */
void angsfs_calls_compare_reads(const angsfs_call_t *calls, const uint8_t *is_counted,
                                size_t n_calls, const angsfs_pile_t *piles, size_t n_samples,
                                int notes, angsfs_read_bias_t *results);

/* Writes the second allele's share of the bases, and the p-value of its being one half, in the
 * likely heterozygotes that show both alleles. In one that shows only one, the call comes from the
 * prior, and its reads would pass for an imbalance. */
void angsfs_calls_test_balance(const angsfs_call_t *calls, const angsfs_genotype_t *genotypes,
                               size_t n_calls, size_t n_samples, double (*results)[2]);

#endif
