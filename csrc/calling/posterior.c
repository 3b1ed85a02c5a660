/* The posterior of a site's allele count. */
#include <string.h>

#include "calling/caller.h"

#define TAIL 0.025

angsfs_count_summary_t angsfs_summarise_counts(const double *weights, size_t first, size_t end)
{
    angsfs_count_summary_t summary = {0};
    double total = 0, below = 0, top = -1;
    for (size_t x = first; x < end; x++)
        total += weights[x];
    for (size_t x = first; x < end; x++) {
        double share = weights[x] / total;
        summary.mean += share * (double)x;
        if (below <= TAIL)
            summary.lower = (int32_t)x;
        if (below < 1 - TAIL)
            summary.upper = (int32_t)x;
        if (share > top) {
            top = share;
            summary.mode = (int32_t)x;
        }
        below += share;
    }
    return summary;
}

double angsfs_band_variable(const float *values, size_t first, size_t end, const double *prior,
                            size_t n_bins)
{
    double variable = 0, invariant = 0;
    for (size_t x = first; x < end; x++)
        *(x == 0 || x == n_bins - 1 ? &invariant : &variable) +=
            prior[x] * (double)values[x - first];
    return variable / (variable + invariant);
}

int angsfs_bands_posteriors(const angsfs_bands_t *bands, const double *prior, size_t n_bins,
                            bool fold, bool is_snp, double *variable,
                            angsfs_count_summary_t *summaries)
{
    const size_t m = n_bins - 1;
    double *weights = calloc(n_bins, sizeof *weights);
    if (!weights)
        return ANGSFS_ERR_NO_MEMORY;
    for (size_t site = 0; site < bands->n_sites; site++) {
        const float *values = bands->values + bands->starts[site];
        size_t first = (size_t)bands->first[site], low = m, high = 0;
        size_t end = first + (size_t)(bands->starts[site + 1] - bands->starts[site]);
        variable[site] = angsfs_band_variable(values, first, end, prior, n_bins);
        /* If the band has no variable bin, the nearest one is all but certain for a SNP. */
        size_t least = is_snp && m > 1, most = m - least;
        for (size_t x = first; x < end; x++) {
            size_t count = MAX(least, MIN(x, most));
            double weight =
                count == x || variable[site] == 0 ? prior[x] * (double)values[x - first] : 0;
            count = fold ? MIN(count, m - count) : count;
            weights[count] += weight;
            low = MIN(low, count);
            high = MAX(high, count);
        }
        summaries[site] = angsfs_summarise_counts(weights, low, high + 1);
        memset(weights + low, 0, (high + 1 - low) * sizeof *weights);
    }
    free(weights);
    return 0;
}
