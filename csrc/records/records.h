/* Files of genotype likelihoods, and tables of sites. The rules of base/base.h apply. */
#ifndef ANGSFS_RECORDS_H
#define ANGSFS_RECORDS_H

#include "base/base.h"
#include "filters.h"

#define ANGSFS_UNLISTED 4 /* in place of a slot or a base */
#define ANGSFS_MOST_POSITION (((int64_t)1 << 40) - 1)
#define ANGSFS_LEAST_LOG (-1e4f) /* stands for ln 0 */

/* A record gives likelihoods to the genotypes of up to four slots, in the order of VCF: 00, 01, 11,
 * 02... They are logarithms, and each sample's largest is 0. Several bases may share a slot. */
typedef struct {
    int64_t start, end;
    int32_t contig;
    uint8_t fate;      /* the count that it goes under, less ANGSFS_RECORDS_USED */
    uint8_t first;     /* the base of slot 0 */
    uint8_t ancestral; /* from AA */
    uint8_t n_alleles; /* that are bases */
    uint8_t slots[4];  /* of A, C, G and T */
    bool has_ancestral, has_likelihoods;
    bool has_qualities; /* of its calls, which stand in for the likelihoods */
    bool is_joined;     /* to an earlier record of its site, so it has no site of its own */
} angsfs_record_t;

/* Site s of a tile has the likelihoods logs[rows[s]][sample][width], with its bases in slots[s]. */
void angsfs_tile_from_records(const float *logs, size_t width, size_t n_samples,
                              const int64_t *rows, const uint8_t (*slots)[4], size_t n_sites,
                              float *tile);

/* Text -------------------------------------------------------------------------------------- */

/* The columns of a line: a contig; so many positions; two alleles or none; so many likelihoods for
 * each sample; and then nothing, unless `may_go_on`. */
typedef struct {
    int n_positions; /* 0 means that the first column ends in one, after _ or : */
    bool is_unplaced; /* the first column is only a label */
    bool has_alleles, is_linear, may_go_on;
    size_t n_samples, width;
    char separator; /* beside white space */
} angsfs_layout_t;

/* Parses whole lines, but for empty ones and comments. The outputs have room for one record a line.
 * A record starts at its first position less 1, and ends at its last. Its contig numbers a row of
 * `names`: the offset and length of its name in the text. A failure is at the place (column, line).
 */
ANGSFS_CHECKED int angsfs_text_parse(const char *text, size_t size, const angsfs_layout_t *layout,
                                     angsfs_record_t *records, float *logs, int64_t (*names)[2],
                                     size_t *n_records, angsfs_place_t *place);

/* VCF and BCF, through htslib --------------------------------------------------------------- */

typedef struct angsfs_vcf angsfs_vcf_t;

/* Reads the header, and checks the index if that is not NULL. Close it whatever the result. */
ANGSFS_CHECKED int angsfs_vcf_open(angsfs_vcf_t **vcf, const char *path, const char *index_path);
void angsfs_vcf_close(angsfs_vcf_t *vcf);

const char *angsfs_vcf_header(const angsfs_vcf_t *vcf);
const char *angsfs_vcf_contig(const angsfs_vcf_t *vcf, int32_t contig);
size_t angsfs_vcf_n_samples(const angsfs_vcf_t *vcf);

/* Where the index has the first record that may lie on these sites; 0 if none does. */
uint64_t angsfs_vcf_locate(const angsfs_vcf_t *vcf, const char *contig, int64_t start, int64_t end);

/* Has reading go on at an offset, and stop at the first record that starts at `end` or beyond. */
ANGSFS_CHECKED int angsfs_vcf_seek(angsfs_vcf_t *vcf, uint64_t offset, const char *contig,
                                   int64_t end);

typedef struct {
    const int32_t *samples; /* the file's numbers of those to read */
    size_t n_samples;
    bool calls_as_certain, keep_filtered;
    bool is_peek; /* faults of single samples are let pass, since those may yet be left out */
} angsfs_vcf_options_t;

#define ANGSFS_SPARE_RECORDS 32 /* so that a batch need not end amid the records of a position */

/* Zeroed room for `capacity` records and the spare ones. All arrays but the first are by record
 * and then by sample. */
typedef struct {
    size_t capacity, n_records;
    angsfs_record_t *records;
    float *logs;        /* ANGSFS_GENOTYPES each */
    uint8_t *ploidies;  /* 0 for a sample without data */
    uint32_t *depths;   /* or NULL, if not wanted */
    uint64_t n_partial; /* samples taken as missing because they had too few values */
    uint64_t n_called_only; /* and because, at a record with an ALT, they had a call and no value */
} angsfs_batch_t;

/* Fills the batch, unless the records end. A failure is at the place of the last record read, or
 * for ANGSFS_ERR_POLYPLOID at (sample, position), with the record as the batch's last. */
ANGSFS_CHECKED int angsfs_vcf_read(angsfs_vcf_t *vcf, const angsfs_vcf_options_t *options,
                                   const angsfs_control_t *control, angsfs_batch_t *batch,
                                   angsfs_place_t *place);

#endif
