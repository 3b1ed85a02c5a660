/* Where things are in a likelihood tile, for the code that reads or writes one. */
#ifndef ANGSFS_TILE_LAYOUT_H
#define ANGSFS_TILE_LAYOUT_H

#include "base/backend.h"
#include "base/support.h"
#include "likelihoods/likelihoods.h"

/* The floats of one sample in one group of a likelihood tile. */
#define SAMPLE_STRIDE (ANGSFS_GENOTYPES * ANGSFS_GROUP)

/* How far ahead in a pile a loop over its runs asks for words, so that it never waits for them. */
#define PREFETCHED_WORDS 256

/* Where a site's first sample starts in a likelihood tile. */
static inline size_t tile_offset(size_t n_samples, size_t site)
{
    return site / ANGSFS_GROUP * n_samples * SAMPLE_STRIDE + site % ANGSFS_GROUP;
}

/* Where the genotype of two bases is, from the start of a sample. */
static inline size_t genotype_row(int a, int b)
{
    static const uint8_t genotypes[4][4] = {{0, 1, 2, 3}, {1, 4, 5, 6}, {2, 5, 7, 8}, {3, 6, 8, 9}};
    return genotypes[a][b] * (size_t)ANGSFS_GROUP;
}

/* A run's word at a site of its tile, or 0. It takes no branch, and relies on a pile's spare
 * words. */
static inline unsigned word_at(const uint16_t *run, size_t site)
{
    const ptrdiff_t offset = (ptrdiff_t)site - *run % ANGSFS_TILE;
    return run[1 + offset] & -(unsigned)((size_t)offset < (size_t)(*run >> 8));
}

/* What can be said of a group of sites without a recursion. */
typedef struct angsfs_survey {
    bool has_data[ANGSFS_GROUP];
    uint8_t commonest[ANGSFS_GROUP]; /* the base whose fixation is likeliest */
    float gains[3][ANGSFS_GROUP];    /* the most that base commonest ^ (i + 1) could add to ln L */
} angsfs_survey_t;

/* What one base adds to hom[A..T] and het[A..T], by quality << 2 | base. */
extern float angsfs_base_terms[256 * 4][8];

#endif
