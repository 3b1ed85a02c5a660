/* Nearly all bases match their anchor, and are only counted. The others are listed. */
#include "base/support.h"
#include "qc/qc.h"

static inline unsigned cell_of(unsigned word, int words, bool by_place)
{
    if (by_place)
        return word >> ANGSFS_CELL_SHIFT;
    return words == ANGSFS_WORDS_QUALITY ? MIN(word >> 2, ANGSFS_QUALITIES - 1)
                                         : word >> ANGSFS_QUALITY_SHIFT;
}

static unsigned class_of(uint32_t depth, bool is_haploid)
{
    return is_haploid ? ANGSFS_HAPLOID_CLASS : MIN(depth, ANGSFS_HAPLOID_CLASS) - 1;
}

int angsfs_mismatches_add(angsfs_mismatches_t *found, const angsfs_pile_t *pile, size_t index,
                          const uint8_t *anchors, size_t first_site, size_t sample,
                          size_t first_library, bool is_haploid)
{
    const uint16_t *word = pile->words + pile->tile_starts[index];
    const uint16_t *end = pile->words + pile->tile_starts[index + 1];
    if (word == end)
        return 0;
    if (angsfs_grow(&found->items, &found->capacity, found->n_items + (size_t)(end - word),
                    sizeof *found->items))
        return ANGSFS_ERR_NO_MEMORY;
    const int words = found->words;
    const bool by_place = found->n_cells == ANGSFS_CELLS;
    angsfs_mismatch_t *const first = found->items + found->n_items, *next = first;
    uint32_t depths[ANGSFS_TILE] = {0}, n_differ[ANGSFS_TILE][4] = {{0}};
    size_t library = first_library;
    while (word < end) {
        const size_t start = *word & 255, length = *word >> 8;
        word++;
        if (!length && by_place)
            library = first_library + start;
        uint32_t(*agreeing)[4] = found->agreeing + library * found->n_cells;
        for (size_t site = start; site < start + length; site++, word++) {
            const unsigned expected = anchors[site], base = *word & 3;
            if (!*word || expected > 3)
                continue;
            const unsigned flip = by_place && *word & 4 ? 3 : 0;
            depths[site]++;
            if (base == expected) {
                agreeing[cell_of(*word, words, by_place)][base ^ flip]++;
                continue;
            }
            n_differ[site][base ^ expected]++;
            *next++ = (angsfs_mismatch_t){
                .site = (uint32_t)(first_site + site),
                .sample = (uint32_t)sample,
                .library = (uint32_t)library,
                .cell = (uint16_t)cell_of(*word, words, by_place),
                .anchor = (uint8_t)(expected ^ flip),
                .observed = (uint8_t)(base ^ flip),
                .allele = (uint8_t)(base ^ expected),
            };
        }
    }
    for (angsfs_mismatch_t *one = first; one < next; one++) {
        const size_t site = one->site - first_site;
        one->n_agree = (uint16_t)MIN(depths[site] - n_differ[site][one->allele], UINT16_MAX);
        one->depth_class = (uint8_t)class_of(depths[site], is_haploid);
    }
    found->n_items += (size_t)(next - first);
    uint64_t n_bases = 0;
    for (size_t site = 0; site < ANGSFS_TILE; site++)
        if (depths[site]) {
            const unsigned class = class_of(depths[site], is_haploid);
            found->depths[first_site + site] += depths[site];
            found->site_classes[first_site + site][class]++;
            found->sample_classes[sample][class]++;
            n_bases += depths[site];
        }
    found->sample_bases[sample] += n_bases;
    return 0;
}
