/* Counts of the bases at called sites. */
#include "calling/caller.h"

void angsfs_call_list_count_bases(angsfs_call_list_t *list, size_t first_call,
                                  const angsfs_pile_t *piles, size_t n_samples)
{
    for (size_t d = 0; d < n_samples; d++)
        for (size_t c = first_call; c < list->n_calls; c++) {
            if (!has_data(&list->genotypes[c * n_samples + d])) /* a filter may have masked it */
                continue;
            size_t tile = (size_t)list->calls[c].site / ANGSFS_TILE;
            size_t site = (size_t)list->calls[c].site % ANGSFS_TILE;
            const uint16_t *run = piles[d].words + piles[d].tile_starts[tile];
            for (; run < piles[d].words + piles[d].tile_starts[tile + 1]; run += 1 + (*run >> 8)) {
                const unsigned word = word_at(run, site);
                list->genotypes[c * n_samples + d].depths[word & 3] += word != 0;
            }
        }
}

void angsfs_calls_count_qualities(const angsfs_call_t *calls, const angsfs_genotype_t *genotypes,
                                  size_t n_calls, const angsfs_pile_t *piles, size_t n_samples,
                                  int64_t *counts)
{
    for (size_t first = 0, end; first < n_calls; first = end) {
        const size_t tile = (size_t)calls[first].site / ANGSFS_TILE;
        for (end = first; end < n_calls && (size_t)calls[end].site / ANGSFS_TILE == tile;)
            end++;
        for (size_t d = 0; d < n_samples; d++) {
            bool is_counted[ANGSFS_TILE] = {false};
            for (size_t c = first; c < end; c++)
                is_counted[calls[c].site % ANGSFS_TILE] = has_data(&genotypes[c * n_samples + d]);
            const uint16_t *run = piles[d].words + piles[d].tile_starts[tile];
            for (; run < piles[d].words + piles[d].tile_starts[tile + 1]; run += 1 + (*run >> 8))
                for (int i = 0; i < *run >> 8; i++)
                    counts[piles[d].notes[run + 1 + i - piles[d].words] >> ANGSFS_NOTE_SHIFT] +=
                        run[1 + i] && is_counted[(*run & 255) + i];
        }
    }
}
