/* Measures the data: counts sequencing errors, as docs/recalibration.md describes. The rules of
 * base/base.h apply. */
#ifndef ANGSFS_QC_H
#define ANGSFS_QC_H

#include "likelihoods/likelihoods.h"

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

#endif
