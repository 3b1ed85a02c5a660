/* Observed against reference bases. A base is judged by the other reads of its site alone: a rule
 * that looked at the base itself would drop errors more often than correct bases. */
#include <math.h>

#include "base/support.h"
#include "qc/qc.h"

/* The reported qualities are in doubt, so evidence is weighed at a generous 1% of errors. */
#define CHANCE_OF_ALLELE (0.01 / 3)
/* Without this allowance a deep sample would lose every site to its own errors. */
#define READS_PER_MISMATCH 20

void angsfs_pile_add_bases(const angsfs_pile_t *pile, size_t index, angsfs_depths_t *depths)
{
    const uint16_t *word = pile->words + pile->tile_starts[index];
    for (const uint16_t *end = pile->words + pile->tile_starts[index + 1]; word < end;) {
        const size_t site = *word & 255, length = *word >> 8;
        word++;
        for (size_t i = 0; i < length; i++)
            depths[site + i][word[i] & 3] += word[i] != 0;
        word += length;
    }
}

static bool others_vary(const uint32_t *all, const uint32_t *own, unsigned reference)
{
    uint32_t depth = 0, most = 0;
    for (unsigned base = 0; base < 4; base++) {
        depth += all[base] - own[base];
        if (base != reference)
            most = MAX(most, all[base] - own[base]);
    }
    const double by_chance = depth * CHANCE_OF_ALLELE;
    return most >= 2 && most > by_chance + 3 * sqrt(by_chance);
}

static int fate_of(unsigned base, unsigned reference, const uint32_t *all, const uint32_t *own,
                   uint32_t n_others)
{
    if (reference == ANGSFS_KNOWN_SITE)
        return ANGSFS_FATE_KNOWN_SITE;
    if (reference == ANGSFS_DEEP_SITE)
        return ANGSFS_FATE_DEEP_SITE;
    if (reference > 3)
        return ANGSFS_FATE_UNKNOWN_REFERENCE;
    if (others_vary(all, own, reference))
        return ANGSFS_FATE_POLYMORPHIC;
    if (n_others == 0)
        return ANGSFS_FATE_ONLY_READ;
    const uint32_t n_mismatches = n_others - (own[reference] - (base == reference));
    return n_mismatches > n_others / READS_PER_MISMATCH ? ANGSFS_FATE_CONTRADICTED
                                                        : ANGSFS_FATE_COUNTED;
}

void angsfs_errors_count(const angsfs_pile_t *pile, size_t index, const uint8_t *reference,
                         const angsfs_depths_t *depths, const angsfs_error_counts_t *counts)
{
    const uint16_t *word = pile->words + pile->tile_starts[index];
    const uint16_t *end = pile->words + pile->tile_starts[index + 1];
    if (word == end)
        return;
    angsfs_depths_t own_depths[ANGSFS_TILE] = {{0}};
    angsfs_pile_add_bases(pile, index, own_depths);
    while (word < end) {
        const size_t first = *word & 255, length = *word >> 8;
        word++;
        for (size_t site = first; site < first + length; site++, word++) {
            if (!*word)
                continue;
            const uint32_t *own = own_depths[site];
            const uint32_t n_others = own[0] + own[1] + own[2] + own[3] - 1;
            const unsigned base = *word & 3, expected = reference[site], flip = *word & 4 ? 3 : 0;
            const int fate = fate_of(base, expected, depths[site], own, n_others);
            counts->fates[fate]++;
            if (fate != ANGSFS_FATE_COUNTED)
                continue;
            counts->cells[*word >> ANGSFS_CELL_SHIFT][expected ^ flip][base ^ flip]++;
            counts->supports[MIN(n_others, ANGSFS_SUPPORTS) - 1][expected ^ flip][base ^ flip]++;
        }
    }
}
