/* Which mismatches are errors. Each allele has the frequency of one of the mixture's components, and
 * given that, the samples are independent. So are the three alleles that a site can have beside its
 * anchor, which gives a third allele the weight of a second. */
#include <float.h>
#include <math.h>

#include "base/backend.h"
#include "base/support.h"
#include "qc/qc.h"

#define K ANGSFS_COMPONENTS

typedef float genotype_shares_t[2][K]; /* P(1 copy) and P(2 copies), given each component */

static void add_sighting(const angsfs_mixture_t *mixture, const angsfs_sighting_t *sighting,
                         float *restrict logs, genotype_shares_t shares)
{
    const angsfs_sighting_t own = *sighting;
    float totals[K], one[K], two[K];
    for (int k = 0; k < K; k++) {
        const bool is_minor = k < K / 2;
        const float odds = own.odds[0] + mixture->is_rare[k] * (own.odds[1] - own.odds[0]);
        const float usual = mixture->frequencies[k], weighted = usual * (is_minor ? odds : 1 / odds);
        const float q = weighted / (weighted + (1 - usual));
        const float mixed = q * (1 - q) * (1 - own.inbreeding) * mixture->outbred_shares[k];
        one[k] = 2 * mixed * (is_minor ? own.likelihoods[1] : own.likelihoods[3]);
        two[k] = (q - mixed) * own.likelihoods[2];
        totals[k] = MAX(1 - q - mixed, 0) * own.likelihoods[0] + one[k] + two[k] + FLT_MIN;
        one[k] /= totals[k];
        two[k] /= totals[k];
    }
    memcpy(shares[0], one, sizeof one);
    memcpy(shares[1], two, sizeof two);
    angsfs_backend->log_in_place(totals, K);
    for (int k = 0; k < K; k++)
        logs[k] += totals[k] + own.log_scale - mixture->unseen[own.depth_class][k];
}

static float dot(const float *a, const float *b)
{
    float parts[4] = {0};
    for (int k = 0; k < K; k += 4)
        for (int lane = 0; lane < 4; lane++)
            parts[lane] += a[k + lane] * b[k + lane];
    return (parts[0] + parts[1]) + (parts[2] + parts[3]);
}

/* Turns ln likelihoods into shares. */
static void normalise(float *logs)
{
    float top = -FLT_MAX, total = 0;
    for (int k = 0; k < K; k++)
        top = MAX(top, logs[k]);
    for (int k = 0; k < K; k++)
        logs[k] -= top;
    angsfs_backend->exp_in_place(logs, K);
    for (int k = 0; k < K; k++)
        total += logs[k];
    for (int k = 0; k < K; k++)
        logs[k] /= total;
}

static void fit_allele(const angsfs_mixture_t *mixture, const angsfs_mixture_alleles_t *alleles,
                       size_t allele, genotype_shares_t *shares, float *components,
                       float (*carried)[3])
{
    const int64_t first = alleles->first_sighting[allele], end = alleles->first_sighting[allele + 1];
    float logs[K], rare[K];
    for (int k = 0; k < K; k++)
        logs[k] = mixture->log_weights[alleles->kinds[allele] != 0][k] + alleles->log_chances[allele];
    for (int class = 0; class < ANGSFS_DEPTH_CLASSES; class++)
        for (int k = 0; k < K; k++)
            logs[k] += alleles->classes[allele][class] * mixture->unseen[class][k];
    for (int64_t at = first; at < end; at++)
        add_sighting(mixture, &alleles->sightings[at], logs, shares[at - first]);
    logs[0] = 0; /* the likelihoods are relative to this one's, which underflow may have moved */
    normalise(logs);
    memcpy(components, logs, sizeof logs);

    for (int k = 0; k < K; k++)
        rare[k] = logs[k] * mixture->is_rare[k];
    for (int64_t at = first; at < end; at++) {
        const float *one = shares[at - first][0], *two = shares[at - first][1];
        carried[at][0] = dot(logs, one);
        carried[at][1] = dot(logs, two);
        carried[at][2] = dot(rare, one) + dot(rare, two);
    }
}

int angsfs_mixture_posterior(const angsfs_mixture_t *mixture,
                             const angsfs_mixture_alleles_t *alleles, float (*components)[K],
                             float (*carried)[3])
{
    genotype_shares_t *shares = NULL;
    size_t capacity = 0;
    int error = 0;
    const uint64_t mode = angsfs_flush_subnormals();
    for (size_t allele = 0; allele < alleles->n_alleles && !error; allele++) {
        const int64_t *bounds = alleles->first_sighting + allele;
        error = angsfs_grow(&shares, &capacity, (size_t)(bounds[1] - bounds[0]) + 1, sizeof *shares);
        if (!error)
            fit_allele(mixture, alleles, allele, shares, components[allele], carried);
    }
    angsfs_restore_float_mode(mode);
    free(shares);
    return error;
}
