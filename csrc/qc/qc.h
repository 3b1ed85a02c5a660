/* Counts sequencing errors, and makes genotype likelihoods from their measured rates. The
 * conventions are those of angsfs.h, and the method is in docs/recalibration.md. */
#ifndef ANGSFS_RECALIBRATION_H
#define ANGSFS_RECALIBRATION_H

#include "base/base.h"

/* In a pile of ANGSFS_WORDS_CYCLE, a base's word is cell << 3 | reverse << 2 | base, where the base
 * is on the reference strand, and the cell is (quality * 2 + second mate) * ANGSFS_CYCLE_BINS +
 * the cycle's bin. Higher qualities count as the highest. A word of 0 is still an unused base. */
#define ANGSFS_QUALITIES 64
#define ANGSFS_CYCLE_BINS 64
#define ANGSFS_CELLS (ANGSFS_QUALITIES * 2 * ANGSFS_CYCLE_BINS)
#define ANGSFS_CELL_SHIFT 3
#define ANGSFS_QUALITY_SHIFT 10

/* The first cycle of each bin, from 0. Stored tables depend on these, so they never change. */
extern const uint32_t angsfs_cycle_starts[ANGSFS_CYCLE_BINS];

/* Counting ---------------------------------------------------------------------------------- */

/* In place of a reference base, after A, C, G, T and unknown: why the site is left out. */
#define ANGSFS_KNOWN_SITE 5
#define ANGSFS_DEEP_SITE 6

#define ANGSFS_SUPPORTS 12

/* What became of each base: the first reason that applies, or else it is counted. */
enum {
    ANGSFS_FATE_COUNTED,
    ANGSFS_FATE_KNOWN_SITE,
    ANGSFS_FATE_DEEP_SITE,
    ANGSFS_FATE_UNKNOWN_REFERENCE,
    ANGSFS_FATE_POLYMORPHIC,  /* in the other samples */
    ANGSFS_FATE_ONLY_READ,    /* of its sample at the site */
    ANGSFS_FATE_CONTRADICTED, /* its sample's other reads differ from the reference */
    ANGSFS_N_FATES
};

typedef uint32_t angsfs_depths_t[4];   /* the reads of each base at a site */
typedef uint64_t angsfs_pairs_t[4][4]; /* [reference][observed], in sequencing orientation */

/* One sample's counts. */
typedef struct {
    angsfs_pairs_t *cells;    /* ANGSFS_CELLS of them */
    angsfs_pairs_t *supports; /* by the sample's other reads at the site: 1 to ANGSFS_SUPPORTS+ */
    uint64_t *fates;
} angsfs_error_counts_t;

/* Adds the bases of a pile's tile to the depths of its sites. */
void angsfs_pile_add_bases(const angsfs_pile_t *pile, size_t index, angsfs_depths_t *depths);

/* Adds the bases of one tile to `counts`. `reference` has the code of each site of the tile, and
 * `depths` its bases in all samples, this one included. Whether a base is counted never depends
 * on which base it is. */
void angsfs_errors_count(const angsfs_pile_t *pile, size_t index, const uint8_t *reference,
                         const angsfs_depths_t *depths, const angsfs_error_counts_t *counts);

/* Likelihoods ------------------------------------------------------------------------------- */

#define ANGSFS_TERMS 12 /* the ten genotypes, padded to whole vectors */

/* One sample's ln P(observed | genotype), less any constant, in sequencing orientation:
 * terms[rows[cell]][observed][genotype]. Cells without counts share rows. */
typedef struct {
    const uint16_t *rows;
    const float *terms;
} angsfs_error_terms_t;

/* As angsfs_tile_from_piles, for piles with cycles, and with terms for each. */
void angsfs_tile_recalibrated(const angsfs_pile_t *piles, const angsfs_error_terms_t *terms,
                              size_t n_samples, size_t index, float *tile);

#endif
