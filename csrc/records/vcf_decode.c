/* One record of a VCF to its alleles and likelihoods. */
#include <math.h>
#include <string.h>

#include "records/vcf_reader.h"

#define NO_VALUE (-HUGE_VAL)
#define NO_VALUES 3 /* in place of a ploidy, until `settle_samples` */
#define MOST_MERGED_ALLELES 8

/* Which of the record's alleles each slot has. */
typedef struct {
    int n_slots, alleles[4];
    int n_listed; /* all of the record's, with those that have no slot */
    int other;    /* the one that stands for all the rest, or -1 */
} slots_t;

/* One FORMAT field: `width` values of 32 bits for each sample of the file. */
typedef struct {
    enum { NO_FIELD, PL, REAL_PL, GL, GT, GP } kind;
    const int32_t *values;
    int width;
} field_t;

static int to_base(char letter)
{
    const char *found = letter ? strchr("ACGT", letter & ~0x20) : NULL;
    return found && *found ? (*found >> 1 ^ *found >> 2) & 3 : ANGSFS_UNLISTED;
}

static bool is_any_other(const char *allele)
{
    return !strcmp(allele, "<*>") || !strcmp(allele, "<NON_REF>") || !strcmp(allele, "<X>");
}

static int judge_alleles(const bcf1_t *record)
{
    char *const *alleles = record->d.allele;
    const size_t length = strlen(alleles[0]);
    bool is_indel = false, has_base = false;
    for (unsigned i = 1; i < record->n_allele; i++) {
        if (is_any_other(alleles[i]))
            continue;
        if (strpbrk(alleles[i], "<[]") || (strchr(alleles[i], '.') && alleles[i][1]))
            return ANGSFS_RECORDS_STRUCTURAL;
        is_indel |= strlen(alleles[i]) != length || alleles[i][0] == '*';
        has_base = true;
    }
    if (is_indel || length != 1)
        return is_indel || !has_base ? ANGSFS_RECORDS_INDEL : ANGSFS_RECORDS_MNP;
    return to_base(alleles[0][0]) == ANGSFS_UNLISTED ? ANGSFS_RECORDS_UNKNOWN_ALLELE
                                                     : ANGSFS_RECORDS_USED;
}

static slots_t assign_slots(const bcf1_t *record, angsfs_record_t *out)
{
    slots_t slots = {.n_listed = record->n_allele};
    int other = record->n_allele == 1 ? 1 : -1; /* a lone REF is set against every other base */
    for (int i = 0; i < record->n_allele; i++) {
        const int base = to_base(record->d.allele[i][0]);
        if (is_any_other(record->d.allele[i])) {
            other = other < 0 ? i : other;
        } else if (base != ANGSFS_UNLISTED && out->slots[base] == ANGSFS_UNLISTED) {
            out->slots[base] = (uint8_t)slots.n_slots;
            slots.alleles[slots.n_slots++] = i;
        }
    }
    slots.other = other;
    out->first = (uint8_t)to_base(record->d.allele[0][0]);
    out->n_alleles = (uint8_t)slots.n_slots;
    if (other >= 0 && slots.n_slots < 4) {
        for (int base = 0; base < 4; base++)
            out->slots[base] = (uint8_t)MIN(out->slots[base], slots.n_slots);
        slots.alleles[slots.n_slots++] = other;
    }
    return slots;
}

static bool load_field(angsfs_vcf_t *self, const char *name, int type, field_t *field)
{
    int n = hts.bcf_get_format_values(self->header, self->record, name, &self->values,
                                      &self->capacity, type);
    field->values = self->values;
    field->width = n > 0 ? n / bcf_hdr_nsamples(self->header) : 0;
    return field->width > 0;
}

static field_t load_genotypes(angsfs_vcf_t *self, bool as_calls)
{
    field_t field = {NO_FIELD, NULL, 0};
    if (as_calls)
        field.kind = load_field(self, "GT", BCF_HT_INT, &field)    ? GT
                     : load_field(self, "GP", BCF_HT_REAL, &field) ? GP
                                                                   : NO_FIELD;
    else
        field.kind = load_field(self, "PL", BCF_HT_INT, &field)    ? PL
                     : load_field(self, "PL", BCF_HT_REAL, &field) ? REAL_PL
                     : load_field(self, "GL", BCF_HT_REAL, &field) ? GL
                                                                   : NO_FIELD;
    return field;
}

static bool is_missing(const field_t *field, int32_t bits)
{
    return field->kind == GT   ? bits < 2
           : field->kind == PL ? bits == bcf_int32_missing
                               : (bits & INT32_MAX) > 0x7F800000 || bits == 0x7F800000;
}

/* How many values a sample has, and how many of them are missing. */
static int count_values(const field_t *field, const int32_t *values, int *n_missing)
{
    const bool is_real = field->kind != PL && field->kind != GT;
    const int32_t end = is_real ? 0x7F800002 : bcf_int32_vector_end;
    int n = 0;
    for (*n_missing = 0; n < field->width && values[n] != end; n++)
        *n_missing += is_missing(field, values[n]);
    return n;
}

static double value_of(const field_t *field, int32_t bits)
{
    float real;
    memcpy(&real, &bits, sizeof real);
    const bool is_phred = field->kind == PL || field->kind == REAL_PL;
    return (field->kind == PL ? bits : (double)real) * (is_phred ? -M_LN10 / 10 : M_LN10);
}

static int index_of(int ploidy, int a, int b)
{
    return ploidy == 1 ? a : MAX(a, b) * (MAX(a, b) + 1) / 2 + MIN(a, b);
}

/* Whether all genotypes with allele a have the value of the homozygote of `other`. */
static bool is_filled_in(const int32_t *values, int n_listed, int a, int other)
{
    for (int b = 0; b < n_listed; b++)
        if (values[index_of(2, a, b)] != values[index_of(2, other, other)])
            return false;
    return true;
}

/* For an allele that only other files had, `bcftools merge` gives a sample no values; or in later
 * versions its worst for all, which makes a heterozygote far too unlikely. Returns the bits of the
 * sample's own alleles, or 0 unless those are at least two, and have all their values. */
static unsigned own_alleles(const field_t *field, const int32_t *values, int ploidy,
                            const slots_t *slots)
{
    const int n_listed = slots->n_listed, other = slots->other;
    unsigned own = 0;
    if (field->kind == GT || field->kind == GP || n_listed > MOST_MERGED_ALLELES)
        return 0;
    for (int a = 0; a < n_listed; a++) {
        const bool may_be_filled = ploidy == 2 && other > 0 && a > 0 && a != other;
        if (!is_missing(field, values[index_of(ploidy, a, a)]) &&
            !(may_be_filled && is_filled_in(values, n_listed, a, other)))
            own |= 1u << a;
    }
    for (int a = 0; a < n_listed; a++)
        for (int b = 0; b < a; b++)
            if (own >> a & own >> b & 1 && is_missing(field, values[index_of(ploidy, a, b)]))
                return 0;
    return own & (own - 1) ? own : 0;
}

/* The ln likelihood of the record's alleles a and b; for a haploid, a is b. If `own` is not 0, an
 * allele outside it does as badly as the worst within it, as an unlisted base does. */
static double log_of(const field_t *field, const int32_t *values, int ploidy, unsigned own, int a,
                     int b)
{
    if (field->kind == GT) {
        const int one = bcf_gt_allele(values[0]), other = bcf_gt_allele(values[ploidy - 1]);
        return MIN(one, other) == MIN(a, b) && MAX(one, other) == MAX(a, b) ? 0 : NO_VALUE;
    }
    if (!own)
        return value_of(field, values[index_of(ploidy, a, b)]);
    double worst = HUGE_VAL;
    for (unsigned xs = own >> a & 1 ? 1u << a : own; xs; xs &= xs - 1)
        for (unsigned ys = own >> b & 1 ? 1u << b : own; ys; ys &= ys - 1) {
            const int at = index_of(ploidy, __builtin_ctz(xs), __builtin_ctz(ys));
            worst = MIN(worst, value_of(field, values[at]));
        }
    return worst;
}

/* Returns the ploidy, 0 if the values say nothing, NO_VALUES or an error. `out` starts as zeros. */
static int decode_sample(const field_t *field, const int32_t *values, const slots_t *slots,
                         float *out, uint64_t *n_partial)
{
    int n_missing;
    const int n = count_values(field, values, &n_missing), n_listed = slots->n_listed;
    const int n_diploid = field->kind == GT ? 2 : (int)((int64_t)n_listed * (n_listed + 1) / 2);
    if (n == n_missing)
        return NO_VALUES;
    if (n > n_diploid)
        return ANGSFS_ERR_POLYPLOID;
    const int ploidy = n == n_diploid ? 2 : n == (field->kind == GT ? 1 : n_listed);
    const bool may_be_merged = ploidy && n_listed > 2 && (n_missing || slots->other > 0);
    const unsigned own = may_be_merged ? own_alleles(field, values, ploidy, slots) : 0;
    if ((n_missing && !own) || !ploidy) {
        ++*n_partial;
        return 0;
    }
    double logs[ANGSFS_GENOTYPES], top = NO_VALUE;
    int size = 0;
    for (int high = 0; high < slots->n_slots; high++)
        for (int low = 0; low <= high; low++, size++) {
            const int a = slots->alleles[low], b = slots->alleles[high];
            if (ploidy == 2) {
                logs[size] = log_of(field, values, 2, own, a, b);
            } else { /* the kernels ignore a haploid's heterozygotes; this keeps them plausible */
                const double one = log_of(field, values, 1, own, a, a);
                const double other = log_of(field, values, 1, own, b, b);
                logs[size] = one == other || field->kind == GT || field->kind == GP
                                 ? MIN(one, other)
                                 : MAX(one, other) + log1p(exp(-fabs(one - other))) - M_LN2;
            }
            top = MAX(top, logs[size]);
        }
    bool has_data = false;
    for (int g = 0; g < size; g++)
        if (logs[g] < top) {
            double shifted = field->kind == GP ? NO_VALUE : logs[g] - top;
            out[g] = (float)MAX(shifted, (double)ANGSFS_LEAST_LOG);
            has_data = true;
        }
    return has_data ? ploidy : 0;
}

static void decode_depths(angsfs_vcf_t *self, const angsfs_vcf_options_t *options, uint32_t *depths)
{
    field_t field;
    const bool is_total = load_field(self, "DP", BCF_HT_INT, &field);
    if (!is_total && !load_field(self, "AD", BCF_HT_INT, &field) &&
        !load_field(self, "MIN_DP", BCF_HT_INT, &field))
        return;
    for (size_t d = 0; d < options->n_samples; d++)
        for (int i = 0; i < (is_total ? 1 : field.width); i++)
            depths[d] += (uint32_t)MAX(field.values[options->samples[d] * field.width + i], 0);
}

/* Not if its depth is unknown. */
static bool is_uncovered(const int32_t *depths, int n)
{
    bool has_reads = false;
    for (int i = 0; i < n; i++)
        has_reads |= depths[i] > 0;
    return depths[0] == 0 && !has_reads;
}

/* Some callers write 0/0 for a sample without a read, and that is no call. */
static void settle_samples(angsfs_vcf_t *self, const angsfs_vcf_options_t *options,
                           const angsfs_record_t *record, angsfs_batch_t *batch)
{
    const size_t n = options->n_samples, row = batch->n_records * n;
    uint8_t *ploidies = batch->ploidies + row;
    if (record->has_likelihoods && !memchr(ploidies, NO_VALUES, n))
        return;
    field_t field = {GT, NULL, 0};
    const bool has_depths =
        load_field(self, "DP", BCF_HT_INT, &field) || load_field(self, "AD", BCF_HT_INT, &field);
    for (size_t d = 0; d < n && has_depths; d++)
        if ((!record->has_likelihoods || ploidies[d] == NO_VALUES) &&
            is_uncovered(field.values + (size_t)options->samples[d] * (size_t)field.width,
                         field.width)) {
            memset(batch->logs + (row + d) * ANGSFS_GENOTYPES, 0, ANGSFS_GENOTYPES * sizeof(float));
            ploidies[d] = 0;
        }
    const bool has_calls = record->has_likelihoods && record->n_alleles > 1 &&
                           load_field(self, "GT", BCF_HT_INT, &field);
    for (size_t d = 0; d < n; d++)
        if (ploidies[d] == NO_VALUES) {
            const size_t at = (size_t)options->samples[d] * (size_t)field.width;
            batch->n_called_only += has_calls && !is_missing(&field, field.values[at]);
            ploidies[d] = 0;
        }
}

static void decode_info(angsfs_vcf_t *self, angsfs_record_t *out)
{
    const bcf_info_t *info = hts.bcf_get_info(self->header, self->record, "AA");
    if (info && info->type == BCF_BT_CHAR && info->len > 0) { /* such as "a", or "A|||" */
        const char *text = (const char *)info->vptr;
        out->has_ancestral = true;
        if (info->len == 1 || text[1] == '|' || text[1] == '\0')
            out->ancestral = (uint8_t)to_base(text[0]);
    }
    info = out->n_alleles == 1 ? hts.bcf_get_info(self->header, self->record, "END") : NULL;
    if (info && info->len == 1 && info->type >= BCF_BT_INT8 && info->type <= BCF_BT_INT64)
        out->end = MIN(MAX(out->end, info->v1.i), ANGSFS_MOST_POSITION);
}

int angsfs_vcf_decode(angsfs_vcf_t *self, const angsfs_vcf_options_t *options,
                      angsfs_batch_t *batch, int32_t *culprit)
{
    bcf1_t *record = self->record;
    const size_t row = batch->n_records * options->n_samples;
    angsfs_record_t *out = &batch->records[batch->n_records];
    *out = (angsfs_record_t){.start = record->pos, .end = record->pos + 1, .contig = record->rid,
                             .first = ANGSFS_UNLISTED, .ancestral = ANGSFS_UNLISTED};
    memset(out->slots, ANGSFS_UNLISTED, sizeof out->slots);
    if (hts.bcf_unpack(record, BCF_UN_ALL) < 0 ||
        (record->n_fmt && (int)record->n_sample != bcf_hdr_nsamples(self->header)))
        return ANGSFS_ERR_RECORD;
    int fate = record->pos < 0 ? ANGSFS_RECORDS_STRUCTURAL : judge_alleles(record);
    const bool passes = record->d.n_flt == 0 || (record->d.n_flt == 1 && record->d.flt[0] == 0);
    if (fate == ANGSFS_RECORDS_USED && !passes && !options->keep_filtered)
        fate = ANGSFS_RECORDS_FILTERED;
    if (fate == ANGSFS_RECORDS_USED) {
        const slots_t slots = assign_slots(record, out);
        decode_info(self, out);
        /* Without an ALT no other genotype has a likelihood: the call is all we have. */
        const bool is_lone = record->n_allele == 1;
        const field_t field = load_genotypes(self, options->calls_as_certain || is_lone);
        out->has_likelihoods = field.kind == PL || field.kind == REAL_PL || field.kind == GL;
        if (field.kind == NO_FIELD || (is_lone && field.kind != GT))
            fate = ANGSFS_RECORDS_NO_LIKELIHOODS;
        for (size_t d = 0; d < options->n_samples && fate == ANGSFS_RECORDS_USED; d++) {
            const int32_t *values =
                field.values + (size_t)options->samples[d] * (size_t)field.width;
            int ploidy =
                decode_sample(&field, values, &slots, batch->logs + (row + d) * ANGSFS_GENOTYPES,
                              &batch->n_partial);
            if (ploidy < 0 && !options->skip_polyploids) {
                *culprit = (int32_t)d;
                return ploidy;
            }
            batch->ploidies[row + d] = (uint8_t)MAX(ploidy, 0);
        }
        if (fate == ANGSFS_RECORDS_USED)
            settle_samples(self, options, out, batch);
        if (batch->depths)
            decode_depths(self, options, batch->depths + row);
    }
    out->fate = (uint8_t)(fate - ANGSFS_RECORDS_USED);
    return 0;
}
