/* Which mismatches are errors. A site has one other allele, whose frequency is that of one of the
 * mixture's components; given that, the samples are independent. */
#include <float.h>
#include <math.h>

#include "base/backend.h"
#include "base/support.h"
#include "qc/qc.h"

#define K ANGSFS_COMPONENTS
#define UNSEEN 3 /* stands for all alleles of a site that no read shows */

typedef float genotype_shares_t[2][K]; /* P(1 copy) and P(2 copies), given each component */

/* One guess at the site's allele. Its ln likelihoods become the posterior of each component. */
typedef struct {
    float logs[K], real_mean[K], real_variance[K];
} guess_t;

static void add_sighting(const angsfs_mixture_t *mixture, const angsfs_sighting_t *sighting,
                         guess_t *guess, genotype_shares_t shares)
{
    const float(*priors)[K] = mixture->genotypes[sighting->depth_class == ANGSFS_HAPLOID_CLASS];
    const angsfs_sighting_t own = *sighting;
    float totals[K], one[K], two[K];
    for (int k = 0; k < K; k++) {
        const float is_rare = mixture->is_rare[k];
        one[k] = priors[1][k] * (1 + is_rare * (own.rare_shares[0] - 1)) * own.likelihoods[1];
        two[k] = priors[2][k] * (1 + is_rare * (own.rare_shares[1] - 1)) * own.likelihoods[2];
        totals[k] = priors[0][k] * own.likelihoods[0] + one[k] + two[k] + FLT_MIN;
        one[k] /= totals[k];
        two[k] /= totals[k];
    }
    memcpy(shares[0], one, sizeof one);
    memcpy(shares[1], two, sizeof two);
    angsfs_backend->log_in_place(totals, K);
    float unseen[K];
    memcpy(unseen, mixture->unseen[own.depth_class], sizeof unseen);
    for (int k = 0; k < K; k++) {
        const float of_one = one[k] * own.n_real_if_het, of_two = two[k] * own.n_bases;
        guess->logs[k] += totals[k] + own.log_scale - unseen[k];
        guess->real_mean[k] += of_one + of_two;
        guess->real_variance[k] += of_one * own.n_real_if_het + of_two * own.n_bases -
                                   (of_one + of_two) * (of_one + of_two);
    }
}

/* Turns the ln likelihoods of the guesses into posteriors. */
static void weigh(const float *log_weights, guess_t *guesses, const float *chances, size_t n)
{
    float tops[K], top = -FLT_MAX, totals[K] = {0}, total = 0;
    for (int k = 0; k < K; k++)
        tops[k] = -FLT_MAX;
    for (size_t g = 0; g < n; g++)
        for (int k = 0; k < K; k++) {
            guesses[g].logs[k] += log_weights[k];
            tops[k] = MAX(tops[k], guesses[g].logs[k]);
        }
    for (int k = 0; k < K; k++)
        top = MAX(top, tops[k]);
    for (size_t g = 0; g < n; g++) {
        for (int k = 0; k < K; k++)
            guesses[g].logs[k] -= top;
        angsfs_backend->exp_in_place(guesses[g].logs, K);
        for (int k = 0; k < K; k++)
            totals[k] += guesses[g].logs[k] *= chances[g];
    }
    for (int k = 0; k < K; k++)
        total += totals[k];
    for (size_t g = 0; g < n; g++)
        for (int k = 0; k < K; k++)
            guesses[g].logs[k] /= total;
}

static float dot(const float *a, const float *b)
{
    float parts[4] = {0};
    for (int k = 0; k < K; k += 4)
        for (int lane = 0; lane < 4; lane++)
            parts[lane] += a[k + lane] * b[k + lane];
    return (parts[0] + parts[1]) + (parts[2] + parts[3]);
}

static void add_moments(const guess_t *guesses, size_t n, float *components,
                        angsfs_mixture_posterior_t *posterior)
{
    float mean = 0, variance = 0, sums[K] = {0}, covariances[K] = {0};
    for (size_t g = 0; g < n; g++)
        mean += dot(guesses[g].logs, guesses[g].real_mean);
    for (size_t g = 0; g < n; g++) {
        float spreads[K];
        for (int k = 0; k < K; k++) {
            const float offset = guesses[g].real_mean[k] - mean;
            sums[k] += guesses[g].logs[k];
            covariances[k] += guesses[g].logs[k] * offset;
            spreads[k] = guesses[g].real_variance[k] + offset * offset;
        }
        variance += dot(guesses[g].logs, spreads);
    }
    memcpy(components, sums, sizeof sums);
    posterior->real_variance += (double)variance;
    for (int k = 0; k < K; k++)
        posterior->real_covariance[k] += (double)covariances[k];
}

static void write_carried(const angsfs_mixture_t *mixture, const guess_t *guess,
                          genotype_shares_t *shares, size_t n, float (*carried)[4])
{
    float rare[K];
    for (int k = 0; k < K; k++)
        rare[k] = guess->logs[k] * mixture->is_rare[k];
    for (size_t i = 0; i < n; i++) {
        carried[i][0] = dot(guess->logs, shares[i][0]);
        carried[i][1] = dot(guess->logs, shares[i][1]);
        carried[i][2] = dot(rare, shares[i][0]);
        carried[i][3] = dot(rare, shares[i][1]);
    }
}

static void fit_site(const angsfs_mixture_t *mixture, const float *log_weights,
                     const angsfs_mixture_sites_t *sites, size_t site, genotype_shares_t *shares,
                     angsfs_mixture_posterior_t *posterior)
{
    const int64_t first = sites->first_allele[site];
    const size_t n_seen = (size_t)(sites->first_allele[site + 1] - first);
    const int64_t *bounds = sites->first_sighting + first;
    guess_t guesses[UNSEEN + 1], blank = {{0}, {0}, {0}};
    for (int class = 0; class < ANGSFS_DEPTH_CLASSES; class++)
        for (int k = 0; k < K; k++)
            blank.logs[k] += sites->classes[site][class] * mixture->unseen[class][k];

    float chances[UNSEEN + 1], left = 1;
    for (size_t g = 0; g < n_seen; g++) {
        guesses[g] = blank;
        const float share = mixture->transition_share;
        left -= chances[g] = sites->is_transition[first + (int64_t)g] ? share : (1 - share) / 2;
        for (int64_t at = bounds[g]; at < bounds[g + 1]; at++)
            add_sighting(mixture, &sites->sightings[at], &guesses[g], shares[at - bounds[0]]);
        guesses[g].logs[0] = 0; /* which rounding or underflow may have moved */
    }
    guesses[n_seen] = blank;
    chances[n_seen] = left;
    const size_t n_guesses = n_seen + (n_seen < UNSEEN);

    weigh(log_weights, guesses, chances, n_guesses);
    add_moments(guesses, n_guesses, posterior->components[site], posterior);
    for (size_t g = 0; g < n_seen; g++)
        write_carried(mixture, &guesses[g], shares + (bounds[g] - bounds[0]),
                      (size_t)(bounds[g + 1] - bounds[g]), posterior->carried + bounds[g]);
}

int angsfs_mixture_posterior(const angsfs_mixture_t *mixture, const angsfs_mixture_sites_t *sites,
                             angsfs_mixture_posterior_t *posterior)
{
    float log_weights[K];
    for (int k = 0; k < K; k++)
        log_weights[k] = mixture->weights[k] > 0 ? (float)log(mixture->weights[k]) : -1e30f;
    genotype_shares_t *shares = NULL;
    size_t capacity = 0;
    int error = 0;
    const uint64_t mode = angsfs_flush_subnormals();
    for (size_t site = 0; site < sites->n_sites && !error; site++) {
        const int64_t n_sightings = sites->first_sighting[sites->first_allele[site + 1]] -
                                    sites->first_sighting[sites->first_allele[site]];
        error = angsfs_grow(&shares, &capacity, (size_t)n_sightings + 1, sizeof *shares);
        if (!error)
            fit_site(mixture, log_weights, sites, site, shares, posterior);
    }
    angsfs_restore_float_mode(mode);
    free(shares);
    return error;
}
