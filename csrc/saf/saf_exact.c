/* Han's original, rescaled and banded recursions: scalar, in double precision, in place. */
#include <math.h>
#include <string.h>

#include "saf/recursion.h"

#define CLIPPED_EDGE 1e-3 /* a banded result whose edge is above this has visibly lost cells */

static void exact_triple(const angsfs_saf_work_t *work, size_t sample, double *l)
{
    for (size_t g = 0; g < 3; g++)
        l[g] = exp((double)work->triples[g * work->options.n_samples + sample]);
}

static void original(angsfs_saf_work_t *work, angsfs_pair_band_t *band)
{
    double *z = work->exact_cells, l[3];
    int m = 0;
    for (size_t sample = 0; sample < work->options.n_samples; sample++) {
        exact_triple(work, sample, l);
        const int ploidy = 2 - is_haploid(work, work->order[sample]);
        for (int x = m += ploidy; x >= 0; x--)
            z[x] = l[0] * z[x] + ploidy * l[1] * z[x - 1] + l[2] * z[x - 2];
    }
    double top = -HUGE_VAL;
    for (size_t x = 0; x < work->n_bins; x++) {
        z[x] = log(z[x]) - work->log_binomials[x];
        top = MAX(top, z[x]);
    }
    for (size_t x = 0; x < work->n_bins; x++)
        z[x] = exp(z[x] - top);
    band->first = 0;
    band->end = work->n_bins;
    band->log_scale += top;
}

/* Updates the cells within `reach` of the running sum of best-guess genotypes. */
static int rescaled(angsfs_saf_work_t *work, int reach, angsfs_pair_band_t *band)
{
    double *h = work->exact_cells, l[3], top = 1;
    int guess = 0, low = 0, high = 0, m = 0;
    for (size_t sample = 0; sample < work->options.n_samples; sample++) {
        if (is_cancelled(work->control))
            return ANGSFS_ERR_CANCELLED;
        exact_triple(work, sample, l);
        guess += l[0] >= l[1] && l[0] >= l[2] ? 0 : l[1] >= l[2] ? 1 : 2;
        const bool haploid = is_haploid(work, work->order[sample]);
        m += 2 - haploid;
        int old_low = low;
        low = MAX(0, guess - reach);
        high = MIN(m, guess + reach);

        /* Dividing by the last step's maximum here saves a pass over the cells. */
        double scale = 1 / (top * m * (haploid ? 1 : m - 1));
        double a = l[0] * scale, b = (2 - haploid) * l[1] * scale, c = l[2] * scale;
        band->log_scale += log(top);
        top = 0;
        for (int x = high; x >= low; x--) {
            double derived = x, ancestral = m - x;
            if (haploid)
                h[x] = ancestral * a * h[x] + derived * b * h[x - 1];
            else
                h[x] = ancestral * ((ancestral - 1) * a * h[x] + derived * b * h[x - 1]) +
                       derived * (derived - 1) * c * h[x - 2];
            top = MAX(top, h[x]);
        }
        for (int x = old_low; x < low; x++)
            h[x] = 0;
    }
    for (int x = low; x <= high; x++)
        h[x] /= top;
    band->first = (size_t)low;
    band->end = (size_t)high + 1;
    band->log_scale += log(top);
    band->clipped = (low > 0 && h[low] > CLIPPED_EDGE) || (high < m && h[high] > CLIPPED_EDGE);
    return 0;
}

int angsfs_saf_exact(angsfs_saf_work_t *work, angsfs_pair_band_t *band)
{
    const angsfs_saf_options_t *options = &work->options;
    memset(work->exact_cells, 0, work->n_bins * sizeof *work->exact_cells);
    work->exact_cells[0] = 1;
    if (options->algorithm == ANGSFS_ORIGINAL) {
        original(work, band);
    } else {
        size_t reach = options->algorithm == ANGSFS_BANDED ? options->bandwidth : work->n_bins;
        int error = rescaled(work, (int)MIN(reach, work->n_bins), band);
        if (error)
            return error;
    }
    for (size_t x = band->first; x < band->end; x++)
        work->cells[x] = (float)work->exact_cells[x];
    return 0;
}
