/* BAQ's kernel. Its twin has no backward sums: it adds up the alignments again for each place. */
#include <math.h>
#include <string.h>

#include "check.h"
#include "reads/realignment.h"

#define N_READS 11 /* so that the last vector is not full */
#define LONGEST 24
#define ROOM (LONGEST + 12)

/* Over the alignments in which the base `pinned` is matched, or else inserted, at `place`. */
static double sum_alignments(const angsfs_realignment_t *read, int reach, int pinned, int place,
                             bool is_matched)
{
    double match[ROOM] = {0}, insertion[ROOM] = {0}, deletion[ROOM] = {0}, total = 0;
    const double goes_on = 1 - 0.5 / ((double)read->n_bases + 1);
    for (int i = 0; i < (int)read->n_bases; i++) {
        const double error = pow(10, read->qualities[i] / -10.0);
        for (int k = (int)read->n_reference; k > 0; k--) { /* from 1 */
            const int base = read->bases[i], known = read->reference[k - 1];
            const double seen = base > 3 || known > 3 ? 1 : base == known ? 1 - error : error / 3;
            const double to_match =
                (0.998 * match[k - 1] + 0.9 * insertion[k - 1]) * goes_on + 0.9 * deletion[k - 1];
            insertion[k] = (i ? (0.001 * match[k] + 0.1 * insertion[k]) * goes_on : 0.001) / 4;
            match[k] = (i ? to_match : 0.999) * seen;
            const bool is_inside = abs(k - 1 - i) <= reach;
            match[k] *= is_inside && (i != pinned || (k - 1 == place && is_matched));
            insertion[k] *= is_inside && (i != pinned || (k - 1 == place && !is_matched));
        }
        for (int k = 1; i && k <= (int)read->n_reference; k++)
            deletion[k] = 0.001 * goes_on * match[k - 1] + 0.1 * deletion[k - 1];
    }
    for (int k = 0; k < ROOM; k++)
        total += match[k] + insertion[k];
    return total;
}

static void check_doubts(const angsfs_realignment_t *read, int reach)
{
    const double total = sum_alignments(read, reach, -1, 0, false);
    for (int i = 0; i < (int)read->n_bases; i++) {
        const int place = i + read->cells[i] - reach;
        double own = sum_alignments(read, reach, i, place, true), rival = 0;
        for (int k = i - reach; k <= i + reach; k++)
            rival = fmax(rival, fmax(sum_alignments(read, reach, i, k, false),
                                     k == place ? 0 : sum_alignments(read, reach, i, k, true)));
        CHECK_CLOSE(read->doubts[i], own > rival ? 1 - own / total : 1, 1e-5, 1e-12);
    }
}

void check_realignment(void)
{
    for (int reach = 7; reach <= 10; reach += 3) {
        uint8_t bases[N_READS][LONGEST], qualities[N_READS][LONGEST], references[N_READS][ROOM];
        int16_t cells[N_READS][LONGEST];
        double doubts[N_READS][LONGEST];
        angsfs_realignment_t reads[N_READS];
        for (size_t r = 0; r < N_READS; r++) {
            const size_t n = LONGEST - random_below(12), gap = random_below(2 * n);
            for (size_t k = 0; k < ROOM; k++)
                references[r][k] = (uint8_t)(random_share() < 0.05 ? 4 : random_below(4));
            for (size_t i = 0; i < n; i++) {
                const size_t shift = i < gap ? 3 : 1 + r % 5;
                bases[r][i] =
                    random_share() < 0.1 ? (uint8_t)random_below(5) : references[r][i + shift];
                qualities[r][i] = (uint8_t)(5 + random_below(36));
                cells[r][i] = (int16_t)(reach + (int)shift);
            }
            reads[r] = (angsfs_realignment_t){
                n, n + 5 + r % 3, bases[r], qualities[r], references[r], cells[r], doubts[r]};
        }
        void *scratch = vector_alloc(realignment_scratch(LONGEST, (size_t)reach));
        CHECK(scratch);
        angsfs_realign(reads, N_READS, (size_t)reach, scratch);
        free(scratch);
        for (size_t r = 0; r < N_READS; r++)
            check_doubts(&reads[r], reach);
    }
}
