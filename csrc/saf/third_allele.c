/* The test for a third allele, which only sites with two clear non-ancestral ones reach. */
#include <math.h>

#include "saf/recursion.h"

static double hardy_weinberg_log_likelihood(const angsfs_saf_work_t *work, const float *site,
                                            const double *frequencies)
{
    double total = 0;
    for (size_t sample = 0; sample < work->options.n_samples; sample++, site += SAMPLE_STRIDE) {
        double likelihood = 1e-300; /* one deep sample of the fourth base must not decide */
        for (int a = 0; a < 4; a++)
            for (int b = a; b < 4; b++) {
                double prior = frequencies[a] * frequencies[b] * (a == b ? 1 : 2);
                if (is_haploid(work, sample))
                    prior = a == b ? frequencies[a] : 0;
                if (prior > 0)
                    likelihood += prior * exp((double)site[genotype_row(a, b)]);
            }
        total += log(likelihood);
    }
    return total;
}

bool angsfs_site_has_allele(const angsfs_saf_work_t *work, const float *site, int b, int c,
                            double frequency, int third)
{
    const size_t m = work->n_bins - 1;
    double frequencies[4] = {0};
    frequencies[b] = 1 - frequency;
    frequencies[c] = frequency;
    double without = hardy_weinberg_log_likelihood(work, site, frequencies);
    for (size_t copies = 1; 2 * copies <= m; copies *= 2) {
        double share = (double)copies / (double)m;
        frequencies[third] = share;
        frequencies[b] = (1 - share) * (1 - frequency);
        frequencies[c] = (1 - share) * frequency;
        if (hardy_weinberg_log_likelihood(work, site, frequencies) > without + CLEAR_EVIDENCE)
            return true;
    }
    return false;
}
