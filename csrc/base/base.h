/* The C core of angsfs. It never prints, exits or touches Python.
 *
 * A fallible function returns 0 or a negative ANGSFS_ERR_*. Inputs marked const may be shared
 * between threads; everything else belongs to one thread. Positions are 0-based. */
#ifndef ANGSFS_H
#define ANGSFS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "filters.h"

#define ANGSFS_CHECKED __attribute__((warn_unused_result))

/* Errors ------------------------------------------------------------------------------------ */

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

/* Backends ---------------------------------------------------------------------------------- */

/* The name of the index'th instruction set that this processor runs, fastest first, or NULL. */
const char *angsfs_backend_name(size_t index);

/* Selects a backend by the same index. Call it before any kernel, and never while one runs. */
void angsfs_backend_select(size_t index);

/* Genotype likelihoods ---------------------------------------------------------------------- */

#define ANGSFS_TILE 64      /* sites whose likelihoods are made together */
#define ANGSFS_GROUP 16     /* sites side by side in memory */
#define ANGSFS_GENOTYPES 10 /* AA AC AG AT CC CG CT GG GT TT */

/* A likelihood tile is float[ANGSFS_TILE / ANGSFS_GROUP][samples][ANGSFS_GENOTYPES][ANGSFS_GROUP]
 * of finite ln likelihoods, each sample's largest being 0. NULL if out of memory; free() it. */
float *angsfs_tile_new(size_t n_samples);

/* One sample's usable bases. Tile t is words[tile_starts[t] .. tile_starts[t + 1]): runs, each a
 * word (length << 8 | first site in the tile) and then one word a base. That has the base in its
 * low two bits (alignments.h has the rest), or is 0 if the base is not used. */
typedef struct {
    uint32_t *tile_starts;
    uint16_t *words;
} angsfs_pile_t;

bool angsfs_piles_cover(const angsfs_pile_t *piles, size_t n_samples, size_t index);

/* Fills a tile under the independent-reads model. */
void angsfs_tile_from_piles(const angsfs_pile_t *piles, size_t n_samples, size_t index,
                            float *tile);

/* The same under the model of samtools, for piles whose words have strands. */
ANGSFS_CHECKED int angsfs_tile_dependent(const angsfs_pile_t *piles, size_t n_samples,
                                         size_t index, float *tile);

/* Writes depths[sample][ANGSFS_TILE]. */
void angsfs_piles_depths(const angsfs_pile_t *piles, size_t n_samples, size_t index,
                         uint32_t *depths);

/* Fills AA, AC and CC from linear[n_sites][n_samples][3], for n_sites <= ANGSFS_TILE. A triple
 * that is negative, not finite or all zero is an error at place (contig = sample). */
ANGSFS_CHECKED int angsfs_tile_from_triples(const double *linear, size_t n_sites,
                                            size_t n_samples, float *tile, angsfs_place_t *place);

/* For each of a tile's first n_sites sites, the base whose fixation in all samples is likeliest. */
void angsfs_tile_commonest(const float *tile, size_t n_samples, size_t n_sites, uint8_t *bases);

/* Site allele frequency likelihoods --------------------------------------------------------- */

/* Site s has values[starts[s] .. starts[s + 1]) in the bins from first[s] on, and 0 in all
 * others. Values are linear, and each site's largest is 1. */
typedef struct {
    size_t n_sites;
    const int32_t *first;
    const int64_t *starts;
    const float *values;
} angsfs_bands_t;

/* Bands under construction, with the site that each belongs to. Start it zeroed. */
typedef struct {
    size_t n_sites, n_values, site_capacity, value_capacity;
    int64_t *sites;
    int32_t *first;
    int64_t *ends;
    float *values;
} angsfs_band_list_t;

/* A hint that the values will grow by this factor, which spares copying them. */
void angsfs_band_list_expect(angsfs_band_list_t *list, double growth);

/* Hands over the values, of which there must be some. The caller frees them, and adds no band. */
float *angsfs_band_list_release(angsfs_band_list_t *list);

void angsfs_band_list_free(angsfs_band_list_t *list);

/* Writes the values of some sites, end to end. */
void angsfs_bands_take(const angsfs_bands_t *bands, const int64_t *sites, size_t n_sites,
                       float *values);

/* Appends bands over fewer bins: bin x adds weights[x][0] of its value to bin knots[x], and
 * weights[x][1] to the next. Knots rise in steps of 0 or 1. The results are not scaled to 1. */
ANGSFS_CHECKED int angsfs_bands_coarsen(const angsfs_bands_t *bands, const int32_t *knots,
                                        const float *weights, angsfs_band_list_t *coarse);

enum { ANGSFS_ORIGINAL, ANGSFS_RESCALED, ANGSFS_BANDED, ANGSFS_SCORE_LIMITED };

/* Beyond this the binomial coefficients of the original algorithm leave the range of a double. */
#define ANGSFS_ORIGINAL_MAX_SAMPLES 500

enum {
    ANGSFS_ALLELES_TWO,      /* A is ancestral and C derived; every site is kept */
    ANGSFS_ALLELES_ANCHORED, /* a given base, paired with each of the other three */
    ANGSFS_ALLELES_UNKNOWN,  /* all six pairs, counted from the commonest base */
};

typedef struct {
    size_t n_samples;
    int algorithm, alleles;
    double epsilon;
    size_t bandwidth;
    double ts_tv; /* transitions over transversions; 0.5 weighs all pairs alike */
    bool keep_triallelic;
    bool no_transitions;      /* such pairs are left out of the sum */
    const double *inbreeding; /* F of each sample, or NULL. It takes the place of `algorithm`. */
    const uint8_t *ploidy;    /* 1 or 2 for each sample, or NULL for 2. Haploids have the
                                 likelihoods of their homozygotes. */
} angsfs_saf_options_t;

typedef struct angsfs_saf_work angsfs_saf_work_t;

/* A workspace for one thread, or NULL if out of memory. `control` must outlive it. */
angsfs_saf_work_t *angsfs_saf_work_new(const angsfs_saf_options_t *options,
                                       const angsfs_control_t *control);
void angsfs_saf_work_free(angsfs_saf_work_t *work);

/* A site's code has its anchor in the low bits (A, C, G, T = 0..3, unknown = 4), which matters only
 * if alleles are anchored; and the bit 16 << base for each base that is ruled out there. */
#define ANGSFS_ANCHOR_BITS 7
#define ANGSFS_SKIPPED 7 /* the code of a site that is left out, and was counted already */

/* Appends the bands of a tile's first n_sites sites, numbered from first_site. A site's band
 * depends on that site alone. */
ANGSFS_CHECKED int angsfs_saf_tile(angsfs_saf_work_t *work, const float *tile,
                                   const uint8_t *codes, size_t n_sites, int64_t first_site,
                                   angsfs_band_list_t *bands, uint64_t *counts);

/* Makes samples outside their bounds missing, and skips and counts the sites that fail, clear
 * transitions included if `work` has none. `depths` is [sample][ANGSFS_TILE], or NULL to ignore the
 * bounds on depth. Sites without data are left as they are. */
void angsfs_tile_filter(angsfs_saf_work_t *work, const angsfs_site_filters_t *filters, float *tile,
                        const uint32_t *depths, size_t n_sites, uint8_t *codes, uint64_t *counts);

/* Stored bands ------------------------------------------------------------------------------ */

#define ANGSFS_CODE_BYTES 3

/* The .safz coding of values, as ANGSFS_CODE_BYTES planes of one byte a value; see
 * docs/formats.md. Decoding fails on a band whose codes are out of range or whose top is not 1. */
void angsfs_bands_encode(const angsfs_bands_t *bands, uint8_t *planes);
ANGSFS_CHECKED int angsfs_bands_decode(const uint8_t *planes, const int64_t *starts,
                                       size_t n_sites, float *values);

/* Appends up to max_sites whole records of an ANGSD value file (version 3 or 4) from `words`,
 * and says how many words they took. */
ANGSFS_CHECKED int angsfs_angsd_parse(const uint32_t *words, size_t n_words, int version,
                                      size_t n_bins, size_t max_sites, angsfs_band_list_t *bands,
                                      size_t *n_used);

/* Writes version 4 records: two words a site and one a value. */
void angsfs_angsd_format(const angsfs_bands_t *bands, uint32_t *words);

/* Writes a line a site: the contig, the position from 1, and ln h for every bin. Returns the
 * bytes written, which for each line are at most the contig's, 24, and 10 a bin. */
size_t angsfs_bands_print(const angsfs_bands_t *bands, size_t n_bins, const char *contig,
                          const int64_t *positions, char *text);

/* The likelihood of a spectrum -------------------------------------------------------------- */

#define ANGSFS_MAX_POPULATIONS 4

/* The same sites in each population. A spectrum has a cell for every combination of their bins,
 * the last population's varying fastest, and a site's h in a cell is the product of theirs. */
typedef struct {
    size_t n_populations;
    angsfs_bands_t bands[ANGSFS_MAX_POPULATIONS];
    size_t n_bins[ANGSFS_MAX_POPULATIONS];
    const uint8_t *copies; /* how often each site counts; NULL means once */
    double cut;            /* with three or four populations, an h under this may count as 0 */
} angsfs_sites_t;

/* `spectrum` and `gradient` are this much longer than the number of cells, and padded with 0. */
#define ANGSFS_SPECTRUM_PADDING 32

/* Returns the sum over sites of ln(spectrum . h), and adds h / (spectrum . h) to `gradient`.
 * A site of likelihood 0 makes the result -inf and adds nothing. */
double angsfs_fit_sums(const angsfs_sites_t *sites, const double *spectrum, double *gradient);

/* Writes spectrum . h for each site. The spectrum may be any function of the cells. */
void angsfs_fit_likelihoods(const angsfs_sites_t *sites, const double *spectrum, double *results);

/* Picks each site with the chance (quotas . h) / (spectrum . h). For a spectrum in counts that fits
 * the sites, a cell then gets about its quota of them, however rare it is. The draw comes from the
 * site's position, so it does not depend on how the sites are divided into blocks. */
typedef struct {
    const double *quotas; /* shaped and padded as the spectrum is */
    const int64_t *keys;  /* of the sites; the low 32 bits are those of the position */
    size_t site;          /* the next to look at */
} angsfs_sampler_t;

/* Writes a row of scores[max_rows][n_columns] for each site picked, and returns their number:
 * u / (spectrum . h), weighted so that the sum of the rows' outer products estimates that of all
 * sites. u[c] sums h over the cells whose entry in `columns` is c; -1 leaves a cell out. */
size_t angsfs_fit_scores(const angsfs_sites_t *sites, const double *spectrum,
                         const int32_t *columns, size_t n_columns, angsfs_sampler_t *sampler,
                         size_t max_rows, double *scores);

#endif
