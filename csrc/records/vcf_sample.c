/* One sample's values in a record of a VCF to its likelihoods. */
#include <math.h>
#include <string.h>

#include "records/genotype_table.h"
#include "records/vcf_fields.h"

#define MOST_MERGED_ALLELES 8
#define MOST_PROBABILITY 1.5f /* of two Phred-scaled probabilities, one is at least 3 */

static float real_of(int32_t bits)
{
    float real;
    memcpy(&real, &bits, sizeof real);
    return real;
}

/* NaN if it is missing. */
static double log_of(const field_t *field, int32_t bits)
{
    if (is_missing(field, bits))
        return NAN;
    const double value = field->kind == WHOLE ? bits : (double)real_of(bits);
    return value * (field->kind == GL ? M_LN10 : -M_LN10 / 10);
}

/* For an allele that only other files had, `bcftools merge` gives a sample no values; or in later
 * versions its worst for all, which makes a heterozygote far too unlikely. */
static bool is_filled_in(const int32_t *values, const slots_t *slots, int allele)
{
    const int other = slots->other;
    if (allele <= 0 || other <= 0 || allele == other || slots->n_listed > MOST_MERGED_ALLELES)
        return false;
    for (int b = 0; b < slots->n_listed; b++)
        if (values[genotype_index(allele, b)] != values[genotype_index(other, other)])
            return false;
    return true;
}

/* The allele whose values a sample has for a slot, or -1. Where the four bases leave no slot for
 * the one that stands for all others, its values serve the bases that the sample lacks. */
static int allele_of(const field_t *field, const int32_t *values, const slots_t *slots, int slot,
                     int ploidy)
{
    const int allele = slots->alleles[slot];
    const bool has_spare = slots->other > 0 && slots->alleles[slots->n_slots - 1] != slots->other;
    const bool is_filled = ploidy == 2 && is_filled_in(values, slots, allele);
    if (!has_spare || allele <= 0)
        return is_filled ? -1 : allele;
    const int homozygote = ploidy == 2 ? genotype_index(allele, allele) : allele;
    return is_filled || is_missing(field, values[homozygote]) ? slots->other : allele;
}

/* These two return how many of the values are known. */
static int diploid_logs(const field_t *field, const int32_t *values, const slots_t *slots,
                        double *logs)
{
    int alleles[4], size = 0, n_known = 0;
    for (int b = 0; b < slots->n_slots; b++) {
        alleles[b] = allele_of(field, values, slots, b, 2);
        for (int a = 0; a <= b; a++, size++) {
            const bool is_there = alleles[a] >= 0 && alleles[b] >= 0;
            logs[size] = is_there ? log_of(field, values[genotype_index(alleles[a], alleles[b])])
                                  : (double)NAN;
            n_known += !isnan(logs[size]);
        }
    }
    if (n_known < size && n_known > 1)
        angsfs_table_complete(logs, slots->n_slots, false);
    return n_known;
}

/* The kernels ignore a haploid's heterozygotes; this keeps them plausible. */
static int haploid_logs(const field_t *field, const int32_t *values, const slots_t *slots,
                        double *logs)
{
    double own[4], worst = NAN;
    int n_known = 0;
    for (int a = 0; a < slots->n_slots; a++) {
        const int allele = allele_of(field, values, slots, a, 1);
        own[a] = allele < 0 ? (double)NAN : log_of(field, values[allele]);
        n_known += !isnan(own[a]);
        worst = fmin(worst, own[a]);
    }
    for (int b = 0; b < slots->n_slots; b++)
        for (int a = 0; a <= b; a++) {
            const double x = fmax(own[a], worst), y = fmax(own[b], worst);
            *logs++ = x == y ? x : MAX(x, y) + log1p(exp(-fabs(x - y))) - M_LN2;
        }
    return n_known;
}

/* By GT, or the likeliest by GP. Those are Phred-scaled in VCF 4.2 and linear later, but programs
 * write either under any version, so the values must tell. */
static void called_logs(const field_t *field, const int32_t *values, int n, int ploidy,
                        const slots_t *slots, double *logs)
{
    float least = HUGE_VALF, most = -HUGE_VALF;
    for (int i = 0; i < n && field->kind == GP; i++) {
        least = MIN(least, real_of(values[i]));
        most = MAX(most, real_of(values[i]));
    }
    const float best = most > MOST_PROBABILITY ? least : most;
    for (int high = 0; high < slots->n_slots; high++)
        for (int low = 0; low <= high; low++) {
            const int a = slots->alleles[low], b = slots->alleles[high];
            bool is_called = ploidy == 2 || a == b;
            if (field->kind == GT) {
                const int one = bcf_gt_allele(values[0]), other = bcf_gt_allele(values[n - 1]);
                is_called &= MIN(one, other) == MIN(a, b) && MAX(one, other) == MAX(a, b);
            } else {
                is_called &= real_of(values[ploidy == 2 ? genotype_index(a, b) : a]) == best;
            }
            *logs++ = is_called ? 0 : -HUGE_VAL;
        }
}

int angsfs_vcf_sample(const field_t *field, const int32_t *values, const slots_t *slots, float *out,
                      uint64_t *n_partial)
{
    int n_missing;
    const int n = count_values(field, values, &n_missing), n_listed = slots->n_listed;
    const int64_t n_diploid = field->kind == GT ? 2 : (int64_t)n_listed * (n_listed + 1) / 2;
    if (n == n_missing || n_diploid == 1)
        return NO_VALUES;
    if (n > n_diploid)
        return ANGSFS_ERR_POLYPLOID;
    const int n_haploid = field->kind == GT ? 1 : n_listed;
    const int ploidy = n == n_diploid ? 2 : n == n_haploid ? 1 : 0;
    const bool are_calls = field->kind == GT || field->kind == GP;
    if (!ploidy || n - n_missing < (are_calls ? n : 2)) {
        ++*n_partial;
        return 0;
    }
    double logs[ANGSFS_GENOTYPES];
    if (are_calls) {
        called_logs(field, values, n, ploidy, slots, logs);
    } else if ((ploidy == 2 ? diploid_logs : haploid_logs)(field, values, slots, logs) < 2) {
        ++*n_partial;
        return 0;
    }
    return angsfs_table_store(logs, slots->n_slots, out) ? ploidy : 0;
}

slots_t angsfs_slots_of_local(const slots_t *slots, const field_t *field, const int32_t *values)
{
    int n_missing;
    const int n = count_values(field, values, &n_missing);
    slots_t local = {slots->n_slots, {0, -1, -1, -1}, n_missing ? 1 : 1 + n, -1};
    for (int at = 1; at < local.n_listed; at++) {
        if (slots->other > 0 && values[at - 1] == slots->other)
            local.other = at;
        for (int slot = 1; slot < slots->n_slots; slot++)
            if (values[at - 1] == slots->alleles[slot])
                local.alleles[slot] = at;
    }
    for (int slot = 1; slot < slots->n_slots; slot++)
        if (local.alleles[slot] < 0)
            local.alleles[slot] = local.other;
    return local;
}
