/* The samtools model, against the formulas of docs/methods.md. */
#include <math.h>
#include <stdlib.h>

#include "check.h"
#include "likelihoods/likelihoods.h"

#define DEEPEST 110

static double ways(int n, int k) { return lgamma(n + 1) - lgamma(k + 1) - lgamma(n - k + 1); }

static double tail(int n, int least, double error)
{
    double sum = 0;
    for (int k = least; k <= n; k++)
        sum += exp(ways(n, k) + (k - least) * log(error) + (n - k) * log1p(-error));
    return log(sum) + least * log(error);
}

static int best_first(const void *a, const void *b) { return *(const int *)b - *(const int *)a; }

static void check_site(int *words, int depth, const float *found)
{
    double against[4] = {0}, logs[10], top = -HUGE_VAL;
    int n[4] = {0}, on_strand[4][2] = {{0}};
    qsort(words, (size_t)depth, sizeof *words, best_first);
    for (int i = 0; i < depth; i++) {
        const int base = words[i] % 4, c = n[base]++, s = on_strand[base][words[i] / 4 % 2]++;
        const double error = pow(10, words[i] / 1024 / -10.0);
        against[base] +=
            (0.97 * pow(0.83, s) + 0.03) * (tail(depth, c, error) - tail(depth, c + 1, error));
    }
    for (int a = 0, g = 0; a < 4; a++)
        for (int b = a; b < 4; top = fmax(top, logs[g++]), b++) {
            const int both = n[a] + n[b];
            logs[g] = a == b ? 0 : (ways(both, n[a]) - both * log(2)) * 0.4343 * log(10);
            for (int other = 0; other < 4; other++)
                logs[g] -= other == a || other == b ? 0 : against[other];
        }
    for (int g = 0; g < 10; g++)
        CHECK_CLOSE(found[g * ANGSFS_GROUP], logs[g] - top, 1e-5, 1e-4);
}

void check_dependent_errors(void)
{
    static uint16_t words[DEEPEST * (ANGSFS_TILE + 1)];
    static int by_site[ANGSFS_TILE][DEEPEST];
    const int depths[] = {0, 2, 9, DEEPEST};
    float *tile = angsfs_tile_new(1);
    CHECK(tile);
    for (size_t i = 0; i < LENGTH(depths); i++) {
        int n[ANGSFS_TILE] = {0};
        uint16_t *word = words;
        for (int run = 0; run < depths[i]; run++) {
            *word++ = ANGSFS_TILE << 8;
            for (size_t site = 0; site < ANGSFS_TILE; site++) {
                const size_t base = site % 3 || random_share() < 0.7 ? site % 4 : random_below(4);
                const size_t own = (4 + random_below(60)) << 10 | random_below(2) << 2 | base;
                if ((*word++ = random_share() < 0.87 ? (uint16_t)own : 0))
                    by_site[site][n[site]++] = (int)own;
            }
        }
        uint32_t starts[2] = {0, (uint32_t)(word - words)};
        CHECK(!angsfs_tile_dependent(&(angsfs_pile_t){starts, words, NULL}, 1, 0, tile));
        for (size_t site = 0; site < ANGSFS_TILE; site++)
            check_site(by_site[site], n[site],
                       tile + site / ANGSFS_GROUP * 10 * ANGSFS_GROUP + site % ANGSFS_GROUP);
    }
    free(tile);
}
