/* A site's SAF is a sum over allele pairs. This picks the pairs that matter, sends each to the
 * lanes or to a band of its own, and adds them up on a common scale. */

typedef struct {
    floats ceilings[4][4]; /* [a][b]: no cell of the pair's ln h is above this */
    ints commonest;        /* the base whose fixation is likeliest */
    ints has_data;
} survey_t;

/* A lane's sum so far is work->totals[first .. end) times e^log_scale. */
typedef struct {
    int anchor, lead;
    unsigned pairs; /* a bit for each that the site may have */
    size_t first, end;
    double log_scale;
    double best; /* the largest ln h of any pair so far, weight included */
    bool clipped;
} site_sum_t;

KERNEL void survey_sites(const float *sample, size_t n_samples, survey_t *survey)
{
    floats ceilings[4][4] = {{{0}}}, lowest = {0};
    for (size_t d = 0; d < n_samples; d++, sample += SAMPLE_STRIDE)
        UNROLL for (int a = 0; a < 4; a++) {
            floats hom = load(sample + genotype_row(a, a));
            ceilings[a][a] += hom;
            UNROLL for (int b = a + 1; b < 4; b++) {
                floats het = load(sample + genotype_row(a, b));
                ceilings[a][b] += larger(larger(hom, het), load(sample + genotype_row(b, b)));
                lowest += het;
            }
        }
    floats best = ceilings[0][0];
    survey->commonest = (ints){0};
    for (int a = 0; a < 4; a++) {
        ints better = ceilings[a][a] > best;
        survey->commonest = (survey->commonest & ~better) | (better & a);
        best = larger(best, ceilings[a][a]);
        lowest += ceilings[a][a];
        for (int b = a; b < 4; b++)
            survey->ceilings[a][b] = survey->ceilings[b][a] = ceilings[a][b];
    }
    survey->has_data = lowest < 0.0f;
}

KERNEL void survey_group(const float *sites, size_t n_samples, angsfs_survey_t *group)
{
    for (int first = 0; first < ANGSFS_GROUP; first += LANES) {
        survey_t survey;
        survey_sites(sites + first, n_samples, &survey);
        for (int lane = 0; lane < LANES; lane++) {
            int a = survey.commonest[lane];
            group->has_data[first + lane] = survey.has_data[lane];
            group->commonest[first + lane] = (uint8_t)a;
            for (int i = 0; i < 3; i++)
                group->gains[i][first + lane] =
                    survey.ceilings[a][a ^ (i + 1)][lane] - survey.ceilings[a][a][lane];
        }
    }
}

INLINE float pair_ceiling(const angsfs_saf_work_t *work, const survey_t *survey, int lane,
                          int anchor, int pair)
{
    int a = anchor ^ ALLELE_PAIRS[pair][0], b = anchor ^ ALLELE_PAIRS[pair][1];
    return survey->ceilings[a][b][lane] + work->log_weights[a ^ b];
}

/* Notes that a pair's h, of largest cell e^log_top, is about to be added over [first, end).
 * Returns log_top on the scale of the sum. */
INLINE float make_room(angsfs_saf_work_t *work, site_sum_t *sum, int lane, size_t first,
                       size_t end, double log_top)
{
    if (log_top > sum->log_scale + 10) {
        if (sum->first < sum->end) {
            float shrink = (float)exp(sum->log_scale - log_top);
            for (size_t x = sum->first; x < sum->end; x++)
                work->totals[x * LANES + (size_t)lane] *= shrink;
        }
        sum->log_scale = log_top;
    }
    sum->best = MAX(sum->best, log_top);
    sum->first = MIN(sum->first, first);
    sum->end = MAX(sum->end, end);
    return (float)(log_top - sum->log_scale);
}

/* Adds one pair to each wanted lane: the bases firsts[lane] and seconds[lane]. */
KERNEL int add_pairs(angsfs_saf_work_t *work, const float *sites, ints wanted, ints firsts,
                     ints seconds, site_sum_t *sums)
{
    lane_result_t lanes = {0};
    if (work->tuned) {
        lane_rows_t rows;
        for (int lane = 0; lane < LANES; lane++) {
            rows.first_hom[lane] = (int32_t)genotype_row(firsts[lane], firsts[lane]);
            rows.het[lane] = (int32_t)genotype_row(firsts[lane], seconds[lane]);
            rows.second_hom[lane] = (int32_t)genotype_row(seconds[lane], seconds[lane]);
        }
        run_lanes(work, sites, rows, wanted, &lanes);
    }
    floats log_tops = vector_log(lanes.top), log_shares = splat(LOG_ZERO);
    for (int lane = 0; lane < LANES; lane++) {
        if (!wanted[lane])
            continue;
        double log_weight = (double)work->log_weights[firsts[lane] ^ seconds[lane]];
        if (lanes.done[lane]) {
            double log_top = log_weight + lanes.log_scales[lane] + (double)log_tops[lane];
            log_shares[lane] =
                make_room(work, &sums[lane], lane, 0, (size_t)lanes.n_cells[lane], log_top);
            continue;
        }
        angsfs_pair_band_t band;
        int error = pair_band(work, sites + lane, firsts[lane], seconds[lane], &band);
        if (error)
            return error;
        float log_share =
            make_room(work, &sums[lane], lane, band.first, band.end, log_weight + band.log_scale);
        float share = expf(log_share);
        sums[lane].clipped |= band.clipped && share > 1e-3f;
        for (size_t x = band.first; x < band.end; x++)
            work->totals[x * LANES + (size_t)lane] += share * work->cells[x];
    }
    if (any(lanes.done)) {
        floats *totals = (floats *)work->totals, *cells = (floats *)work->lane_cells;
        floats shares = vector_exp(log_shares), inverse_tops = 1.0f / lanes.top;
        for (size_t x = 0; x < lanes.n_computed; x++)
            totals[x] += cells[x] * inverse_tops * shares;
    }
    return 0;
}

/* Whether two other alleles clearly segregate, and the anchor is not clearly there too. */
KERNEL int lacks_anchor(angsfs_saf_work_t *work, const float *site, const survey_t *survey,
                        int lane, const site_sum_t *sum, bool *lacks)
{
    double best = sum->best + CLEAR_EVIDENCE;
    *lacks = false;
    for (int pair = 3; pair < 6; pair++) {
        if ((double)pair_ceiling(work, survey, lane, sum->anchor, pair) <= best)
            continue;
        int b = sum->anchor ^ ALLELE_PAIRS[pair][0], c = sum->anchor ^ ALLELE_PAIRS[pair][1];
        angsfs_pair_band_t band;
        int error = pair_band(work, site, b, c, &band);
        if (error)
            return error;
        double log_top = band.log_scale + (double)work->log_weights[b ^ c];
        if (log_top <= best)
            continue;
        best = log_top;
        size_t mode = band.first;
        for (size_t x = band.first; x < band.end; x++)
            mode = work->cells[x] > work->cells[mode] ? x : mode;
        *lacks = !angsfs_site_has_allele(work, site, b, c,
                                         (double)mode / (double)(work->n_bins - 1), sum->anchor);
    }
    return 0;
}

/* Appends a lane's sum, without its negligible ends and scaled to a maximum of 1. */
KERNEL int emit_band(const angsfs_saf_work_t *work, int lane, const site_sum_t *sum, int64_t site,
                     angsfs_band_list_t *bands)
{
    const float *totals = work->totals + lane;
    size_t first = sum->first, end = sum->end;
    float top = 0;
    for (size_t x = first; x < end; x++)
        top = MAX(top, totals[x * LANES]);
    float edge = top * work->cut;
    while (totals[first * LANES] <= edge && first + 1 < end)
        first++;
    while (totals[(end - 1) * LANES] <= edge && first + 1 < end)
        end--;
    float *values = angsfs_band_list_add(bands, site, first, end - first);
    if (!values)
        return ANGSFS_ERR_NO_MEMORY;
    for (size_t x = first; x < end; x++)
        values[x - first] = totals[x * LANES] / top;
    return 0;
}

KERNEL int saf_vector(angsfs_saf_work_t *work, const float *sites, const uint8_t *codes,
                      int n_sites, int64_t first_site, angsfs_band_list_t *bands, uint64_t *counts)
{
    const int alleles = work->options.alleles;
    const int n_pairs = alleles == ANGSFS_ALLELES_TWO        ? 1
                        : alleles == ANGSFS_ALLELES_ANCHORED ? 3
                                                             : 6;
    survey_t survey;
    if (alleles == ANGSFS_ALLELES_TWO)
        survey = (survey_t){.has_data = ~(ints){0}};
    else
        survey_sites(sites, work->options.n_samples, &survey);

    site_sum_t sums[LANES];
    ints kept = {0};
    for (int lane = 0; lane < n_sites; lane++) {
        if (codes[lane] == ANGSFS_SKIPPED)
            continue;
        int anchor = alleles == ANGSFS_ALLELES_ANCHORED ? codes[lane] & ANGSFS_ANCHOR_BITS
                                                        : survey.commonest[lane];
        /* The likeliest pair goes first, so that its result can rule the others out. */
        int lead = -1;
        unsigned pairs = 0;
        for (int pair = 0; pair < n_pairs && survey.has_data[lane] && anchor < 4; pair++) {
            if (!allows_pair(work, codes[lane], anchor ^ ALLELE_PAIRS[pair][0],
                             anchor ^ ALLELE_PAIRS[pair][1]))
                continue;
            pairs |= 1u << pair;
            if (lead < 0 || pair_ceiling(work, &survey, lane, anchor, pair) >
                                pair_ceiling(work, &survey, lane, anchor, lead))
                lead = pair;
        }
        if (!pairs) {
            counts[survey.has_data[lane] ? ANGSFS_SITES_UNKNOWN_ALLELE : ANGSFS_SITES_NO_DATA]++;
            continue;
        }
        kept[lane] = -1;
        sums[lane] = (site_sum_t){anchor, lead, pairs, SIZE_MAX, 0, -HUGE_VAL, -HUGE_VAL, false};
    }

    int error = 0;
    for (int turn = 0; turn < n_pairs && !error; turn++) {
        ints wanted = {0}, firsts = {0}, seconds = {0};
        for (int lane = 0; lane < n_sites; lane++) {
            if (!kept[lane])
                continue;
            const site_sum_t *sum = &sums[lane];
            int pair = turn == 0 ? sum->lead : turn == sum->lead ? 0 : turn;
            double ceiling = (double)pair_ceiling(work, &survey, lane, sum->anchor, pair);
            wanted[lane] = -(sum->pairs >> pair & 1 && ceiling > sum->best + (double)work->log_cut);
            firsts[lane] = sum->anchor ^ ALLELE_PAIRS[pair][0];
            seconds[lane] = sum->anchor ^ ALLELE_PAIRS[pair][1];
        }
        if (any(wanted))
            error = add_pairs(work, sites, wanted, firsts, seconds, sums);
    }

    size_t first = SIZE_MAX, end = 0;
    for (int lane = 0; lane < n_sites; lane++) {
        if (!kept[lane])
            continue;
        const site_sum_t *sum = &sums[lane];
        first = MIN(first, sum->first);
        end = MAX(end, sum->end);
        bool triallelic = false;
        if (!error && !work->options.keep_triallelic && sum->anchor != survey.commonest[lane])
            error = lacks_anchor(work, sites + lane, &survey, lane, sum, &triallelic);
        if (!error && !triallelic)
            error = emit_band(work, lane, sum, first_site + lane, bands);
        counts[triallelic ? ANGSFS_SITES_TRIALLELIC : ANGSFS_SITES_USED]++;
        counts[ANGSFS_SITES_CLIPPED] += sum->clipped && !triallelic;
    }
    if (first < end)
        memset(work->totals + first * LANES, 0, (end - first) * sizeof(floats));
    return error;
}

KERNEL int saf_tile(angsfs_saf_work_t *work, const float *tile, const uint8_t *codes,
                    size_t n_sites, int64_t first_site, angsfs_band_list_t *bands,
                    uint64_t *counts)
{
    int error = is_cancelled(work->control) ? ANGSFS_ERR_CANCELLED : 0;
    for (size_t site = 0; site < n_sites && !error; site += LANES)
        error = saf_vector(work, tile + tile_offset(work->options.n_samples, site), codes + site,
                           (int)MIN(n_sites - site, LANES), first_site + (int64_t)site, bands,
                           counts);
    return error;
}
