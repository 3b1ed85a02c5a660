/* Measures the data: the evidence for a mask, and that for error rates. docs/calibration.md
 * has the methods. The rules of base/base.h apply. */
#ifndef ANGSFS_QC_H
#define ANGSFS_QC_H

#include "reads/reads.h"

/* The survey of every site -------------------------------------------------------------------- */

#define ANGSFS_BIN_BITS 5

/* Sums over the sites whose keys differ only in their last ANGSFS_BIN_BITS. */
typedef struct {
    int64_t number;    /* the key without those bits */
    int64_t covered;   /* the sites with a used base */
    int64_t bases;     /* that are used */
    int64_t reads;     /* that are used or under the least MAPQ, at each site that they span */
    int64_t ambiguous; /* the latter */
} angsfs_bin_t;

/* A site where several reads show a second base. Of equally common bases the lowest is first. */
typedef struct {
    int64_t key;
    double spread; /* angsfs_paralog_evidence if the site is mixed, and otherwise NaN */
    uint32_t reads[2][2]; /* [the commonest base, the second][is reverse] */
    uint32_t n_carriers;  /* the samples that show the second */
    uint8_t bases[2];
} angsfs_second_base_t;

typedef struct {
    int64_t key;
    uint32_t reads, indels; /* as in a bin, and those with an indel at or beside the site */
} angsfs_indel_site_t;

/* So many of a site's reads, and that share of them. */
typedef struct {
    double number, share;
} angsfs_least_reads_t;

/* Set the fields before the gap, and zero the others. */
typedef struct {
    const angsfs_pile_t *piles;
    size_t n_samples;
    const uint8_t *ploidy;
    angsfs_tracks_t tracks;
    angsfs_least_reads_t second_base, mixed, indels; /* for a site to be listed as such */

    angsfs_bin_t *bins;
    angsfs_second_base_t *sites;
    angsfs_indel_site_t *indel_sites;
    size_t n_bins, n_sites, n_indel_sites, bin_capacity, site_capacity, indel_site_capacity;
    uint32_t (*counts)[2][2], (*of_site)[2]; /* room for its work */
} angsfs_read_survey_t;

/* Neighbouring sites, from the one with this key on. Their samples' bases go to a row of totals. */
typedef struct {
    int64_t key, n_sites, row;
} angsfs_stretch_t;

/* Surveys some stretches, which lie end to end from the index'th tile on, and adds to
 * totals[row][sample]. Call it once, and free the survey whatever the result. */
ANGSFS_CHECKED int angsfs_read_survey_run(angsfs_read_survey_t *survey, size_t index,
                                          const angsfs_stretch_t *stretches, size_t n_stretches,
                                          int64_t *totals);
void angsfs_read_survey_free(angsfs_read_survey_t *survey);

/* The ln likelihood ratio that a site's two alleles are spread evenly over the reads of all
 * samples, as those of collapsed paralogs are, and not by genotype. It is conditional on how many
 * reads show each, so being variable is no evidence. `reads` has each sample's reads of the two;
 * those of a ploidy of 0 are left out. */
double angsfs_paralog_evidence(const uint32_t (*reads)[2], const uint8_t *ploidy, size_t n_samples);

/* The ln likelihood ratio that a site's second allele is `odds` times as likely on one strand,
 * either one, as on the other. It is conditional on how many reads show each allele and have each
 * strand. `reads` is [allele][strand]. */
double angsfs_strand_evidence(const uint32_t (*reads)[2], double odds);

/* The chance that a Poisson count is at least this, within 1e-9: the regularised lower incomplete
 * gamma function. scipy.special has it too, but its import would add 0.15 s to every run. */
double angsfs_poisson_tail(double count, double mean);

/* A hidden Markov chain along the genome, which is either sound or faulty. `evidence[step]` is the
 * ln likelihood of a fault over that of none, and `gaps[step]` the distance from the step before.
 * `entry` and `exit` are rates per unit of distance. Replaces the evidence with the posterior of a
 * fault. `scratch` has room for a value a step. */
void angsfs_fault_chain(double *evidence, const double *gaps, size_t n_steps, double entry,
                        double exit, double *scratch);

/* The bases that differ from their site's anchor ----------------------------------------------- */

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

    /* [quality][library][place][base as it was sequenced], so that the memory of the qualities that
     * no read has is never touched. Threads may share it, with a lock for each sample. */
    uint32_t (*agreeing)[4];
    uint8_t *locks;
    size_t n_libraries;
    size_t n_places; /* ANGSFS_CELLS / ANGSFS_QUALITIES, which needs words with places; or else 1,
                        and then neither strands nor libraries are told apart */

    uint32_t *depths;               /* [site], in all samples */
    uint16_t (*site_classes)[ANGSFS_DEPTH_CLASSES];   /* [site]: its samples in each */
    uint64_t (*sample_classes)[ANGSFS_DEPTH_CLASSES]; /* [sample]: its sites in each */
    uint64_t *sample_bases;                           /* [sample] */
} angsfs_mismatches_t;

/* Adds one sample's bases in some tiles, which are numbered from the index'th on, as are the sites.
 * `anchors` has the base at each site, or a code above 3 to leave it out. */
ANGSFS_CHECKED int angsfs_mismatches_add(angsfs_mismatches_t *found, const angsfs_pile_t *pile,
                                         size_t index, const int64_t *tiles, size_t n_tiles,
                                         const uint8_t *anchors, size_t sample,
                                         size_t first_library, bool is_haploid);

/* Errors or alleles: a mixture over the frequency of a site's other allele -------------------- */

#define ANGSFS_COMPONENTS 32
#define ANGSFS_QUALITY_BANDS 4

/* What is taken to be known of a sample. */
typedef struct {
    float odds[2];       /* of a common and a rare minor allele in it, over the cohort's */
    float inbreeding;    /* 1 for a haploid */
    float other_share;   /* of its reads where it is heterozygous, those unlike the reference */
    float log_shares[2]; /* of the reference's reads there, and of the others */
} angsfs_carrier_t;

/* The first component is that of an allele that no sample has, and its weight is 1. In the second
 * half of the components, the allele is the major one. */
typedef struct {
    float log_weights[2][ANGSFS_COMPONENTS]; /* [the allele's kind] */
    float frequencies[ANGSFS_COMPONENTS];
    float outbred_shares[ANGSFS_COMPONENTS]; /* 1; or 0 for an allele that has no heterozygotes */
    float is_rare[ANGSFS_COMPONENTS];                      /* 1 or 0 */
    float unseen[ANGSFS_DEPTH_CLASSES][ANGSFS_COMPONENTS]; /* ln P(no read shows the allele) */
} angsfs_mixture_t;

/* An allele has a sighting in each sample that shows it, and a sighting has mismatches. One allele
 * may stand for many that no read shows, and then has the mean of their classes. */
typedef struct angsfs_error_fit {
    const angsfs_mixture_t *mixture;
    const angsfs_carrier_t *carriers; /* by sample */
    float log_stray_read;             /* the chance that a homozygote shows the anchor */

    /* A mismatch's rate is the product of three factors, up to the highest rate, plus any damage.
     * Each has a row for each library. */
    size_t n_qualities, n_places;
    const double *levels, *by_place, *by_change; /* by quality, by place, and for the 12 changes */
    const double *damage;                        /* by place and change; or NULL */
    double highest_rate;
    const uint8_t *bands; /* of the qualities */

    /* Of each allele. Its sightings end where those of the next start. */
    const float (*classes)[ANGSFS_DEPTH_CLASSES]; /* the samples in each, at its site */
    const int64_t *first_sighting;
    const uint8_t *is_tied;   /* which chooses its weights */
    const float *log_chances; /* added to the ln weights of all components but the first */
    float (*shares)[ANGSFS_COMPONENTS / 2 - 1]; /* written: the posterior of each frequency */
    float (*errors)[ANGSFS_QUALITY_BANDS + 1];  /* written: its errors by band, and its damage */

    /* Of each sighting, likewise. */
    const int64_t *first_mismatch;
    const uint32_t *samples;
    const uint16_t *n_agree;
    const uint8_t *depth_classes;
    float (*carried)[3];     /* written: the posterior of 1 copy, of 2, and of a rare allele */
    float (*likelihoods)[3]; /* written: of 0, 1 and 2 copies */

    /* Of each mismatch. */
    const int32_t *libraries;
    const uint8_t *qualities, *places, *changes;
    float *is_error, *is_damage; /* written; damage counts as an error too */
} angsfs_error_fit_t;

/* Writes the posteriors of the alleles from `first` up to `end`. Threads may take different
 * ones. */
ANGSFS_CHECKED int angsfs_error_fit_weigh(const angsfs_error_fit_t *fit, size_t first, size_t end);

#endif
