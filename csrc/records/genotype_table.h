/* One sample's ln likelihoods of the genotypes of some slots, in the order of VCF. */
#ifndef ANGSFS_GENOTYPE_TABLE_H
#define ANGSFS_GENOTYPE_TABLE_H

#include "base/support.h"
#include "records/records.h"

/* What a read costs a heterozygote (ln 2), over what it costs the wrong homozygote at Q30. */
#define HETEROZYGOTE_COST 0.09

static inline int genotype_index(int a, int b)
{
    return MAX(a, b) * (MAX(a, b) + 1) / 2 + MIN(a, b);
}

/* Estimates those that are NaN, from at least two that are not. Calls are certain, or ruled out. */
void angsfs_table_complete(double *logs, int n_slots, bool are_calls);

/* Writes them with a largest of 0. Returns whether they differ. */
bool angsfs_table_store(const double *logs, int n_slots, float *out);

/* If the batch's next record has further alleles or samples of an earlier one's site, gives them
 * to that. */
void angsfs_batch_join_next(angsfs_batch_t *batch, size_t n_samples);

#endif
