/* The test for a third allele, which only sites with two clear non-ancestral ones reach. */
#include <math.h>

#include "saf_work.h"

static double hardy_weinberg_log_likelihood(const float *site, size_t n_samples,
                                            const double *frequencies)
{
    double total = 0;
    for (size_t sample = 0; sample < n_samples; sample++, site += SAMPLE_STRIDE) {
        double likelihood = 1e-300; /* one deep sample of the fourth base must not decide */
        for (int a = 0; a < 4; a++)
            for (int b = a; b < 4; b++) {
                double prior = frequencies[a] * frequencies[b] * (a == b ? 1 : 2);
                if (prior > 0)
                    likelihood += prior * exp((double)site[genotype_row(a, b)]);
            }
        total += log(likelihood);
    }
    return total;
}

bool angsfs_site_has_allele(const float *site, size_t n_samples, int b, int c, double frequency,
                            int third)
{
    double frequencies[4] = {0};
    frequencies[b] = 1 - frequency;
    frequencies[c] = frequency;
    double without = hardy_weinberg_log_likelihood(site, n_samples, frequencies);
    for (size_t copies = 1; copies <= n_samples; copies *= 2) {
        double share = (double)copies / (double)(2 * n_samples);
        frequencies[third] = share;
        frequencies[b] = (1 - share) * (1 - frequency);
        frequencies[c] = (1 - share) * frequency;
        if (hardy_weinberg_log_likelihood(site, n_samples, frequencies) > without + CLEAR_EVIDENCE)
            return true;
    }
    return false;
}
