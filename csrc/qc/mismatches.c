/* Nearly all bases match their anchor, and are only counted. The others are listed. */
#include <sched.h>

#include "base/backend.h"
#include "base/support.h"
#include "qc/qc.h"

#define PLACES (ANGSFS_CELLS / ANGSFS_QUALITIES)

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

static inline __attribute__((always_inline)) int add_tile(angsfs_mismatches_t *found,
                                                          const angsfs_pile_t *pile, size_t index,
                                                          const uint8_t *anchors, size_t first_site,
                                                          size_t sample, size_t first_library,
                                                          bool is_haploid, bool by_place)
{
    const uint16_t *word = pile->words + pile->tile_starts[index];
    const uint16_t *end = pile->words + pile->tile_starts[index + 1];
    if (word == end)
        return 0;
    if (angsfs_grow(&found->items, &found->capacity, found->n_items + (size_t)(end - word),
                    sizeof *found->items))
        return ANGSFS_ERR_NO_MEMORY;
    const int words = found->words;
    const size_t n_places = by_place ? PLACES : 1, stride = found->n_libraries * n_places;
    angsfs_mismatch_t *const first = found->items + found->n_items, *next = first;
    uint32_t depths[ANGSFS_TILE] = {0}, n_differ[ANGSFS_TILE][4];
    size_t library = first_library;
    while (word < end) {
        const size_t start = *word & 255, length = *word >> 8;
        word++;
        if (!length && by_place)
            library = first_library + start;
        uint32_t(*agreeing)[4] = found->agreeing + library * n_places;
        for (size_t site = start; site < start + length; site++, word++) {
            const unsigned expected = anchors[site], base = *word & 3;
            const unsigned is_used = (*word != 0) & (expected < 4), agrees = base == expected;
            const unsigned flip = by_place ? (*word >> 2 & 1) * 3 : 0;
            depths[site] += is_used;
            const size_t cell = cell_of(*word, words, by_place);
            agreeing[cell / n_places * stride + cell % n_places][base ^ flip] += is_used & agrees;
            if (__builtin_expect(is_used <= agrees, 1))
                continue;
            n_differ[site][base ^ expected] = 0;
            *next++ = (angsfs_mismatch_t){
                .site = (uint32_t)(first_site + site),
                .sample = (uint32_t)sample,
                .library = (uint32_t)library,
                .cell = (uint16_t)cell,
                .anchor = (uint8_t)(expected ^ flip),
                .observed = (uint8_t)(base ^ flip),
                .allele = (uint8_t)(base ^ expected),
            };
        }
    }
    for (const angsfs_mismatch_t *one = first; one < next; one++)
        n_differ[one->site - first_site][one->allele]++;
    for (angsfs_mismatch_t *one = first; one < next; one++) {
        const size_t site = one->site - first_site;
        one->n_agree = (uint16_t)MIN(depths[site] - n_differ[site][one->allele], UINT16_MAX);
        one->depth_class = (uint8_t)class_of(depths[site], is_haploid);
    }
    found->n_items += (size_t)(next - first);
    uint64_t n_bases = 0, by_class = 0; /* a byte for each */
    for (size_t site = 0; site < ANGSFS_TILE; site++) {
        const unsigned is_seen = depths[site] > 0;
        const unsigned class = class_of(depths[site], is_haploid) % ANGSFS_DEPTH_CLASSES;
        found->depths[first_site + site] += depths[site];
        found->site_classes[first_site + site][class] += (uint16_t)is_seen;
        by_class += (uint64_t)is_seen << 8 * class;
        n_bases += depths[site];
    }
    for (unsigned class = 0; class < ANGSFS_DEPTH_CLASSES; class++)
        found->sample_classes[sample][class] += by_class >> 8 * class & 255;
    found->sample_bases[sample] += n_bases;
    return 0;
}

int angsfs_mismatches_add(angsfs_mismatches_t *found, const angsfs_pile_t *pile, size_t index,
                          const int64_t *tiles, size_t n_tiles, const uint8_t *anchors,
                          size_t sample, size_t first_library, bool is_haploid)
{
    while (__atomic_exchange_n(&found->locks[sample], 1, __ATOMIC_ACQUIRE))
        sched_yield();
    int error = 0;
    for (size_t i = 0; i < n_tiles && !error; i++) {
        const size_t own = index + (size_t)tiles[i], first = (size_t)tiles[i] * ANGSFS_TILE;
#define ADD_TILE(by_place)                                                                       \
    add_tile(found, pile, own, anchors + first, first, sample, first_library, is_haploid, by_place)
        error = found->n_places == PLACES ? ADD_TILE(true) : ADD_TILE(false);
    }
    __atomic_store_n(&found->locks[sample], 0, __ATOMIC_RELEASE);
    return error;
}

int angsfs_error_fit_weigh(const angsfs_error_fit_t *fit, size_t first, size_t end)
{
    int64_t most = 0;
    for (size_t allele = first; allele < end; allele++)
        most = MAX(most, fit->first_sighting[allele + 1] - fit->first_sighting[allele]);
    float *room = vector_alloc((size_t)most * 2 * ANGSFS_COMPONENTS * sizeof *room);
    if (!room)
        return ANGSFS_ERR_NO_MEMORY;
    const uint64_t mode = angsfs_flush_subnormals();
    angsfs_backend->weigh_alleles(fit, first, end, room);
    angsfs_restore_float_mode(mode);
    free(room);
    return 0;
}
