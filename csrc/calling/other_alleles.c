/* The test for more than two alleles at a called site. */
#include "calling/caller.h"
#include "calling/site_tests.h"

#define MOST_STEPS 500

typedef double likelihoods_t[4][4]; /* of a sample, by the two bases of its genotype */

/* The largest ln likelihood under Hardy-Weinberg, by EM. A base that starts at 0 stays there. At
 * the end, `growth` has the factor by which a step would multiply each frequency. */
static double fit_frequencies(likelihoods_t *samples, size_t n, double *frequencies, double *growth)
{
    double total = -HUGE_VAL;
    for (int step = 0; step < MOST_STEPS; step++) {
        const double last = total;
        total = growth[0] = growth[1] = growth[2] = growth[3] = 0;
        for (size_t d = 0; d < n; d++) {
            double given[4] = {0}, sum = 1e-300; /* the likelihood, given one of the two bases */
            for (int a = 0; a < 4; a++) {
                for (int b = 0; b < 4; b++)
                    given[a] += samples[d][a][b] * frequencies[b];
                sum += given[a] * frequencies[a];
            }
            for (int a = 0; a < 4; a++)
                growth[a] += given[a] / sum / (double)n;
            total += log(sum);
        }
        for (int a = 0; a < 4; a++)
            frequencies[a] *= growth[a];
        if (total - last < 1e-6)
            break;
    }
    return total;
}

static double test_site(likelihoods_t *samples, size_t n, const angsfs_call_t *call)
{
    double frequencies[4] = {0}, growth[4];
    frequencies[call->alleles[0]] = frequencies[call->alleles[1]] = 0.5;
    const double two = fit_frequencies(samples, n, frequencies, growth);
    bool may_gain = false;
    for (int a = 0; a < 4; a++) {
        may_gain |= a != call->alleles[0] && a != call->alleles[1] && growth[a] > 1;
        frequencies[a] = 0.96 * frequencies[a] + 0.01;
    }
    /* With two degrees of freedom, the p-value is the ratio of the likelihoods. */
    return may_gain ? fmin(exp(two - fit_frequencies(samples, n, frequencies, growth)), 1) : 1;
}

int angsfs_calls_test_other_alleles(const angsfs_call_t *calls, const angsfs_genotype_t *genotypes,
                                    size_t n_calls, size_t n_samples, double *p_values)
{
    likelihoods_t *samples = malloc(n_samples * sizeof *samples);
    if (!samples)
        return ANGSFS_ERR_NO_MEMORY;
    for (size_t c = 0; c < n_calls; c++) {
        size_t n = 0;
        for (size_t d = 0; d < n_samples; d++, genotypes++) {
            if (!tells_pair_apart(genotypes, &calls[c]))
                continue;
            for (int a = 0; a < 4; a++)
                for (int b = a; b < 4; b++)
                    samples[n][a][b] = samples[n][b][a] =
                        exp((double)genotype_log(genotypes, a, b));
            n++;
        }
        p_values[c] = n ? test_site(samples, n, &calls[c]) : (double)NAN;
    }
    free(samples);
    return 0;
}
