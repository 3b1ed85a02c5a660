/* From a library's error rates to what each of its bases adds to the likelihoods. */
#include <math.h>

#include "likelihoods/tile_layout.h"

#define GENOTYPE(a, b) (genotype_row(a, b) / ANGSFS_GROUP)

void angsfs_terms_fill(const double (*probabilities)[4][4], size_t n_rows,
                       float (*terms)[8][ANGSFS_GENOTYPES])
{
    for (size_t row = 0; row < n_rows; row++)
        for (int base = 0; base < 4; base++)
            for (int a = 0; a < 4; a++)
                for (int b = a; b < 4; b++) {
                    const double mean =
                        (probabilities[row][a][base] + probabilities[row][b][base]) / 2;
                    /* A reverse read shows the complement of both bases. */
                    terms[row][base][GENOTYPE(a, b)] =
                        terms[row][7 - base][GENOTYPE(3 - a, 3 - b)] = (float)mean;
                }
    angsfs_backend->log_in_place((float *)terms, n_rows * sizeof *terms / sizeof(float));
}

void angsfs_terms_reported(float (*terms)[ANGSFS_GENOTYPES])
{
    for (size_t word = 0; word < 8 * ANGSFS_REPORTED_ROWS; word++) {
        const float *own = angsfs_base_terms[word];
        for (int a = 0; a < 4; a++)
            for (int b = a; b < 4; b++)
                terms[word][GENOTYPE(a, b)] = a == b ? own[a] : own[4 + a] + own[4 + b];
    }
}

void angsfs_terms_agreeing(const float (*terms)[8][ANGSFS_GENOTYPES], const float *log_biases,
                           size_t n_rows, double ts_tv, float (*agreeing)[8][2])
{
    const float other = (float)(1 / (2 + 2 * ts_tv)), shares[3] = {other, 1 - 2 * other, other};
    for (size_t row = 0; row < n_rows; row++) {
        float ratios[3][8][2];
        bool is_even[8];
        for (int word = 0; word < 8; word++) {
            const float *own = terms[row][word];
            const int base = word & 3;
            float lowest = HUGE_VALF, highest = -HUGE_VALF;
            for (int i = 0; i < 3; i++) {
                const int partner = base ^ (i + 1);
                const float het = own[GENOTYPE(base, partner)] - own[GENOTYPE(base, base)];
                ratios[i][word][0] = het + log_biases[row];
                ratios[i][word][1] = own[GENOTYPE(partner, partner)] - own[GENOTYPE(base, base)];
                lowest = MIN(lowest, het);
                highest = MAX(highest, het);
            }
            is_even[word] = highest - lowest <= ANGSFS_TWIN_SLACK;
        }
        angsfs_backend->exp_in_place((float *)ratios, sizeof ratios / sizeof(float));
        for (int word = 0; word < 8; word++)
            for (int g = 0; g < 2; g++)
                agreeing[row][word][g] = !is_even[word] ? NAN
                                                        : shares[0] * ratios[0][word][g] +
                                                              shares[1] * ratios[1][word][g] +
                                                              shares[2] * ratios[2][word][g];
    }
}
