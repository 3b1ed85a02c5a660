/* Loads htslib and libdeflate, and works on whole files: headers, indexes and conversions. The
 * rules of base/base.h apply. */
#ifndef ANGSFS_HTS_H
#define ANGSFS_HTS_H

#include "base/base.h"

/* Libraries ---------------------------------------------------------------------------------- */

/* Loads htslib from a shared library, and checks its functions, its version and the layout of its
 * structs. For ANGSFS_ERR_HTSLIB, `problem` says what is wrong. A failure changes nothing. */
ANGSFS_CHECKED int angsfs_hts_load(const char *library, char *problem, size_t size);

/* Inflates one gzip member into exactly `size` bytes, and checks its CRC. Returns 0 if it could. */
typedef int angsfs_inflate_t(const void *member, size_t member_size, void *out, size_t size);

/* Takes libdeflate from a shared library. If that lacks it, uses `fallback` and returns false. */
bool angsfs_inflate_load(const char *library, angsfs_inflate_t *fallback);

/* Alignment files --------------------------------------------------------------------------- */

#define ANGSFS_MOST_RECORD_BYTES (1 << 28)

enum { ANGSFS_FORMAT_SAM, ANGSFS_FORMAT_BAM, ANGSFS_FORMAT_CRAM };

/* What tells that two reads are the same. The first three are hashes. */
typedef struct {
    uint64_t name, group;
    uint64_t bases; /* 0 in a CRAM, which would need its reference */
    int64_t position;
    int32_t contig, flags; /* of its strand, and of which mate it is */
    int64_t n_aligned;     /* bases */
} angsfs_leading_read_t;

typedef struct {
    int format;
    size_t n_contigs;
    char *text;  /* NUL-terminated */
    char *names; /* each followed by a newline */
    size_t names_size;
    int64_t *lengths;

    angsfs_leading_read_t *leading; /* the first mapped ones */
    size_t n_leading;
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

/* As `counted_to`, it makes an interval a margin, in which no read or base is counted. */
#define ANGSFS_MARGIN INT64_MAX

/* Blocks of one BAM file that need not be read and inflated again. Start it zeroed. Threads may
 * share it, and while it `keeps`, they add the blocks that they inflate. */
typedef struct {
    struct angsfs_inflated_block *last;
    bool keeps;
} angsfs_inflated_t;

void angsfs_inflated_free(angsfs_inflated_t *inflated);

/* Finds a virtual offset at which to start reading each interval (or 0: it has no reads), and
 * checks that the index belongs to the file. With offsets, reading needs no index or header.
 * `n_indexed` gets the index's count of records on each interval's whole contig, or 0 if it has
 * no such count. */
ANGSFS_CHECKED int angsfs_bam_locate(const char *path, const char *index_path,
                                     const angsfs_interval_t *intervals, size_t n_intervals,
                                     uint64_t *offsets, uint64_t *n_indexed);

/* Variant files ----------------------------------------------------------------------------- */

ANGSFS_CHECKED int angsfs_vcf_to_bcf(const char *path, const char *bcf_path,
                                     const angsfs_control_t *control);

/* Of a BGZF VCF: CSI, or else tabix's own format. */
ANGSFS_CHECKED int angsfs_vcf_index(const char *path, const char *index_path, bool csi);

/* Makes the CSI of a BCF, in a third of the time that htslib takes to read it. */
ANGSFS_CHECKED int angsfs_bcf_index(const char *path, const char *index_path, int n_contigs,
                                    const angsfs_control_t *control);

#endif
