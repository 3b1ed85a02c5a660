/* Measures the data: the evidence for a mask, and that for error rates. docs/mask.md and
 * docs/errors.md have the methods. The rules of base/base.h apply. */
#ifndef ANGSFS_QC_H
#define ANGSFS_QC_H

#include "likelihoods/likelihoods.h"

/* The survey of every site -------------------------------------------------------------------- */

typedef uint32_t angsfs_depths_t[4]; /* the reads of each base at a site */

/* Adds the bases of a pile's tile to the depths of its sites. Returns how many there were. */
size_t angsfs_pile_add_bases(const angsfs_pile_t *pile, size_t index, angsfs_depths_t *depths);

/* Adds one sample's reads of each base, at one site of a tile. */
void angsfs_pile_add_site(const angsfs_pile_t *pile, size_t index, size_t site, uint32_t *depths);

/* The ln likelihood ratio that a site's two alleles are spread evenly over the reads of all
 * samples, as those of collapsed paralogs are, and not by genotype. It is conditional on how many
 * reads show each, so being variable is no evidence. `reads` has each sample's reads of the two. */
double angsfs_paralog_evidence(const uint32_t (*reads)[2], const uint8_t *ploidy, size_t n_samples);

/* A hidden Markov chain along the genome: sound, or in one of two kinds of paralog.
 * `evidence[step][kind]` is the ln likelihood over that of being sound, and `gaps[step]` the
 * distance from the step before. `entries[kind]` and `exit` are rates per unit of distance.
 * Replaces the evidence with the posterior of each kind. */
void angsfs_paralog_chain(double (*evidence)[2], const double *gaps, size_t n_steps,
                          const double *entries, double exit, double (*scratch)[3]);

/* The bases that differ from the reference ---------------------------------------------------- */

/* A sample at a site has the class of its depth less 1, up to the last for diploids. */
#define ANGSFS_DEPTH_CLASSES 8
#define ANGSFS_HAPLOID_CLASS 7

typedef struct {
    uint32_t site, sample, library;
    uint16_t cell;     /* as in a word with places, or else the quality */
    uint16_t n_agree;  /* of the sample's bases at the site, those that match the reference */
    uint8_t reference; /* both as they were sequenced */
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

/* Adds one sample's bases in a tile. `reference` has the base at each of the tile's sites, or a
 * code above 3 to leave the site out; `first_site` is the number that the first gets. */
ANGSFS_CHECKED int angsfs_mismatches_add(angsfs_mismatches_t *found, const angsfs_pile_t *pile,
                                         size_t index, const uint8_t *reference, size_t first_site,
                                         size_t sample, size_t first_library, bool is_haploid);

/* Errors or alleles: a mixture over the frequency of a site's other allele -------------------- */

#define ANGSFS_COMPONENTS 16

/* One sample's reads of one other allele at a site. */
typedef struct {
    float likelihoods[3]; /* of 0, 1 and 2 copies, with the largest 1 */
    float log_scale;      /* less that of 0 copies */
    float rare_shares[2]; /* how much likelier than others it is to have 1 or 2 of a rare allele */
    float n_bases;        /* that show the allele */
    float n_real_if_het;  /* how many of those are then no errors */
    int32_t depth_class;
} angsfs_sighting_t;

/* The first component is that of a site without another allele, and counts as rare. */
typedef struct {
    double weights[ANGSFS_COMPONENTS];
    float genotypes[2][3][ANGSFS_COMPONENTS]; /* [is haploid][copies]: their probabilities */
    float is_rare[ANGSFS_COMPONENTS];         /* 1 or 0 */
    float unseen[ANGSFS_DEPTH_CLASSES][ANGSFS_COMPONENTS]; /* ln P(no read shows the allele) */
    float transition_share;                                /* of all alleles */
} angsfs_mixture_t;

/* Site s has the alleles from first_allele[s] up to that of the next, and an allele has its
 * sightings likewise. A site that stands for many has the mean of their classes. */
typedef struct {
    size_t n_sites;
    const float (*classes)[ANGSFS_DEPTH_CLASSES];
    const int64_t *first_allele, *first_sighting;
    const uint8_t *is_transition;
    const angsfs_sighting_t *sightings;
} angsfs_mixture_sites_t;

/* `real` counts the mismatches that are no errors. The sums are added to. */
typedef struct {
    float (*components)[ANGSFS_COMPONENTS]; /* [site]: the posterior of each */
    float (*carried)[4];                    /* [sighting]: of 1 copy and 2; and both if rare */
    double real_variance;                   /* summed over the sites */
    double real_covariance[ANGSFS_COMPONENTS]; /* with being of each component */
} angsfs_mixture_posterior_t;

ANGSFS_CHECKED int angsfs_mixture_posterior(const angsfs_mixture_t *mixture,
                                            const angsfs_mixture_sites_t *sites,
                                            angsfs_mixture_posterior_t *posterior);

#endif
