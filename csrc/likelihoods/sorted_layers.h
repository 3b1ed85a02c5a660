/* What the samtools model shares with its vector kernel. */
#ifndef ANGSFS_SORTED_LAYERS_H
#define ANGSFS_SORTED_LAYERS_H

#include "likelihoods/tile_layout.h"

#define SORTED_AT_ONCE 96 /* a deeper site goes through a histogram */

/* The s'th base of a kind and strand weighs (1 - LEAST_WEIGHT) * WEIGHT_DECAY^s + LEAST_WEIGHT. */
#define WEIGHT_DECAY 0.83
#define LEAST_WEIGHT 0.03

/* samtools rounds the factor from nats to its phred scale. */
#define ROUNDED_NAT (4.343 * M_LN10 / 10)

/* Layer k has the k'th best word of each of a tile's sites, or 0. */
typedef struct angsfs_layers {
    _Alignas(64) uint16_t words[SORTED_AT_ONCE][ANGSFS_TILE];
    uint32_t depths[ANGSFS_TILE];
} angsfs_layers_t;

/* The costs of errors at depth d, as [quality][c] for c < d, follow those of all lesser depths. */
#define COSTS_BEFORE(depth) ((depth) * ((depth) - 1) * (ANGSFS_QUALITIES / 2))

#endif
