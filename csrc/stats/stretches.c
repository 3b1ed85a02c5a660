#include "base/backend.h"
#include "base/support.h"
#include "stats/stats.h"

/* Longer ranges are differences of running totals. Short ones would lose digits to those. */
#define LONGEST_DIRECT_SUM 32
#define TABLES_OF_A_PAIR 3 /* the prior, and the two terms of Fst */

static inline void add_band(const angsfs_bands_t *bands, size_t site, double factor,
                            const int32_t *classes, const double *tables, size_t n_tables,
                            double *values)
{
    size_t cell = (size_t)bands->first[site];
    for (int64_t at = bands->starts[site]; at < bands->starts[site + 1]; at++, cell++) {
        const double h = factor * (double)bands->values[at];
        double *restrict own = values + (size_t)classes[cell] * n_tables;
        for (size_t table = 0; table < n_tables; table++)
            own[table] += h * tables[cell * n_tables + table];
    }
}

static inline __attribute__((always_inline)) void add_sites(const angsfs_sites_t *sites,
                                                            const int32_t *classes,
                                                            const double *tables, size_t n_tables,
                                                            size_t n_classes, double *values)
{
    const angsfs_bands_t *first = &sites->bands[0];
    for (size_t site = 0; site < first->n_sites; site++, values += n_classes * n_tables) {
        if (sites->n_populations == 1) {
            add_band(first, site, 1, classes, tables, n_tables, values);
            continue;
        }
        size_t row = (size_t)first->first[site] * sites->n_bins[1];
        for (int64_t at = first->starts[site]; at < first->starts[site + 1]; at++) {
            add_band(&sites->bands[1], site, (double)first->values[at], classes + row,
                     tables + row * n_tables, n_tables, values);
            row += sites->n_bins[1];
        }
    }
}

void angsfs_class_values(const angsfs_sites_t *sites, const int32_t *classes, const double *tables,
                         size_t n_tables, size_t n_classes, double *values)
{
    if (n_tables == TABLES_OF_A_PAIR) /* whose many cells gain most from a loop of known length */
        add_sites(sites, classes, tables, TABLES_OF_A_PAIR, n_classes, values);
    else
        add_sites(sites, classes, tables, n_tables, n_classes, values);
}

void angsfs_tally_items(const int32_t *items, const int64_t (*ranges)[2], size_t n_ranges,
                        int32_t *seen, int64_t *starts, int32_t (*entries)[2])
{
    int64_t n = starts[0] = 0;
    for (size_t range = 0; range < n_ranges; range++) {
        for (int64_t site = ranges[range][0]; site < ranges[range][1]; site++)
            if (!seen[items[site]]++)
                entries[n++][0] = items[site];
        for (int64_t at = starts[range]; at < n; at++) {
            entries[at][1] = seen[entries[at][0]];
            seen[entries[at][0]] = 0;
        }
        starts[range + 1] = n;
    }
}

double angsfs_class_moments(const double *likelihoods, size_t n_classes,
                            const int32_t (*entries)[2], size_t n_entries, const double *weights,
                            const double (*features)[ANGSFS_FEATURES], double *counts,
                            double (*products)[ANGSFS_FEATURES])
{
    return angsfs_backend->class_moments(likelihoods, n_classes, entries, n_entries, weights,
                                         *features, counts, *products);
}

/* Each item's expectations under the prior that it was last asked for. */
typedef struct {
    const angsfs_expectations_t *of;
    int64_t *priors; /* + 1 */
    double *means;
} cache_t;

static inline const double *expectations_at(const cache_t *cache, int64_t site, int64_t prior)
{
    const angsfs_expectations_t *of = cache->of;
    const size_t item = (size_t)of->items[site], n = of->n_tables;
    if (cache->priors[item] != prior + 1) {
        const double *values = of->values + item * of->n_classes * n;
        const double *weights = of->weights + (size_t)prior * of->n_classes;
        double sums[ANGSFS_MOST_TABLES] = {0};
        for (size_t c = 0; c < of->n_classes; c++, values += n)
            for (size_t table = 0; table < n && values[0] > 0; table++)
                sums[table] += weights[c] * values[table];
        for (size_t table = 0; table < n; table++)
            cache->means[item * n + table] = sums[table] / sums[0];
        cache->priors[item] = prior + 1;
    }
    return cache->means + item * n;
}

static void sum_directly(const cache_t *cache, const int64_t *range, int64_t prior, double *sums)
{
    const size_t n = cache->of->n_tables;
    double totals[ANGSFS_MOST_TABLES] = {0};
    for (int64_t site = range[0]; site < range[1]; site++) {
        const double *means = expectations_at(cache, site, prior);
        for (size_t table = 0; table < n; table++)
            totals[table] += means[table];
    }
    memcpy(sums, totals, n * sizeof *sums);
}

static int sum_of_one_prior(const cache_t *cache, const int64_t (*ranges)[2], size_t n_ranges,
                            int64_t prior, double *sums)
{
    const size_t n = cache->of->n_tables;
    int64_t first = INT64_MAX, stop = 0, n_added = 0;
    for (size_t range = 0; range < n_ranges; range++) {
        first = MIN(first, ranges[range][0]);
        stop = MAX(stop, ranges[range][1]);
        n_added += MAX(ranges[range][1] - ranges[range][0] - LONGEST_DIRECT_SUM, 0);
    }
    double *running = NULL;
    if (n_added > 3 * (stop - first)) { /* which takes many ranges over each site */
        if (!(running = calloc((size_t)(stop - first + 1) * n, sizeof *running)))
            return ANGSFS_ERR_NO_MEMORY;
        for (size_t at = 0; at < (size_t)(stop - first); at++) {
            const double *means = expectations_at(cache, first + (int64_t)at, prior);
            for (size_t table = 0; table < n; table++)
                running[(at + 1) * n + table] = running[at * n + table] + means[table];
        }
    }
    for (size_t range = 0; range < n_ranges; range++, sums += n) {
        const size_t from = (size_t)(ranges[range][0] - first),
                     to = (size_t)(ranges[range][1] - first);
        if (running && to - from > LONGEST_DIRECT_SUM)
            for (size_t table = 0; table < n; table++)
                sums[table] = running[to * n + table] - running[from * n + table];
        else
            sum_directly(cache, ranges[range], prior, sums);
    }
    free(running);
    return 0;
}

int angsfs_sum_expectations(const angsfs_expectations_t *of, const int64_t (*ranges)[2],
                            const int64_t *priors, size_t n_ranges, double *sums)
{
    const cache_t cache = {of, calloc(of->n_items + 1, sizeof *cache.priors),
                           malloc((of->n_items + 1) * of->n_tables * sizeof *cache.means)};
    int error = cache.priors && cache.means ? 0 : ANGSFS_ERR_NO_MEMORY;
    for (size_t first = 0, stop = 0; first < n_ranges && !error; first = stop) {
        while (stop < n_ranges && priors[stop] == priors[first])
            stop++;
        error = sum_of_one_prior(&cache, ranges + first, stop - first, priors[first],
                                 sums + first * of->n_tables);
    }
    free(cache.priors);
    free(cache.means);
    return error;
}
