/* A group's allele frequency at a called site, and how well its genotypes keep to that. */
#include "calling/caller.h"
#include "calling/site_tests.h"

#define MOST_STEPS 100
#define LEAST_LIKELIHOOD 1e-100
#define LEAST_RATIO 1e-5 /* under it the shares are not determined, as with one read a sample */

/* The ln likelihood is concave in the genotypes' shares. These work on linear work->triples. */
static double likelihood_of(const angsfs_saf_work_t *work, size_t sample, const double *shares)
{
    const size_t n = work->options.n_samples;
    const float *l = work->triples + sample;
    const double sum =
        shares[0] * (double)l[0] + shares[1] * (double)l[n] + shares[2] * (double)l[2 * n];
    return MAX(sum, LEAST_LIKELIHOOD);
}

/* The best shares that lack one genotype. Returns whether adding that one would only lose. */
static bool fit_without(const angsfs_saf_work_t *work, size_t lacking, double *shares)
{
    const size_t n = work->options.n_samples, one = (lacking + 1) % 3, other = (lacking + 2) % 3;
    double low = 0, high = 1, x = 0.5, rise = 0;
    shares[lacking] = 0;
    for (int step = 0; step < MOST_STEPS; step++) {
        shares[one] = x;
        shares[other] = 1 - x;
        double slope = 0, bend = 0;
        rise = 0;
        for (size_t d = 0; d < n; d++) {
            const double inverse = 1 / likelihood_of(work, d, shares);
            const double term =
                ((double)work->triples[one * n + d] - (double)work->triples[other * n + d]) *
                inverse;
            slope += term;
            bend += term * term;
            rise += (double)work->triples[lacking * n + d] * inverse;
        }
        *(slope > 0 ? &low : &high) = x;
        if (slope * slope <= 1e-16 * bend || high - low < 1e-9)
            break;
        const double next = x + slope / bend;
        if (next > low && next < high)
            x = next;
        else /* quickly towards an end, where the maximum often is */
            x = low == 0 ? high / 100 : high == 1 ? 1 - (1 - low) / 100 : (low + high) / 2;
    }
    return rise <= (double)n * (1 + 1e-7);
}

/* For a maximum that has all three. Newton's steps are damped so that no likelihood reaches 0. */
static void fit_inside(const angsfs_saf_work_t *work, double *shares)
{
    const size_t n = work->options.n_samples;
    shares[0] = shares[1] = shares[2] = 1.0 / 3;
    for (size_t step = 0; step < MOST_STEPS + n; step++) {
        double slopes[2] = {0}, bends[3] = {1e-9, 0, 1e-9};
        for (size_t d = 0; d < n; d++) {
            const double inverse = 1 / likelihood_of(work, d, shares);
            const double middle = (double)work->triples[n + d];
            const double u = ((double)work->triples[d] - middle) * inverse;
            const double v = ((double)work->triples[2 * n + d] - middle) * inverse;
            slopes[0] += u;
            slopes[1] += v;
            bends[0] += u * u;
            bends[1] += u * v;
            bends[2] += v * v;
        }
        const double determinant = bends[0] * bends[2] - bends[1] * bends[1];
        const double du = (bends[2] * slopes[0] - bends[1] * slopes[1]) / determinant;
        const double dv = (bends[0] * slopes[1] - bends[1] * slopes[0]) / determinant;
        const double length = sqrt(du * slopes[0] + dv * slopes[1]);
        if (!(length > 1e-6))
            break;
        shares[0] += du / (1 + length);
        shares[2] += dv / (1 + length);
        shares[1] = 1 - shares[0] - shares[2];
    }
}

static void fit_shares(const angsfs_saf_work_t *work, angsfs_group_fit_t *fit)
{
    double *shares = fit->shares, gain = -angsfs_frequency_log_likelihood(work, fit->frequency);
    if (!fit_without(work, 2, shares) && !fit_without(work, 0, shares) &&
        !fit_without(work, 1, shares))
        fit_inside(work, shares);
    for (size_t d = 0; d < work->options.n_samples; d++)
        gain += log(likelihood_of(work, d, shares));
    fit->ratio = 2 * gain < LEAST_RATIO ? 0 : 2 * gain;
    fit->p = exp(log_p_value(fit->ratio));
    if (fit->ratio == 0)
        angsfs_genotype_prior(work, 0, fit->frequency, shares);
}

int angsfs_calls_fit_group(const angsfs_call_t *calls, const angsfs_genotype_t *genotypes,
                           size_t n_calls, size_t n_samples, const angsfs_saf_options_t *model,
                           const int64_t *members, bool with_shares, angsfs_group_fit_t *fits)
{
    const angsfs_control_t control = {0};
    angsfs_saf_work_t *work = angsfs_saf_work_new(model, &control);
    float *site = angsfs_tile_new(model->n_samples);
    const int error = work && site ? 0 : ANGSFS_ERR_NO_MEMORY;
    const uint64_t mode = angsfs_flush_subnormals();
    for (size_t c = 0; c < n_calls && !error; c++) {
        const int a = calls[c].alleles[0], b = calls[c].alleles[1];
        angsfs_group_fit_t *fit = &fits[c];
        *fit = (angsfs_group_fit_t){0, NAN, {NAN, NAN, NAN}, NAN, NAN};
        bool is_told = false;
        for (size_t d = 0; d < model->n_samples; d++) {
            const angsfs_genotype_t *genotype = &genotypes[c * n_samples + (size_t)members[d]];
            site[d * SAMPLE_STRIDE + genotype_row(a, a)] = genotype_log(genotype, a, a);
            site[d * SAMPLE_STRIDE + genotype_row(a, b)] = genotype_log(genotype, a, b);
            site[d * SAMPLE_STRIDE + genotype_row(b, b)] = genotype_log(genotype, b, b);
            fit->n_with_data += has_data(genotype);
            is_told |= tells_pair_apart(genotype, &calls[c]);
        }
        if (!is_told)
            continue;
        angsfs_gather_linear(work, site, a, b);
        fit->frequency = angsfs_frequency_fit(work);
        if (with_shares)
            fit_shares(work, fit);
    }
    angsfs_restore_float_mode(mode);
    angsfs_saf_work_free(work);
    free(site);
    return error;
}
