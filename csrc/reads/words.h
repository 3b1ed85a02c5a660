/* What the vector kernels need that make and merge the words of a pile. */
#ifndef ANGSFS_WORDS_H
#define ANGSFS_WORDS_H

#include "base/base.h"

/* They read so many bases, qualities and words beyond the last, and may write as many words. */
#define ANGSFS_WORDS_PADDING 64
#define ANGSFS_MOST_WORDS_AT_ONCE 256

typedef struct angsfs_base_counts {
    uint32_t used, misaligned, ambiguous, equals_signs;
} angsfs_base_counts_t;

/* Drops the words from `from` up to `to`; or gives them that place, unless theirs is under `least`.
 * Places are shifted as they are in a word. */
typedef struct {
    int16_t from, to, place, least, keeps; /* the last is -1, or 0 to drop them */
} angsfs_move_t;

/* Where some words lay in their molecule. */
typedef struct angsfs_placing {
    const uint16_t *by_cycle; /* each one's place, unless it is near the molecule's far end */
    uint16_t flags;           /* the bits of the mate and the strand */
    bool is_reverse;          /* so the last word was sequenced first */
    int16_t first_far, last;  /* in cycles from the earliest word: the first of the far end's
                                 places, and the molecule's last base */
    size_t n_moves;
    angsfs_move_t moves[20]; /* which are made in turn */
} angsfs_placing_t;

#endif
