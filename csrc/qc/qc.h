/* Measures the data: the evidence for a mask, and that for error rates. docs/calibration.md
 * has the methods. The rules of base/base.h apply. */
#ifndef ANGSFS_QC_H
#define ANGSFS_QC_H

#include "likelihoods/likelihoods.h"

/* The survey of every site -------------------------------------------------------------------- */

/* Counts the reads of two bases, alleles[site][2], at some sites. It adds them to
 * by_sample[site][sample][allele] and to by_strand[site][allele][is reverse]. Only words with
 * places or cycles tell the strands apart. */
void angsfs_piles_count_alleles(const angsfs_pile_t *piles, size_t n_samples, const int64_t *sites,
                                size_t n_sites, const uint8_t (*alleles)[2],
                                uint32_t (*by_sample)[2], uint32_t (*by_strand)[2][2]);

/* The ln likelihood ratio that a site's two alleles are spread evenly over the reads of all
 * samples, as those of collapsed paralogs are, and not by genotype. It is conditional on how many
 * reads show each, so being variable is no evidence. `reads` has each sample's reads of the two. */
double angsfs_paralog_evidence(const uint32_t (*reads)[2], const uint8_t *ploidy, size_t n_samples);

/* The ln likelihood ratio that a site's second allele is `odds` times as likely on one strand, either
 * one, as on the other. It is conditional on how many reads show each allele and have each strand.
 * `reads` is [allele][strand]. */
double angsfs_strand_evidence(const uint32_t (*reads)[2], double odds);

/* A hidden Markov chain along the genome, which is either sound or faulty. `evidence[step]` is the
 * ln likelihood of a fault over that of none, and `gaps[step]` the distance from the step before.
 * `entry` and `exit` are rates per unit of distance. Replaces the evidence with the posterior of a
 * fault. `scratch` has room for a value a step. */
void angsfs_fault_chain(double *evidence, const double *gaps, size_t n_steps, double entry,
                        double exit, double *scratch);

/* The bases that differ from their site's anchor ------------------------------------------------ */

/* A sample at a site has the class of its depth less 1, up to the last for diploids. */
#define ANGSFS_DEPTH_CLASSES 8
#define ANGSFS_HAPLOID_CLASS 7

typedef struct {
    uint32_t site, sample, library;
    uint16_t cell;     /* as in a word with places, or else the quality */
    uint16_t n_agree;  /* of the sample's bases at the site, those that are not of this allele */
    uint8_t anchor;    /* both as they were sequenced */
    uint8_t observed;
    uint8_t allele;    /* the exclusive or of the two, which is the same on either strand */
    uint8_t depth_class;
} angsfs_mismatch_t;

/* Zero the list, and free its items. The arrays are added to. */
typedef struct {
    angsfs_mismatch_t *items;
    size_t n_items, capacity;

    int words;                      /* one of ANGSFS_WORDS_* */
    uint32_t (*agreeing)[4];        /* [library][cell][base as it was sequenced] */
    size_t n_cells; /* ANGSFS_CELLS, which needs words with places; or else one for each quality,
                       and then neither strands nor libraries are told apart */
    uint32_t *depths;               /* [site], in all samples */
    uint16_t (*site_classes)[ANGSFS_DEPTH_CLASSES];   /* [site]: its samples in each */
    uint64_t (*sample_classes)[ANGSFS_DEPTH_CLASSES]; /* [sample]: its sites in each */
    uint64_t *sample_bases;                           /* [sample] */
} angsfs_mismatches_t;

/* Adds one sample's bases in a tile. `anchors` has the base at each of the tile's sites, or a
 * code above 3 to leave the site out; `first_site` is the number that the first gets. */
ANGSFS_CHECKED int angsfs_mismatches_add(angsfs_mismatches_t *found, const angsfs_pile_t *pile,
                                         size_t index, const uint8_t *anchors, size_t first_site,
                                         size_t sample, size_t first_library, bool is_haploid);

/* Errors or alleles: a mixture over the frequency of a site's other allele -------------------- */

#define ANGSFS_COMPONENTS 32

/* One sample's reads of one allele at a site. */
typedef struct {
    float likelihoods[4]; /* of 0, 1 and 2 copies; and of 1 if it is the major allele. At most 1 */
    float log_scale;      /* less that of 0 copies */
    float odds[2];        /* of a common and a rare minor allele in this sample, over the cohort's */
    float inbreeding;     /* 1 for a haploid */
    int32_t depth_class;
} angsfs_sighting_t;

/* The first component is that of an allele that no sample has, and its weight is 1. In the second
 * half of the components, the allele is the major one. */
typedef struct {
    float log_weights[2][ANGSFS_COMPONENTS]; /* [the allele's kind] */
    float frequencies[ANGSFS_COMPONENTS];
    float outbred_shares[ANGSFS_COMPONENTS]; /* 1; or 0 for an allele that has no heterozygotes */
    float is_rare[ANGSFS_COMPONENTS];                      /* 1 or 0 */
    float unseen[ANGSFS_DEPTH_CLASSES][ANGSFS_COMPONENTS]; /* ln P(no read shows the allele) */
} angsfs_mixture_t;

/* Allele a has the sightings from first_sighting[a] up to that of the next, and may have none. One
 * that stands for many has the mean of their classes. */
typedef struct {
    size_t n_alleles;
    const float (*classes)[ANGSFS_DEPTH_CLASSES]; /* the samples in each, at its site */
    const int64_t *first_sighting;
    const uint8_t *kinds;     /* 0 or 1 */
    const float *log_chances; /* added to the ln weights of all components but the first */
    const angsfs_sighting_t *sightings;
} angsfs_mixture_alleles_t;

/* Writes each allele's posterior of each component; and for each sighting those of 1 copy, of 2,
 * and of carrying the allele as a rare one. */
ANGSFS_CHECKED int angsfs_mixture_posterior(const angsfs_mixture_t *mixture,
                                            const angsfs_mixture_alleles_t *alleles,
                                            float (*components)[ANGSFS_COMPONENTS],
                                            float (*carried)[3]);

#endif
