/* From alignment files to piles of bases, under the rules of angsfs.h. */
#ifndef ANGSFS_ALIGNMENTS_H
#define ANGSFS_ALIGNMENTS_H

#include "base/base.h"

/* Alignment files --------------------------------------------------------------------------- */

/* Loads htslib from a shared library. Returns NULL, or the name of what is missing. */
const char *angsfs_hts_load(const char *library);

/* Inflates one gzip member into exactly `size` bytes, and checks its CRC. Returns 0 if it could. */
typedef int angsfs_inflate_t(const void *member, size_t member_size, void *out, size_t size);

/* Takes libdeflate from a shared library. If that lacks it, uses `fallback` and returns false. */
bool angsfs_inflate_load(const char *library, angsfs_inflate_t *fallback);

enum { ANGSFS_FORMAT_SAM, ANGSFS_FORMAT_BAM, ANGSFS_FORMAT_CRAM };

typedef struct {
    int format;
    size_t n_contigs;
    char *text;  /* NUL-terminated */
    char *names; /* each followed by a newline */
    size_t names_size;
    int64_t *lengths;
} angsfs_header_t;

/* Reads a header and checks the end-of-file marker. Free the header whatever the result. */
ANGSFS_CHECKED int angsfs_header_read(angsfs_header_t *header, const char *path);
void angsfs_header_free(angsfs_header_t *header);

/* Writes the records of a SAM file as BAM. On a bad record, place->position is its number. */
ANGSFS_CHECKED int angsfs_sam_convert(const char *path, const char *bam_path,
                                      const angsfs_control_t *control, angsfs_place_t *place);

/* Writes an index of a BAM file (BAI if its name ends so, else CSI), or of a CRAM file. */
ANGSFS_CHECKED int angsfs_bam_index(const char *path, const char *index_path,
                                    const angsfs_control_t *control, angsfs_place_t *place);
ANGSFS_CHECKED int angsfs_cram_index(const char *path, const char *index_path);

/* Goes through a BAM or CRAM file without its index or reference, and checks that it is sorted.
 * Adds to n_reads[contig] the records that lie on at least one site of that contig. */
ANGSFS_CHECKED int angsfs_reads_count(const char *path, const angsfs_control_t *control,
                                      size_t n_contigs, uint64_t *n_reads, angsfs_place_t *place);

/* Writes path.fai, and path.gzi if the FASTA is BGZF. Returns false if htslib cannot. */
bool angsfs_fasta_index(const char *path);

/* A stretch of one contig. The intervals of a region are in order and do not overlap; laid end
 * to end, they number the region's sites from 0. */
typedef struct {
    int64_t contig; /* in the file's header */
    int64_t start, end;
    int64_t counted_to; /* reads that start before this were counted with an earlier interval */
} angsfs_interval_t;

/* Finds a virtual offset at which to start reading each interval (or 0: it has no reads), and
 * checks that the index belongs to the file. With offsets, reading needs no index or header.
 * `n_indexed` gets the index's count of records on each interval's whole contig, or 0 if it has
 * no such count. */
ANGSFS_CHECKED int angsfs_bam_locate(const char *path, const char *index_path,
                                     const angsfs_interval_t *intervals, size_t n_intervals,
                                     uint64_t *offsets, uint64_t *n_indexed);

/* Piles: the usable bases of one sample in one region ---------------------------------------- */

#define ANGSFS_MOST_RECORD_BYTES (1 << 28)

/* What a base's word holds beside the base. */
enum {
    ANGSFS_WORDS_QUALITY, /* quality << 2 */
    ANGSFS_WORDS_CYCLE,   /* see recalibration.h */
    ANGSFS_WORDS_STRAND,  /* quality << 10 | reverse << 2, with the quality capped by MAPQ */
};

typedef struct {
    const char *bases;
    int64_t length;
} angsfs_sequence_t;

typedef struct {
    const char *path;
    const uint64_t *offsets; /* BAM: one for each interval. NULL means CRAM. */
    const char *index_path;  /* CRAM */
    const char *reference;   /* CRAM */
    const angsfs_sequence_t *sequences; /* each interval's whole contig, for baq and mapq_cap */

    /* Read group groups[i], in strcmp's order, goes to pile pile_of_group[i], or to none if that
     * is -1. Without groups there is one pile, which has all reads. */
    size_t n_piles, n_groups;
    const char *const *groups;
    const int32_t *pile_of_group;
} angsfs_reads_t;

/* `budget` is the bytes left to the region's piles, and is shared between threads; when it runs
 * out the result is ANGSFS_ERR_OVER_BUDGET. `counts` has a row for each pile, and a last one for
 * the reads of none. Free the piles whatever the result. */
ANGSFS_CHECKED int angsfs_piles_read(angsfs_pile_t *piles, const angsfs_reads_t *reads,
                                     const angsfs_filters_t *filters,
                                     const angsfs_interval_t *intervals, size_t n_intervals,
                                     const angsfs_control_t *control, int64_t *budget,
                                     uint64_t *counts, angsfs_place_t *place);

/* Gives `pile` the bases of `other`, which has the same sites, and frees that. */
ANGSFS_CHECKED int angsfs_pile_absorb(angsfs_pile_t *pile, angsfs_pile_t *other, size_t n_sites);
void angsfs_pile_free(angsfs_pile_t *pile);

#endif
