/* Goes through the piles of some sites once, for all that a mask needs to know of them. */
#include <math.h>

#include "base/support.h"
#include "qc/qc.h"

/* What a tile's sites show. */
typedef struct {
    uint32_t bases[5][ANGSFS_TILE]; /* as angsfs_piles_count_bases has them */
    int32_t depths[ANGSFS_TILE], minor[ANGSFS_TILE]; /* of all used bases, and of the second */
    int32_t reads[ANGSFS_TILE], ambiguous[ANGSFS_TILE], indels[ANGSFS_TILE];
    angsfs_tile_alleles_t listed;
} tile_counts_t;

static bool is_enough(angsfs_least_reads_t least, int32_t n_reads, int32_t n_all)
{
    return n_reads >= least.number && n_reads >= least.share * n_all;
}

static void count_tile(const angsfs_read_survey_t *survey, size_t index, tile_counts_t *tile,
                       int64_t *by_sample)
{
    memset(tile->bases, 0, sizeof tile->bases);
    angsfs_piles_count_bases(survey->piles, survey->n_samples, index, (uint32_t *)tile->bases,
                             ANGSFS_TILE, by_sample);
    for (size_t site = 0; site < ANGSFS_TILE; site++) {
        const int32_t a = (int32_t)tile->bases[0][site], c = (int32_t)tile->bases[1][site];
        const int32_t g = (int32_t)tile->bases[2][site], t = (int32_t)tile->bases[3][site];
        const int32_t lower_top = MIN(MAX(a, c), MAX(g, t)), rest = MAX(MIN(a, c), MIN(g, t));
        tile->depths[site] = a + c + g + t;
        tile->minor[site] = MAX(lower_top, rest);
    }
    int32_t(*steps)[ANGSFS_TILE] = survey->tracks.steps[index], baseless = 0, low = 0, indels = 0;
    for (size_t site = 0; site < ANGSFS_TILE; site++) {
        baseless += steps[ANGSFS_TRACK_BASELESS][site];
        tile->ambiguous[site] = low += steps[ANGSFS_TRACK_AMBIGUOUS][site];
        tile->indels[site] = indels += steps[ANGSFS_TRACK_INDELS][site];
        tile->reads[site] = (int32_t)tile->bases[4][site] + baseless + low;
    }
    tile->listed.n_sites = 0;
}

static void list_second_base(angsfs_read_survey_t *survey, tile_counts_t *tile, size_t site,
                             int64_t key)
{
    uint64_t first = 0, second = 0;
    for (unsigned base = 0; base < 4; base++) {
        const uint64_t own = (uint64_t)tile->bases[base][site] << 2 | (3 - base);
        second = MAX(second, MIN(own, first));
        first = MAX(first, own);
    }
    const uint8_t bases[2] = {3 - (first & 3), 3 - (second & 3)};
    survey->sites[survey->n_sites++] =
        (angsfs_second_base_t){.key = key, .spread = NAN, .bases = {bases[0], bases[1]}};
    tile->listed.sites[tile->listed.n_sites++] = (uint8_t)site;
    tile->listed.bases[0][site] = bases[0];
    tile->listed.bases[1][site] = bases[1];
}

/* Adds a tile's sites from `first` up to `end`, which are of one bin. The first has this key. */
static void add_sites(angsfs_read_survey_t *survey, tile_counts_t *tile, size_t first, size_t end,
                      int64_t key)
{
    if (!survey->n_bins || survey->bins[survey->n_bins - 1].number != key >> ANGSFS_BIN_BITS)
        survey->bins[survey->n_bins++] = (angsfs_bin_t){.number = key >> ANGSFS_BIN_BITS};
    angsfs_bin_t bin = survey->bins[survey->n_bins - 1];
    const int32_t fewest = (int32_t)MIN(survey->second_base.number, survey->indels.number);
    uint64_t suspects = 0;
    for (size_t site = first; site < end; site++) {
        bin.covered += tile->depths[site] > 0;
        bin.bases += tile->depths[site];
        bin.reads += tile->reads[site];
        bin.ambiguous += tile->ambiguous[site];
        suspects |= (uint64_t)(MAX(tile->minor[site], tile->indels[site]) >= fewest) << site;
    }
    survey->bins[survey->n_bins - 1] = bin;
    for (; suspects; suspects &= suspects - 1) {
        const size_t site = (size_t)__builtin_ctzll(suspects);
        const int64_t own = key + (int64_t)(site - first);
        if (is_enough(survey->second_base, tile->minor[site], tile->depths[site]))
            list_second_base(survey, tile, site, own);
        if (is_enough(survey->indels, tile->indels[site], tile->reads[site]))
            survey->indel_sites[survey->n_indel_sites++] = (angsfs_indel_site_t){
                own, (uint32_t)tile->reads[site], (uint32_t)tile->indels[site]};
    }
}

/* Completes the sites that were listed in this tile, from each sample's reads there. */
static void compare_samples(angsfs_read_survey_t *survey, size_t index, const tile_counts_t *tile)
{
    const size_t n_listed = tile->listed.n_sites;
    angsfs_piles_count_alleles(survey->piles, survey->n_samples, index, &tile->listed,
                               survey->counts);
    for (size_t i = 0; i < n_listed; i++) {
        angsfs_second_base_t found = survey->sites[survey->n_sites - n_listed + i];
        for (size_t d = 0; d < survey->n_samples; d++) {
            uint32_t(*own)[2] = survey->counts[d * n_listed + i];
            for (int allele = 0; allele < 2; allele++) {
                found.reads[allele][0] += own[allele][0];
                found.reads[allele][1] += own[allele][1];
                survey->of_site[d][allele] = own[allele][0] + own[allele][1];
            }
            found.n_carriers += survey->of_site[d][1] > 0;
        }
        const size_t site = tile->listed.sites[i];
        if (is_enough(survey->mixed, tile->minor[site], tile->depths[site]))
            found.spread = angsfs_paralog_evidence((const uint32_t(*)[2])survey->of_site,
                                                   survey->ploidy, survey->n_samples);
        survey->sites[survey->n_sites - n_listed + i] = found;
    }
}

/* For a tile whose sites go to several rows of the totals. */
static void add_sample_bases(const angsfs_read_survey_t *survey, size_t index, size_t first,
                             size_t end, int64_t *by_sample)
{
    for (size_t d = 0; d < survey->n_samples; d++) {
        uint32_t depths[ANGSFS_TILE];
        angsfs_piles_depths(&survey->piles[d], 1, index, depths);
        for (size_t site = first; site < end; site++)
            by_sample[d] += depths[site];
    }
}

static int make_room(angsfs_read_survey_t *survey)
{
    return angsfs_grow(&survey->bins, &survey->bin_capacity, survey->n_bins + ANGSFS_TILE,
                       sizeof *survey->bins) ||
           angsfs_grow(&survey->sites, &survey->site_capacity, survey->n_sites + ANGSFS_TILE,
                       sizeof *survey->sites) ||
           angsfs_grow(&survey->indel_sites, &survey->indel_site_capacity,
                       survey->n_indel_sites + ANGSFS_TILE, sizeof *survey->indel_sites);
}

int angsfs_read_survey_run(angsfs_read_survey_t *survey, size_t index,
                           const angsfs_stretch_t *stretches, size_t n_stretches, int64_t *totals)
{
    const size_t n = survey->n_samples, bin_size = 1 << ANGSFS_BIN_BITS;
    survey->counts = malloc(n * ANGSFS_TILE * sizeof *survey->counts);
    survey->of_site = malloc(n * sizeof *survey->of_site);
    if (!survey->counts || !survey->of_site)
        return ANGSFS_ERR_NO_MEMORY;
    const angsfs_stretch_t *stretch = stretches, *end = stretches + n_stretches;
    tile_counts_t tile = {0};
    for (int64_t n_done = 0; stretch < end; index++) { /* of the stretch's sites */
        const angsfs_stretch_t *last = stretch;
        for (int64_t left = n_done + ANGSFS_TILE; last + 1 < end && left > last->n_sites;)
            left -= last++->n_sites;
        const bool is_one_row = stretch->row == last->row;
        if (make_room(survey))
            return ANGSFS_ERR_NO_MEMORY;
        count_tile(survey, index, &tile, is_one_row ? totals + (size_t)stretch->row * n : NULL);
        for (size_t site = 0, size; site < ANGSFS_TILE && stretch < end; site += size) {
            const int64_t key = stretch->key + n_done;
            size = MIN(MIN(ANGSFS_TILE - site, bin_size - (size_t)key % bin_size),
                       (size_t)(stretch->n_sites - n_done));
            add_sites(survey, &tile, site, site + size, key);
            if (!is_one_row)
                add_sample_bases(survey, index, site, site + size,
                                 totals + (size_t)stretch->row * n);
            if ((n_done += (int64_t)size) == stretch->n_sites) {
                stretch++;
                n_done = 0;
            }
        }
        if (tile.listed.n_sites)
            compare_samples(survey, index, &tile);
    }
    return 0;
}

void angsfs_read_survey_free(angsfs_read_survey_t *survey)
{
    free(survey->bins);
    free(survey->sites);
    free(survey->indel_sites);
    free(survey->counts);
    free(survey->of_site);
}
