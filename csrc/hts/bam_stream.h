/* The records of a BAM file from a virtual offset on. Inflation is most of the cost of reading, and
 * libdeflate does it over twice as fast as the zlib in pysam's htslib. */
#ifndef ANGSFS_BAM_STREAM_H
#define ANGSFS_BAM_STREAM_H

#include "hts/hts_table.h"

typedef struct angsfs_bam_stream angsfs_bam_stream_t;

/* Close the stream whatever the result. */
ANGSFS_CHECKED int angsfs_bam_open(angsfs_bam_stream_t **stream, const char *path);
void angsfs_bam_close(angsfs_bam_stream_t *stream);

/* Has it look for each block among these first, unless they are NULL. */
void angsfs_bam_share(angsfs_bam_stream_t *stream, angsfs_inflated_t *inflated);

ANGSFS_CHECKED int angsfs_bam_seek(angsfs_bam_stream_t *stream, uint64_t offset);
uint64_t angsfs_bam_tell(const angsfs_bam_stream_t *stream);

/* From the start of the file. Fails unless the header holds all that it declares. */
ANGSFS_CHECKED int angsfs_bam_skip_header(angsfs_bam_stream_t *stream);

/* Points to the next `size` bytes of any BGZF file, until the next call. Returns 1, or 0 if the
 * file ends before the first of them, or an error. */
ANGSFS_CHECKED int angsfs_bam_take(angsfs_bam_stream_t *stream, size_t size, const uint8_t **bytes);

/* Returns 1, or 0 at the end of the file, or an error. */
ANGSFS_CHECKED int angsfs_bam_next(angsfs_bam_stream_t *stream, bam1_t *record);

#endif
