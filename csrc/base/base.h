/* The errors and the rules of the whole C core, which never prints, exits or touches Python.
 *
 * A fallible function returns 0 or a negative ANGSFS_ERR_*. Inputs marked const may be shared
 * between threads; everything else belongs to one thread. Positions are 0-based. */
#ifndef ANGSFS_BASE_H
#define ANGSFS_BASE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define ANGSFS_CHECKED __attribute__((warn_unused_result))

enum {
    ANGSFS_ERR_NO_MEMORY = -1,
    ANGSFS_ERR_CANCELLED = -2,
    ANGSFS_ERR_OPEN = -3,  /* errno has the cause */
    ANGSFS_ERR_WRITE = -4, /* errno has the cause */
    ANGSFS_ERR_NOT_ALIGNMENTS = -5,
    ANGSFS_ERR_HEADER = -6,
    ANGSFS_ERR_TRUNCATED = -7,
    ANGSFS_ERR_CORRUPT = -8,
    ANGSFS_ERR_UNSORTED = -9,
    ANGSFS_ERR_INDEX = -10,
    ANGSFS_ERR_STALE_INDEX = -11,
    ANGSFS_ERR_EQUALS_SIGN = -12,
    ANGSFS_ERR_CIGAR = -13,
    ANGSFS_ERR_REFERENCE = -14,
    ANGSFS_ERR_OVER_BUDGET = -15,
    ANGSFS_ERR_LIKELIHOOD = -16,
    ANGSFS_ERR_BAND = -17,
    ANGSFS_ERR_NOT_BGZF = -18,
    ANGSFS_ERR_LONG_RECORD = -19,
    ANGSFS_ERR_RECORD = -20,
    ANGSFS_ERR_POLYPLOID = -21,
    ANGSFS_ERR_COLUMNS = -22,
    ANGSFS_ERR_NUMBER = -23,
    ANGSFS_ERR_POSITION = -24,
    ANGSFS_ERR_HTSLIB = -25,
    ANGSFS_ERR_OWN_BLOCKS = -26,
    ANGSFS_ERR_FAR_READ = -27,
    ANGSFS_ERR_INBREEDING = -30,
};

/* The cause and its remedy, to follow a file name. */
const char *angsfs_error_text(int error);

/* Where a function failed: a contig of the file's header (or -1), and a position. */
typedef struct {
    int32_t contig;
    int64_t position;
} angsfs_place_t;

/* Shared by the threads of one job; start it zeroed, and change it only through functions. */
typedef struct {
    int cancelled;
} angsfs_control_t;

void angsfs_control_cancel(angsfs_control_t *control);

#endif
