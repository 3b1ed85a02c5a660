/* The FORMAT fields of a record, and one sample's likelihoods from them. */
#ifndef ANGSFS_VCF_FIELDS_H
#define ANGSFS_VCF_FIELDS_H

#include "records/vcf_reader.h"

#define NO_VALUES 3 /* in place of a ploidy, while other fields may yet stand in */
#define BITS_OF_INFINITY 0x7F800000
#define BITS_OF_REAL_END 0x7F800002 /* of a sample's values, in BCF */

/* Which of the record's alleles each slot has. */
typedef struct {
    int n_slots, alleles[4]; /* -1 for one that a sample has no values for */
    int n_listed; /* all of the record's, with those that have no slot */
    int other;    /* the one that stands for all the rest, or -1 */
} slots_t;

/* One FORMAT field: `width` values of 32 bits for each sample of the file. */
typedef struct {
    enum { NO_FIELD, WHOLE, REAL_PL, GL, GT, GP } kind; /* as likelihoods, WHOLE ones are PL */
    const int32_t *values;
    int width;
} field_t;

static inline bool is_missing(const field_t *field, int32_t bits)
{
    if (field->kind == GT || field->kind == WHOLE)
        return field->kind == GT ? bits < 2 : bits == bcf_int32_missing;
    const bool is_nan = (bits & INT32_MAX) > BITS_OF_INFINITY;
    return is_nan || bits == BITS_OF_INFINITY;
}

/* How many values a sample has, and how many of them are missing. */
static inline int count_values(const field_t *field, const int32_t *values, int *n_missing)
{
    const bool is_real = field->kind != WHOLE && field->kind != GT;
    const int32_t end = is_real ? BITS_OF_REAL_END : bcf_int32_vector_end;
    int n = 0;
    for (*n_missing = 0; n < field->width && values[n] != end; n++)
        *n_missing += is_missing(field, values[n]);
    return n;
}

/* Returns the ploidy, 0 if the values say nothing, NO_VALUES or an error. `out` starts as zeros. */
int angsfs_vcf_sample(const field_t *field, const int32_t *values, const slots_t *slots, float *out,
                      uint64_t *n_partial);

/* The slots as numbers among a sample's local alleles, which `values` of the field LAA list. */
slots_t angsfs_slots_of_local(const slots_t *slots, const field_t *field, const int32_t *values);

#endif
