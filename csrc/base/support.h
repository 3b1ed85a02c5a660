/* What the files of the core share with each other. */
#ifndef ANGSFS_INTERNAL_H
#define ANGSFS_INTERNAL_H

#include <stdlib.h>

#include "calling/calling.h"

#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))

/* The floats of one sample in one group of a likelihood tile. */
#define SAMPLE_STRIDE (ANGSFS_GENOTYPES * ANGSFS_GROUP)

/* Stands for ln 0: finite, so that it can be subtracted, yet its exponential is 0. */
#define LOG_ZERO (-1000.0f)

static inline bool is_cancelled(const angsfs_control_t *control)
{
    return __atomic_load_n(&control->cancelled, __ATOMIC_RELAXED);
}

/* Memory aligned for the widest vector. */
static inline void *vector_alloc(size_t bytes)
{
    void *memory;
    return posix_memalign(&memory, 64, MAX(bytes, 64)) ? NULL : memory;
}

/* Makes room for `needed` items in the array that `array` points to. */
ANGSFS_CHECKED int angsfs_grow(void *array, size_t *capacity, size_t needed, size_t item_size);

/* Appends a band and returns where its values go, or NULL if out of memory. */
float *angsfs_band_list_add(angsfs_band_list_t *list, int64_t site, size_t first, size_t length);

/* For weights[first .. end), which need not sum to 1. */
angsfs_count_summary_t angsfs_summarise_counts(const double *weights, size_t first, size_t end);

/* P(variable) of a band over the bins [first, end). */
double angsfs_band_variable(const float *values, size_t first, size_t end, const double *prior,
                            size_t n_bins);

/* What can be said of a group of sites without a recursion. */
typedef struct {
    bool has_data[ANGSFS_GROUP];
    uint8_t commonest[ANGSFS_GROUP]; /* the base whose fixation is likeliest */
    float gains[3][ANGSFS_GROUP];    /* the most that base commonest ^ (i + 1) could add to ln L */
} angsfs_survey_t;

typedef struct angsfs_pair_band angsfs_pair_band_t;
typedef struct angsfs_layers angsfs_layers_t;
typedef struct angsfs_realignment angsfs_realignment_t;

/* The kernels that are compiled once for each instruction set; see simd/kernels.h. */
typedef struct {
    const char *name;
    void (*tile_from_piles)(const angsfs_pile_t *, size_t, size_t, float *);
    uint64_t (*agreeing_sites)(const uint16_t *, const uint16_t *, const float *, size_t,
                               angsfs_layers_t *, float *);
    void (*realign)(const angsfs_realignment_t *, size_t, size_t, void *);
    int (*saf_tile)(angsfs_saf_work_t *, const float *, const uint8_t *, size_t, int64_t,
                    angsfs_band_list_t *, uint64_t *);
    int (*pair_band)(angsfs_saf_work_t *, const float *, int, int, angsfs_pair_band_t *);
    void (*survey_group)(const float *, size_t, angsfs_survey_t *);
    void (*log_in_place)(float *, size_t);
    void (*exp_in_place)(float *, size_t);
    double (*fit_sums)(const angsfs_sites_t *, const double *, double *);
    void (*fit_likelihoods)(const angsfs_sites_t *, const double *, double *);
    size_t (*fit_scores)(const angsfs_sites_t *, const double *, const int32_t *, size_t,
                         angsfs_sampler_t *, size_t, double *);
} angsfs_backend_t;

extern const angsfs_backend_t angsfs_baseline, angsfs_avx2, angsfs_avx512;
extern const angsfs_backend_t *angsfs_backend;

/* Subnormal numbers are slow and never matter here. Returns the caller's mode, to restore. */
uint64_t angsfs_flush_subnormals(void);
void angsfs_restore_float_mode(uint64_t mode);

/* What one base adds to hom[A..T] and het[A..T], by quality << 2 | base. */
extern float angsfs_base_terms[256 * 4][8];

#endif
