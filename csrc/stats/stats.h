/* Sums over stretches of sites, each under a prior of its own, and tables as text. The rules of
 * base/base.h apply.
 *
 * The cells of a spectrum are divided into classes, and a stretch's prior is the genome's with a
 * weight on each class. An item is a pool of sites or a single site. */
#ifndef ANGSFS_STATS_H
#define ANGSFS_STATS_H

#include "fit/fit.h"

#define ANGSFS_MOST_TABLES 12
#define ANGSFS_MOST_CLASSES 64
#define ANGSFS_FEATURES 8 /* a whole number of vectors */

/* For one or two populations, adds h times tables[cell][n_tables] to values[site][classes[cell]].
 */
void angsfs_class_values(const angsfs_sites_t *sites, const int32_t *classes, const double *tables,
                         size_t n_tables, size_t n_classes, double *values);

/* Lists the distinct items of each range of sites, and how often it has each. Those of range r are
 * from starts[r] up to starts[r + 1]. `seen` has a 0 for each item, and is left so. */
void angsfs_tally_items(const int32_t *items, const int64_t (*ranges)[2], size_t n_ranges,
                        int32_t *seen, int64_t *starts, int32_t (*entries)[2]);

/* With l = likelihoods[item] . weights, each of the entries has a posterior r over the classes.
 * Returns the sum of ln l, and adds r to `counts` and the outer product of r . features to
 * `products`, each as often as the entry counts. The last feature must be 1, and has no
 * products. */
double angsfs_class_moments(const double *likelihoods, size_t n_classes,
                            const int32_t (*entries)[2], size_t n_entries, const double *weights,
                            const double (*features)[ANGSFS_FEATURES], double *counts,
                            double (*products)[ANGSFS_FEATURES]);

typedef struct angsfs_expectations {
    const double *values; /* [item][class][table]; the first table is the prior */
    size_t n_items, n_classes, n_tables;
    const int32_t *items; /* of each site */
    const double *weights; /* [prior][class] */
} angsfs_expectations_t;

/* For each range, sums[n_tables] gets the sum over its sites of every table's value over the
 * first's, under the weights that `priors` names. Ranges of one prior should be neighbours. */
ANGSFS_CHECKED int angsfs_sum_expectations(const angsfs_expectations_t *of,
                                           const int64_t (*ranges)[2], const int64_t *priors,
                                           size_t n_ranges, double *sums);

#define ANGSFS_LONGEST_NUMBER 24

/* Exactly one of reals and wholes is set. With `texts`, a whole number n stands for the characters
 * from text_starts[n] up to text_starts[n + 1]. */
typedef struct angsfs_column {
    const double *reals;
    const int64_t *wholes, *text_starts;
    const char *texts;
} angsfs_column_t;

/* Writes tab-separated rows, with reals as by %.7g and NaN as NA. Returns their length. */
size_t angsfs_rows_text(const angsfs_column_t *columns, size_t n_columns, size_t n_rows, char *out);

#endif
