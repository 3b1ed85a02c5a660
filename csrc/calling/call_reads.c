/* Calls from reads with measured error rates. Most of their sites are seen to be hopeless from a
 * short SAF, and only the others are gathered into tiles. */
#include "calling/caller.h"

#define SCREEN_CUT 1e-3f  /* a band that ends here takes one sweep, and rules out nearly as much */
/* Sites of a tile. Fewer are gathered more quickly than it is screened. */
#define FEWEST_SCREENED 12
#define LEAST_FIXED 0.01f /* h of no copy; under it a third base may clearly segregate */

/* Whether a site of this SAF may be called. */
static bool may_pass(const angsfs_caller_t *caller, size_t band, const angsfs_site_facts_t *facts)
{
    const angsfs_band_list_t *bands = &caller->bands;
    if (caller->options.caller == ANGSFS_CALLER_SPECTRUM)
        return angsfs_band_may_pass(caller, bands, band, facts, (double)SCREEN_CUT);
    /* The likelihood of any frequency is a mean of its pair's h. Inbreeding bends that. */
    const float none = bands->first[band] ? 0 : bands->values[band ? bands->ends[band - 1] : 0];
    return caller->work->options.inbreeding ||
           (double)(none * caller->work->pair_shares[0]) < caller->least_share_to_pass;
}

/* Whether a site is screened from the reference's base, since that is not the ancestral one. Most
 * such sites are fixed for it, and from the ancestral base they would need a tile. */
static bool is_mirrored(const angsfs_caller_t *caller, const angsfs_site_facts_t *facts)
{
    return (caller->options.caller == ANGSFS_CALLER_SPECTRUM) & (facts->ancestral < 4) &
           (facts->reference < 4) & (facts->ancestral != facts->reference);
}

/* Whether such a site is surely fixed. The ancestral base's pair has no more than all of its SAF.
 * If that dies away within half of the counts, the pairs without the reference's are negligible. */
static bool is_fixed(const angsfs_caller_t *caller, size_t band, const angsfs_site_facts_t *facts)
{
    const angsfs_band_list_t *bands = &caller->bands;
    const size_t start = band ? (size_t)bands->ends[band - 1] : 0, m = caller->work->n_bins - 1;
    const size_t length = (size_t)bands->ends[band] - start;
    const double *prior = caller->options.spectrum;
    const float *h = bands->values + start;
    if (bands->first[band] || length > m / 2 || h[0] < LEAST_FIXED)
        return false;
    double variable = (double)SCREEN_CUT * (1 - prior[0] - prior[m]);
    for (size_t x = 1; x < length; x++)
        variable += prior[m - x] * (double)h[x];
    const float share = caller->work->pair_shares[facts->ancestral ^ facts->reference];
    const double invariant = prior[m] * (double)(share * h[0]);
    return invariant >= SCREEN_SLACK * caller->options.threshold * (invariant + variable);
}

/* Of some sites from the index'th tile on, lists those that need a tile, with what is known of
 * them, and counts the others. */
static int screen(angsfs_caller_t *caller, const angsfs_rated_reads_t *reads, size_t index,
                  const angsfs_site_facts_t *facts, const uint8_t *codes, size_t n_sites,
                  int64_t *sites, size_t *n_listed, angsfs_screened_t *screened, uint64_t *counts)
{
    angsfs_saf_work_t *work = caller->work;
    angsfs_band_list_t *bands = &caller->bands;
    uint8_t fates[ANGSFS_AGREEING_SITES], anchors[ANGSFS_AGREEING_SITES];
    for (size_t i = 0; i < n_sites; i++)
        anchors[i] = codes[i] < 4 && is_mirrored(caller, &facts[i]) ? facts[i].reference : codes[i];
    const float cut = work->cut;
    bands->n_sites = bands->n_values = 0;
    work->cut = SCREEN_CUT;
    const int error = angsfs_saf_agreeing(work, reads, index, anchors, n_sites, FEWEST_SCREENED,
                                          bands, fates, NULL);
    work->cut = cut;
    if (error)
        return error;
    for (size_t band = 0; band < bands->n_sites; band++) {
        const size_t i = (size_t)bands->sites[band] - index * ANGSFS_TILE;
        if (facts[i].alleles[0] < 4)
            continue;
        if (anchors[i] != codes[i])
            screened[i] = is_fixed(caller, band, &facts[i]) ? HOPELESS : NO_SAF;
        else
            screened[i] = may_pass(caller, band, &facts[i]) ? PROMISING : HOPELESS;
    }
    for (size_t i = 0; i < n_sites; i++) {
        const bool is_wanted = codes[i] != ANGSFS_SKIPPED, is_empty = fates[i] == ANGSFS_FATE_EMPTY;
        counts[ANGSFS_SITES_NO_DATA] += is_wanted & is_empty;
        counts[ANGSFS_SITES_USED] += screened[i] == HOPELESS;
        sites[*n_listed] = (int64_t)(index * ANGSFS_TILE + i);
        *n_listed += is_wanted & !is_empty & (screened[i] != HOPELESS);
    }
    return 0;
}

/* `facts`, `codes` and `screened` start at the region's site `origin`. */
static int call_listed(angsfs_caller_t *caller, const angsfs_rated_reads_t *reads,
                       const int64_t *sites, size_t n_sites, int64_t origin,
                       const angsfs_site_facts_t *facts, const uint8_t *codes,
                       const angsfs_screened_t *screened, float *tile, angsfs_call_list_t *list,
                       uint64_t *counts)
{
    int error = 0;
    for (size_t done = 0; done < n_sites && !error;) {
        int64_t columns[ANGSFS_TILE];
        const int64_t any = sites[done] - origin;
        done += angsfs_tile_of_sites(reads, sites + done, n_sites - done, tile, columns);
        angsfs_site_facts_t own_facts[ANGSFS_TILE];
        uint8_t own_codes[ANGSFS_TILE];
        angsfs_screened_t own_screened[ANGSFS_TILE];
        for (size_t i = 0; i < ANGSFS_TILE; i++) {
            own_facts[i] = facts[columns[i] < 0 ? any : columns[i] - origin];
            own_codes[i] = columns[i] < 0 ? ANGSFS_SKIPPED : codes[columns[i] - origin];
            own_screened[i] = columns[i] < 0 ? NO_SAF : screened[columns[i] - origin];
        }
        const size_t n_before = list->n_calls;
        error = angsfs_call_screened(caller, tile, own_facts, own_codes, own_screened, ANGSFS_TILE,
                                     0, list, counts);
        for (size_t c = n_before; c < list->n_calls; c++)
            list->calls[c].site = columns[list->calls[c].site];
        angsfs_call_list_count_bases(list, n_before, reads->piles, reads->n_samples);
    }
    return error;
}

bool angsfs_caller_takes_reads(const angsfs_caller_t *caller)
{
    return angsfs_saf_takes_reads(caller->work) && caller->options.threshold < 1 &&
           caller->options.caller != ANGSFS_CALLER_MAJOR_MINOR;
}

int angsfs_call_reads(angsfs_caller_t *caller, const angsfs_rated_reads_t *reads, size_t index,
                      const angsfs_site_facts_t *facts, const uint8_t *codes, size_t n_sites,
                      float *tile, angsfs_call_list_t *list, uint64_t *counts)
{
    const uint64_t mode = angsfs_flush_subnormals();
    caller->least_share_to_pass = 2 * exp(-caller->options.least_gain); /* with room for rounding */
    int error = 0;
    for (size_t first = 0; first < n_sites && !error; first += ANGSFS_AGREEING_SITES) {
        const size_t end = MIN(first + ANGSFS_AGREEING_SITES, n_sites);
        int64_t sites[ANGSFS_AGREEING_SITES];
        angsfs_screened_t screened[ANGSFS_AGREEING_SITES] = {NO_SAF};
        size_t n_listed = 0;
        error = screen(caller, reads, index + first / ANGSFS_TILE, facts + first, codes + first,
                       end - first, sites, &n_listed, screened, counts);
        if (!error)
            error =
                call_listed(caller, reads, sites, n_listed, (int64_t)(index * ANGSFS_TILE + first),
                            facts + first, codes + first, screened, tile, list, counts);
    }
    angsfs_restore_float_mode(mode);
    return error;
}
