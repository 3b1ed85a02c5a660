/* Genotype likelihoods, in tiles of sites, and the piles of bases that they are made from. The
 * rules of base/base.h apply. */
#ifndef ANGSFS_LIKELIHOODS_H
#define ANGSFS_LIKELIHOODS_H

#include "base/base.h"

/* Tiles -------------------------------------------------------------------------------------- */

#define ANGSFS_TILE 64      /* sites whose likelihoods are made together */
#define ANGSFS_GROUP 16     /* sites side by side in memory */
#define ANGSFS_GENOTYPES 10 /* AA AC AG AT CC CG CT GG GT TT */

/* A likelihood tile is float[ANGSFS_TILE / ANGSFS_GROUP][samples][ANGSFS_GENOTYPES][ANGSFS_GROUP]
 * of finite ln likelihoods, each sample's largest being 0. NULL if out of memory; free() it. */
float *angsfs_tile_new(size_t n_samples);

/* Piles -------------------------------------------------------------------------------------- */

/* One sample's usable bases. Tile t is words[tile_starts[t] .. tile_starts[t + 1]): runs, each a
 * word (length << 8 | first site in the tile) and then one word a base. That has the base in its
 * low two bits, or is 0 if the base is not used. A run of length 0 says that those after it, in
 * this tile, are of the sample's library with the number in its low byte; the first is number 0.
 * ANGSFS_TILE spare words lie before the first tile and after the last, for whole vectors to
 * load. */
typedef struct angsfs_pile {
    uint32_t *tile_starts;
    uint16_t *words;
    uint16_t *notes; /* one for each word, or NULL */
} angsfs_pile_t;

/* What the notes tell, which only the tests of a site's reads need. */
enum {
    ANGSFS_NOTES_NONE,
    ANGSFS_NOTES_READS, /* that of a run's first word is its read's MAPQ << 1 | reverse */
    ANGSFS_NOTES_BASES, /* so, and a base's is its quality << 9 | its distance from a read's end */
};
#define ANGSFS_NOTE_SHIFT 9
#define ANGSFS_FURTHEST_NOTED ((1 << ANGSFS_NOTE_SHIFT) - 1)

/* What a base's word holds beside the base. */
enum {
    ANGSFS_WORDS_QUALITY, /* quality << 2 */
    ANGSFS_WORDS_CYCLE,   /* see below */
    ANGSFS_WORDS_STRAND,  /* quality << 10 | reverse << 2, with the quality capped by MAPQ */
    ANGSFS_WORDS_PLACE,   /* as with cycles, but with the base's place in its molecule */
};

/* In a pile of ANGSFS_WORDS_CYCLE, a base's word is cell << 3 | reverse << 2 | base, where the base
 * is on the reference strand, and the cell is (quality * 2 + second mate) * ANGSFS_CYCLE_BINS +
 * the cycle's bin. Higher qualities count as the highest. A word of 0 is still an unused base. */
#define ANGSFS_QUALITIES 64
#define ANGSFS_CYCLE_BINS 64
#define ANGSFS_CELLS (ANGSFS_QUALITIES * 2 * ANGSFS_CYCLE_BINS)
#define ANGSFS_CELL_SHIFT 3
#define ANGSFS_QUALITY_SHIFT 10

/* Places 0 to 15 are the distances from the read's 5' end, and 16 to 31 those from the other end of
 * its molecule; the nearer end counts. Those up to 47 are bins of cycles, for bases near neither.
 * The rest are for bases that may be misaligned, and csrc/reads/places.c lists them. */
#define ANGSFS_END_PLACES 16
#define ANGSFS_CYCLE_PLACES 48
#define ANGSFS_PLACES 58
#define ANGSFS_MOST_LIBRARIES 256 /* of one sample */

/* Whether any sample has a run in the index'th tile. */
bool angsfs_piles_cover(const angsfs_pile_t *piles, size_t n_samples, size_t index);

/* Writes depths[sample][ANGSFS_TILE]. */
void angsfs_piles_depths(const angsfs_pile_t *piles, size_t n_samples, size_t index,
                         uint32_t *depths);

/* Writes coverage[n_tiles * ANGSFS_TILE + 1] from the index'th tile on: the aligned bases of all
 * samples at each site, used or not. The last is spare. */
void angsfs_piles_coverage(const angsfs_pile_t *piles, size_t n_samples, size_t index,
                           size_t n_tiles, uint32_t *coverage);

/* Counts the sites from the index'th tile on that are wanted, and where any read is aligned. */
size_t angsfs_piles_count_covered(const angsfs_pile_t *piles, size_t n_samples, size_t index,
                                  const uint8_t *is_wanted, size_t n_sites);

/* Adds a tile's used bases to by_site[base * stride + site], and to by_sample[sample] unless
 * that is NULL. A fifth row of by_site gets the coverage. */
void angsfs_piles_count_bases(const angsfs_pile_t *piles, size_t n_samples, size_t index,
                              uint32_t *by_site, size_t stride, int64_t *by_sample);

/* Two bases at some of a tile's sites. */
typedef struct angsfs_tile_alleles {
    uint16_t bases[2][ANGSFS_TILE]; /* by the site's place in the tile */
    uint8_t sites[ANGSFS_TILE];
    size_t n_sites;
} angsfs_tile_alleles_t;

/* Writes their reads to counts[sample][each of the sites][allele][is reverse]. Only words with
 * places or cycles tell the strands apart. */
void angsfs_piles_count_alleles(const angsfs_pile_t *piles, size_t n_samples, size_t index,
                                const angsfs_tile_alleles_t *alleles, uint32_t (*counts)[2][2]);

/* Filling a tile ----------------------------------------------------------------------------- */

/* Fills a tile under the independent-reads model. */
void angsfs_tile_from_piles(const angsfs_pile_t *piles, size_t n_samples, size_t index,
                            float *tile);

/* The same under the model of samtools, for piles whose words have strands. */
ANGSFS_CHECKED int angsfs_tile_dependent(const angsfs_pile_t *piles, size_t n_samples,
                                         size_t index, float *tile);

/* Fills AA, AC and CC from linear[n_sites][n_samples][3], for n_sites <= ANGSFS_TILE. A triple
 * that is negative, not finite or all zero is an error at place (contig = sample). */
ANGSFS_CHECKED int angsfs_tile_from_triples(const double *linear, size_t n_sites,
                                            size_t n_samples, float *tile, angsfs_place_t *place);

/* For each of a tile's first n_sites sites, the base whose fixation in all samples is likeliest. */
void angsfs_tile_commonest(const float *tile, size_t n_samples, size_t n_sites, uint8_t *bases);

/* Under measured error rates (docs/calibration.md) --------------------------------------------- */

/* One sample's ln P(base | genotype), less any constant, on the reference strand:
 * terms[rows[library][cell]][reverse << 2 | base][genotype]. Cells that are alike share a row.
 * An unused base is in cell 0, whose row must be all 0.
 *
 * If reads of the reference's allele are favoured, each used base also adds
 * bias[library][the reference's base, or 4 if that is unknown][base][genotype].
 *
 * agreeing[row][reverse << 2 | base] has the likelihoods of a heterozygote and of a homozygote for
 * another allele, over that of the base's own homozygote, as a weighted mean of the three alleles.
 * They include any bias where the base is the reference's. They are NaN where the alleles differ
 * too much for a mean, and 1 in row 0. */
typedef struct angsfs_error_terms {
    const uint16_t *rows;
    const float *terms;
    const float *bias;     /* or NULL */
    const float *agreeing; /* or NULL, unless it is asked for */
} angsfs_error_terms_t;

/* Two bases whose heterozygotes are this near in ln likelihood are shown by none of a sample's
 * reads, or equally. Unequal rates of error part them by about 0.002 a read. */
#define ANGSFS_TWIN_SLACK 0.03f

/* Makes rows of terms from probabilities[row][true base][observed base], as they were sequenced. */
void angsfs_terms_fill(const double (*probabilities)[4][4], size_t n_rows,
                       float (*terms)[8][ANGSFS_GENOTYPES]);

/* Makes the rows for piles of ANGSFS_WORDS_QUALITY, whose cell is half their quality. Each word's
 * terms are then at its own place in the table. */
#define ANGSFS_REPORTED_ROWS 128
void angsfs_terms_reported(float (*terms)[ANGSFS_GENOTYPES]);

/* Makes their agreeing terms. Each row's bias is added to the ln of its heterozygotes. */
void angsfs_terms_agreeing(const float (*terms)[8][ANGSFS_GENOTYPES], const float *log_biases,
                           size_t n_rows, double ts_tv, float (*agreeing)[8][2]);

/* The bias applies only at sites where the samples have so many bases together. The reference's
 * base tells much of the genotypes, which an unfolded spectrum's prior does not know. With fewer
 * bases, reads of the reference's allele would therefore favour heterozygotes at every site: by
 * 16% with two bases, and without bound with one. With six it is 1.5%, which is under the bias. */
#define ANGSFS_FEWEST_BASES_FOR_BIAS 6

/* Piles with cycles or places, and the terms of each. */
typedef struct angsfs_rated_reads {
    const angsfs_pile_t *piles;
    const angsfs_error_terms_t *terms;
    const uint8_t *reference; /* a base or 4 for each site, in whole tiles; or NULL for no bias */
    size_t n_samples;
    bool is_reported; /* the piles have only qualities, and the terms are angsfs_terms_reported */
} angsfs_rated_reads_t;

/* As angsfs_tile_from_piles. */
void angsfs_tile_recalibrated(const angsfs_rated_reads_t *reads, size_t index, float *tile);

/* Fills a tile with the first of some sites, which are in order, and returns how many it took.
 * They get the likelihoods that they have in their own tiles, to the bit. columns[ANGSFS_TILE] gets
 * the site in each of the tile's places, or -1. */
size_t angsfs_tile_of_sites(const angsfs_rated_reads_t *reads, const int64_t *sites, size_t n_sites,
                            float *tile, int64_t *columns);

#endif
