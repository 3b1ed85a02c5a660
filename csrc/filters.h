/* The settings of the filters, and the counts of what they drop.
 *
 * Python knows both by the names in these lists, so a new one needs no binding. */
#ifndef ANGSFS_FILTERS_H
#define ANGSFS_FILTERS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* X(type, name, the value that drops nothing). */
#define ANGSFS_READ_SETTINGS(X)                                                                  \
    X(int, min_mapq, 0)                                                                          \
    X(int, min_baseq, 0)                                                                         \
    X(int, min_read_length, 0)                                                                   \
    X(int, kept_flags, 0)   /* reads with these stay; 0x2 stands for improper pairs */           \
    X(bool, unique_only, 0) /* drop reads whose X0 tag is not 1 */                               \
    X(bool, overlaps_twice, 0)                                                                   \
    X(int, trim5, 0)        /* bases masked at each end of a read, as it was sequenced */        \
    X(int, trim3, 0)                                                                             \
    X(int, baq, 0)          /* 1 lowers qualities to their BAQ, and 2 to their extended BAQ */   \
    X(int, mapq_cap, 0)     /* htslib's coefficient, or 0 */                                     \
    X(int, words, 0)        /* one of ANGSFS_WORDS_* */                                          \
    X(int, notes, 0)        /* one of ANGSFS_NOTES_* */

/* Bounds are inclusive. */
#define ANGSFS_SITE_SETTINGS(X)                                                                  \
    X(uint64_t, min_samples, 0)                                                                  \
    X(uint64_t, min_depth, 0)                                                                    \
    X(uint64_t, max_depth, UINT64_MAX)                                                           \
    X(uint64_t, min_sample_depth, 0)                                                             \
    X(uint64_t, max_sample_depth, UINT32_MAX)                                                    \
    X(double, excess_ratio, 0) /* twice the ln likelihood ratio of too many heterozygotes */

/* X(constant, unit, reason), where the unit and the reason are the keys in a report. Each read,
 * base, record and site is counted under the first reason that applies. */
#define ANGSFS_COUNTS(X)                                                                         \
    X(READS_USED, "reads", "used")                                                               \
    X(READS_UNMAPPED, "reads", "unmapped")                                                       \
    X(READS_SECONDARY, "reads", "secondary")                                                     \
    X(READS_SUPPLEMENTARY, "reads", "supplementary")                                             \
    X(READS_DUPLICATE, "reads", "duplicate")                                                     \
    X(READS_QC_FAILED, "reads", "qc_failed")                                                     \
    X(READS_IMPROPER_PAIR, "reads", "improper_pair")                                             \
    X(READS_LOW_MAPQ, "reads", "low_mapq")                                                       \
    X(READS_NO_SEQUENCE, "reads", "no_sequence")                                                 \
    X(READS_NO_QUALITIES, "reads", "no_qualities")                                               \
    X(READS_TOO_SHORT, "reads", "too_short")                                                     \
    X(READS_NOT_UNIQUE, "reads", "not_unique")                                                   \
    X(READS_OTHER_SAMPLE, "reads", "other_sample")                                               \
    X(READS_NO_SAMPLE, "reads", "no_read_group")                                                 \
    X(BASES_USED, "bases", "used")                                                               \
    X(BASES_AMBIGUOUS, "bases", "ambiguous")                                                     \
    X(BASES_LOW_QUALITY, "bases", "low_baseq")                                                   \
    X(BASES_MATE_OVERLAP, "bases", "mate_overlap")                                               \
    X(BASES_TRIMMED, "bases", "trimmed")                                                         \
    X(BASES_MISALIGNED, "bases", "misaligned")                                                   \
    X(BASES_BEYOND_CONTIG, "bases", "beyond_contig")                                             \
    X(RECORDS_USED, "records", "used")                                                           \
    X(RECORDS_INDEL, "records", "indel")                                                         \
    X(RECORDS_MNP, "records", "mnp")                                                             \
    X(RECORDS_STRUCTURAL, "records", "structural")                                               \
    X(RECORDS_UNKNOWN_ALLELE, "records", "unknown_allele")                                       \
    X(RECORDS_FILTERED, "records", "filtered")                                                   \
    X(RECORDS_NO_LIKELIHOODS, "records", "no_likelihoods")                                       \
    X(RECORDS_REPEATED, "records", "repeated_position")                                          \
    X(RECORDS_OUTSIDE, "records", "outside_regions")                                             \
    /* These are counted only under bounds on a sample's depth. */                               \
    X(GENOTYPES_USED, "genotypes", "used")                                                       \
    X(GENOTYPES_LOW_DEPTH, "genotypes", "low_depth")                                             \
    X(GENOTYPES_HIGH_DEPTH, "genotypes", "high_depth")                                           \
    X(SITES_USED, "sites", "used")                                                               \
    X(SITES_NO_DATA, "sites", "no_data")                                                         \
    X(SITES_MASKED, "sites", "masked")                                                           \
    X(SITES_UNKNOWN_ALLELE, "sites", "unknown_allele")                                           \
    X(SITES_TRIALLELIC, "sites", "triallelic")                                                   \
    X(SITES_FEW_SAMPLES, "sites", "few_samples")                                                 \
    X(SITES_LOW_DEPTH, "sites", "low_depth")                                                     \
    X(SITES_HIGH_DEPTH, "sites", "high_depth")                                                   \
    X(SITES_TRANSITION, "sites", "transition")                                                   \
    X(SITES_EXCESS_HETEROZYGOTES, "sites", "excess_heterozygotes")                               \
    /* Sites that are used, but cut short by the banded algorithm. */                            \
    X(SITES_CLIPPED, "remarks", "clipped")                                                       \
    /* Reads that BAQ leaves alone, and those that the cap on MAPQ drops. */                     \
    X(READS_TOO_LONG_FOR_BAQ, "remarks", "too_long_for_baq")                                     \
    X(READS_CAPPED, "remarks", "capped")                                                         \
    /* Reads that the rules of their library keep or drop, against their flags and MAPQ. */      \
    X(READS_KEPT_UNIQUE, "remarks", "kept_as_unique")                                            \
    X(READS_KEPT_PAIR, "remarks", "kept_as_paired")                                              \
    X(READS_UNMARKED_DUPLICATE, "remarks", "unmarked_duplicate")

#define ANGSFS_FIELD(type, name, neutral) type name;
typedef struct {
    ANGSFS_READ_SETTINGS(ANGSFS_FIELD)
} angsfs_filters_t;

typedef struct {
    ANGSFS_SITE_SETTINGS(ANGSFS_FIELD)
} angsfs_site_filters_t;

/* Indices into an array of ANGSFS_N_COUNTS uint64_t, which functions add to. */
#define ANGSFS_CONSTANT(constant, unit, reason) ANGSFS_##constant,
enum { ANGSFS_COUNTS(ANGSFS_CONSTANT) ANGSFS_N_COUNTS };

extern const char *const angsfs_count_names[ANGSFS_N_COUNTS][2]; /* unit and reason */

/* Settings that drop nothing. */
angsfs_filters_t angsfs_filters_neutral(void);
angsfs_site_filters_t angsfs_site_filters_neutral(void);

/* These return false if there is no setting of that name. */
bool angsfs_filters_set(angsfs_filters_t *filters, const char *name, double value);
bool angsfs_site_filters_set(angsfs_site_filters_t *filters, const char *name, double value);

#endif
