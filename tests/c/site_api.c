/* The kernels behind the Cython API: their results, and that they allocate only a workspace. */
#include <math.h>
#include <stdlib.h>

#include "api/site_api.h"
#include "check.h"
#include "naive.h"
#include "saf/saf.h"

#define N_SITES 70
#define MOST_SAMPLES 40
#define MOST_BINS (2 * MOST_SAMPLES + 1)

static const angsfs_site_api_t *const api = &angsfs_site_api;

static uint8_t ploidy[MOST_SAMPLES];
static double logs[N_SITES * MOST_SAMPLES * 3], likelihoods[LENGTH(logs)], spectrum[MOST_BINS];
static float saf[N_SITES * MOST_BINS];

static void simulate_sites(size_t n)
{
    for (size_t site = 0, at = 0; site < N_SITES; site++) {
        double frequency = random_frequency(site);
        for (size_t d = 0; d < n; d++) {
            int alleles[2] = {random_share() < frequency, random_share() < frequency};
            double table[4][4] = {{0}};
            for (size_t read = random_below(6); read > 0; read--)
                naive_add_read(table, alleles[random_below(ploidy[d])], 20);
            /* Other callers' likelihoods can give h two modes, which takes another path. */
            if (site % 10 == 9)
                table[0][1] -= 5 * random_share();
            for (int g = 0; g < 3; g++, at++)
                likelihoods[at] = exp(logs[at] = table[g / 2][g > 0]);
        }
    }
}

static void check_saf(angsfs_site_work_t *work, size_t n)
{
    CHECK(!api->compute_saf(work, likelihoods, N_SITES, saf));
    for (size_t site = 0; site < N_SITES; site++) {
        double h[MOST_BINS];
        size_t n_bins = naive_log_saf(logs + site * n * 3, ploidy, n, h) + 1;
        CHECK(n_bins == api->workspace_bins(work));
        naive_top_one(h, n_bins);
        for (size_t x = 0; x < n_bins; x++)
            CHECK_SAF(saf[site * n_bins + x], h[x]);
    }
}

static void check_spectrum(angsfs_site_work_t *work)
{
    static double posteriors[N_SITES * MOST_BINS];
    const size_t n_bins = api->workspace_bins(work);
    double shares[MOST_BINS], gradient[MOST_BINS], counts[MOST_BINS], variable[N_SITES], found;
    double expected[MOST_BINS] = {0}, total = 0, sum = 0;
    for (size_t x = 0; x < n_bins; x++)
        sum += spectrum[x] = (0.1 + random_share()) / (double)(x + 1);
    for (size_t x = 0; x < n_bins; x++)
        shares[x] = spectrum[x] / sum;
    CHECK(!api->log_likelihood(work, saf, N_SITES, spectrum, &found, gradient));
    CHECK(!api->em_step(work, saf, N_SITES, spectrum, counts));
    CHECK(!api->site_posteriors(work, saf, N_SITES, spectrum, posteriors, variable));
    for (size_t site = 0; site < N_SITES; site++) {
        double h[MOST_BINS], inner = 0;
        for (size_t x = 0; x < n_bins; x++)
            h[x] = (double)saf[site * n_bins + x];
        double log_likelihood = naive_site_sums(h, shares, n_bins, expected);
        total += log_likelihood;
        for (size_t x = 0; x < n_bins; x++) {
            double posterior = shares[x] * h[x] / exp(log_likelihood);
            CHECK_CLOSE(posteriors[site * n_bins + x], posterior, 1e-12, 0);
            inner += x > 0 && x < n_bins - 1 ? posterior : 0;
        }
        CHECK_CLOSE(variable[site], inner, 1e-12, 0);
    }
    CHECK_CLOSE(found, total, 1e-12, 0);
    for (size_t x = 0; x < n_bins; x++) {
        CHECK_CLOSE(gradient[x], expected[x], 1e-12, 0);
        CHECK_CLOSE(counts[x], shares[x] * expected[x], 1e-12, 0);
    }
}

static void check_genotypes(angsfs_site_work_t *work, size_t n)
{
    static double posteriors[LENGTH(logs)];
    CHECK(!api->genotype_posteriors(work, likelihoods, N_SITES, spectrum, posteriors));
    for (size_t site = 0; site < N_SITES; site++) {
        double expected[3];
        const size_t d = random_below(n);
        naive_genotypes(logs + site * n * 3, ploidy, n, spectrum, d, expected);
        for (size_t g = 0; g < 3; g++)
            CHECK_CLOSE(posteriors[(site * n + d) * 3 + g], expected[g], 0, 1e-5);
    }
}

/* Sites without reads have the widest bands. So have those whose individuals are all either
 * homozygote; and enough individuals bring the bound on a product's rows into play. */
static void check_widest_sites(void)
{
    enum { N = 3000 };
    static double triples[2][N][3], posteriors[2][N][3], flat[2 * N + 1];
    static float h[2][2 * N + 1];
    for (size_t i = 0; i < 3 * N; i++) {
        triples[0][i / 3][i % 3] = 1;
        triples[1][i / 3][i % 3] = i % 3 != 1;
    }
    for (size_t x = 0; x < LENGTH(flat); x++)
        flat[x] = 1;
    angsfs_site_work_t *work;
    CHECK(!api->workspace_new(N, NULL, ANGSFS_SCORE_LIMITED, 1e-9, 0, &work));
    const size_t calls = allocations.calls;
    CHECK(!api->compute_saf(work, (double *)triples, 2, (float *)h));
    CHECK(!api->genotype_posteriors(work, (double *)triples, 2, flat, (double *)posteriors));
    CHECK(allocations.calls == calls);
    for (size_t x = 0; x < LENGTH(flat); x++)
        CHECK_SAF(h[0][x], 1);
    for (size_t d = 0; d < N; d++) {
        CHECK_CLOSE(posteriors[0][d][0] + posteriors[0][d][1] + posteriors[0][d][2], 1, 0, 1e-5);
        CHECK_CLOSE(posteriors[1][d][0] + posteriors[1][d][2], 1, 0, 1e-5);
    }
    api->workspace_free(work);
}

/* Each of a workspace's allocations fails in turn. */
static void check_no_memory(void)
{
    const size_t live = allocations.live, before = allocations.calls;
    angsfs_site_work_t *work;
    fill_ploidy(ploidy, 5, MIXED);
    CHECK(!api->workspace_new(5, ploidy, ANGSFS_RESCALED, 0, 0, &work));
    api->workspace_free(work);
    const size_t needed = allocations.calls - before;
    CHECK(needed > 0);
    for (size_t turn = 1; turn <= needed; turn++) {
        allocations.failing = allocations.calls + turn;
        CHECK(api->workspace_new(5, ploidy, ANGSFS_RESCALED, 0, 0, &work) ==
              ANGSFS_SITE_ERR_NO_MEMORY);
        CHECK(!work && allocations.live == live);
    }
}

void check_site_api(void)
{
    const size_t sizes[] = {1, 6, MOST_SAMPLES};
    for (size_t i = 0; i < LENGTH(sizes); i++)
        for (int mixture = 0; mixture < N_MIXTURES; mixture++)
            for (int algorithm = ANGSFS_ORIGINAL; algorithm <= ANGSFS_SCORE_LIMITED; algorithm++) {
                const size_t n = sizes[i];
                angsfs_site_work_t *work;
                fill_ploidy(ploidy, n, mixture);
                simulate_sites(n);
                CHECK(!api->workspace_new(n, ploidy, algorithm, 1e-9, 2 * n, &work));
                const size_t calls = allocations.calls;
                check_saf(work, n);
                check_spectrum(work);
                check_genotypes(work, n);
                CHECK(allocations.calls == calls);
                api->workspace_free(work);
            }
    check_widest_sites();
    check_no_memory();
}
