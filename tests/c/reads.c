/* From piles to a tile of likelihoods, and from that to the SAF by each algorithm. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "check.h"
#include "naive.h"
#include "saf/saf.h"

#define MOST_SAMPLES 120
#define RUNS 8
#define N_SITES (ANGSFS_TILE - 3) /* so that the last vector is not full */

static uint8_t ploidy[MOST_SAMPLES], ancestral[ANGSFS_TILE];
static uint16_t words[MOST_SAMPLES][RUNS * (ANGSFS_TILE + 1)];
static uint32_t tile_starts[MOST_SAMPLES][2];
static angsfs_pile_t piles[MOST_SAMPLES];
static double logs[ANGSFS_TILE][MOST_SAMPLES][4][4];
static bool covered[ANGSFS_TILE];

static void simulate_reads(size_t n)
{
    static int alleles[ANGSFS_TILE][MOST_SAMPLES][2];
    memset(logs, 0, sizeof logs);
    memset(covered, 0, sizeof covered);
    for (size_t site = 0; site < ANGSFS_TILE; site++) {
        ancestral[site] = (uint8_t)random_below(4);
        int derived = ancestral[site] ^ (1 + (int)random_below(3));
        double frequency = random_frequency(site);
        for (size_t d = 0; d < n; d++)
            for (int copy = 0; copy < 2; copy++)
                alleles[site][d][copy] = random_share() < frequency ? derived : ancestral[site];
    }
    for (size_t d = 0; d < n; d++) {
        uint16_t *word = words[d];
        for (size_t run = 0; run < RUNS; run++) {
            /* Banded is right only where there are enough reads, so most samples span the tile. */
            bool spans = d % 8 && run < 3;
            size_t first = spans ? 0 : random_below(ANGSFS_TILE);
            size_t length = spans ? ANGSFS_TILE : 1 + random_below(ANGSFS_TILE - first);
            *word++ = (uint16_t)(length << 8 | first);
            for (size_t site = first; site < first + length; site++) {
                int quality = 10 + (int)random_below(31);
                int base = alleles[site][d][random_below(ploidy[d])];
                if (random_share() < 0.01)
                    base = (int)random_below(4);
                bool used = random_share() < 0.9;
                *word++ = (uint16_t)(used ? quality << 2 | base : 0);
                if (used)
                    naive_add_read(logs[site][d], base, quality);
                covered[site] |= used;
            }
        }
        tile_starts[d][1] = (uint32_t)(word - words[d]);
        piles[d] = (angsfs_pile_t){tile_starts[d], words[d], NULL};
    }
}

static void check_tile(const float *tile, size_t n)
{
    const float(*groups)[n][ANGSFS_GENOTYPES][ANGSFS_GROUP] = (const void *)tile;
    for (size_t site = 0; site < ANGSFS_TILE; site++)
        for (size_t d = 0; d < n; d++) {
            double top = -HUGE_VAL;
            for (int a = 0; a < 4; a++)
                for (int b = a; b < 4; b++)
                    top = fmax(top, logs[site][d][a][b]);
            for (int a = 0, g = 0; a < 4; a++)
                for (int b = a; b < 4; b++, g++)
                    CHECK_CLOSE(groups[site / ANGSFS_GROUP][d][g][site % ANGSFS_GROUP],
                                logs[site][d][a][b] - top, 0, 1e-4);
        }
}

/* The sum over the three derived bases. Returns the number of bins. */
static size_t exact_saf(size_t site, size_t n, double *h)
{
    double triples[MOST_SAMPLES][3], of_pair[2 * MOST_SAMPLES + 1];
    size_t n_bins = 0;
    for (int other = 1; other < 4; other++) {
        const int a = ancestral[site], b = a ^ other;
        for (size_t d = 0; d < n; d++) {
            triples[d][0] = logs[site][d][a][a];
            triples[d][1] = logs[site][d][a][b];
            triples[d][2] = logs[site][d][b][b];
        }
        n_bins = naive_log_saf((const double *)triples, ploidy, n, of_pair) + 1;
        for (size_t x = 0; x < n_bins; x++)
            h[x] = other == 1 ? of_pair[x] : naive_log_add(h[x], of_pair[x]);
    }
    naive_top_one(h, n_bins);
    return n_bins;
}

static void check_algorithms(const float *tile, size_t n)
{
    static double exact[N_SITES][2 * MOST_SAMPLES + 1];
    size_t n_bins = 0;
    for (size_t site = 0; site < N_SITES; site++)
        n_bins = exact_saf(site, n, exact[site]);
    for (int algorithm = ANGSFS_ORIGINAL; algorithm <= ANGSFS_SCORE_LIMITED; algorithm++) {
        const angsfs_saf_options_t options = {
            .n_samples = n,
            .algorithm = algorithm,
            .alleles = ANGSFS_ALLELES_ANCHORED,
            .epsilon = 1e-9,
            .bandwidth = 50,
            .ts_tv = 0.5,
            .keep_triallelic = true,
            .ploidy = ploidy,
        };
        const angsfs_control_t control = {0};
        angsfs_saf_work_t *work = angsfs_saf_work_new(&options, &control);
        angsfs_band_list_t bands = {0};
        uint64_t counts[ANGSFS_N_COUNTS] = {0};
        CHECK(work && !angsfs_saf_tile(work, tile, ancestral, N_SITES, 0, &bands, counts));
        size_t row = 0, at = 0;
        for (size_t site = 0; site < N_SITES; site++) {
            if (!covered[site])
                continue;
            CHECK(row < bands.n_sites && bands.sites[row] == (int64_t)site);
            for (size_t x = 0; x < n_bins; x++) {
                bool inside = x >= (size_t)bands.first[row] && at < (size_t)bands.ends[row];
                CHECK_SAF(inside ? bands.values[at++] : 0, exact[site][x]);
            }
            CHECK(at == (size_t)bands.ends[row++]);
        }
        CHECK(row == bands.n_sites && row == counts[ANGSFS_SITES_USED]);
        angsfs_band_list_free(&bands);
        angsfs_saf_work_free(work);
    }
}

void check_reads(void)
{
    const size_t sizes[] = {1, 2, 9, 33, MOST_SAMPLES};
    for (size_t i = 0; i < LENGTH(sizes); i++)
        for (int mixture = 0; mixture < N_MIXTURES; mixture++) {
            const size_t n = sizes[i];
            float *tile = angsfs_tile_new(n);
            CHECK(tile);
            fill_ploidy(ploidy, n, mixture);
            simulate_reads(n);
            angsfs_tile_from_piles(piles, n, 0, tile);
            check_tile(tile, n);
            check_algorithms(tile, n);
            free(tile);
        }
}
