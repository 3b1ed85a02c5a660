/* The score-limited recursion for one site, whose band moves, one cell a lane. */

#define BAND_TOP 0x1p100f /* high in the range of a float, since cells only shrink */
#define STEPS_BETWEEN_TRIMS 4

/* Adds the sample that makes m chromosomes to h[first .. end), in place from right to left. The
 * cells outside that range must be 0. Returns each lane's largest result. */
INLINE floats join_sample(float *h, int first, int end, int m, float l0, float l1, float l2)
{
    float scale = 1 / ((float)m * (float)(m - 1));
    float a = l0 * scale, b = 2 * l1 * scale, c = l2 * scale;
    int x = (end - 1) / LANES * LANES;
    floats derived = (floats){LOW_HALF, HIGH_HALF} + (float)x, top = {0};
    for (; x + LANES > first; x -= LANES, derived -= (float)LANES) {
        floats ancestral = (float)m - derived;
        floats cell = ancestral * (ancestral * a - a) * load(h + x) +
                      ancestral * derived * b * load(h + x - 1) +
                      derived * (derived * c - c) * load(h + x - 2);
        store(h + x, cell);
        top = larger(top, cell);
    }
    return top;
}

INLINE floats join_haploid(float *h, int first, int end, int m, float l0, float l1)
{
    float a = l0 / (float)m, b = l1 / (float)m;
    int x = (end - 1) / LANES * LANES;
    floats derived = (floats){LOW_HALF, HIGH_HALF} + (float)x, top = {0};
    for (; x + LANES > first; x -= LANES, derived -= (float)LANES) {
        floats cell = ((float)m - derived) * a * load(h + x) + derived * b * load(h + x - 1);
        store(h + x, cell);
        top = larger(top, cell);
    }
    return top;
}

/* While samples are still to come the band is cut at epsilon squared, not epsilon: a few deep
 * samples late in the order can lift the edge by many powers of ten. */
KERNEL void limited_band(angsfs_saf_work_t *work, angsfs_pair_band_t *band)
{
    const size_t n = work->options.n_samples;
    const float *l0 = work->triples, *l1 = l0 + n, *l2 = l1 + n;
    float *h = work->cells, top = BAND_TOP;
    int first = 0, end = 1, m = 0, doublings = 0;
    kernel_exp_in_place(work->triples, 3 * n);
    memset(h, 0, work->n_bins * sizeof *h);
    h[0] = BAND_TOP;
    for (size_t d = 0; d < n; d++) {
        floats tops = is_haploid(work, work->order[d])
                          ? join_haploid(h, first, end += 1, m += 1, l0[d], l1[d])
                          : join_sample(h, first, end += 2, m += 2, l0[d], l1[d], l2[d]);
        if ((d + 1) % STEPS_BETWEEN_TRIMS && d + 1 < n)
            continue;
        top = largest_lane(tops);
        float edge = top * work->cut * work->cut;
        while (h[first] < edge)
            h[first++] = 0;
        while (h[end - 1] < edge)
            h[--end] = 0;
        for (; top > 0 && top < BAND_TOP * 0x1p-16f; top *= 0x1p16f, doublings += 16)
            for (int x = first / LANES * LANES; x < end; x += LANES)
                store(h + x, load(h + x) * 0x1p16f);
    }
    for (int x = first; x < end; x++)
        h[x] /= top;
    band->first = (size_t)first;
    band->end = (size_t)end;
    band->log_scale += log((double)top / (double)BAND_TOP) - doublings * M_LN2;
}

/* The h of one site for bases a and b, counting copies of b, by the chosen algorithm. */
KERNEL int kernel_pair_band(angsfs_saf_work_t *work, const float *site, int a, int b,
                            angsfs_pair_band_t *band)
{
    bool two_modes;
    *band = (angsfs_pair_band_t){.log_scale = gather_pair(work, site, a, b, &two_modes)};
    if (work->options.inbreeding)
        return angsfs_saf_inbred(work, band);
    if (!work->tuned || two_modes) {
        int error = angsfs_saf_exact(work, band);
        /* A second mode can lie beyond a chasm, where the band's edges show no sign of it. */
        band->clipped |= two_modes && band->end - band->first < work->n_bins;
        return error;
    }
    limited_band(work, band);
    return is_cancelled(work->control) ? ANGSFS_ERR_CANCELLED : 0;
}

/* out[x] = a0 in[x] + a1 in[x - 1] + a2 in[x - 2] for length + 2 cells, and anything in up to
 * PRODUCT_OVERRUN more. */
KERNEL void kernel_multiply_row(const double *in, size_t length, const double *factor, double *out)
{
    const double a0 = factor[0], a1 = factor[1], a2 = factor[2];
    for (size_t x = 0; x < length + 2; x += HALF) {
        const doubles cells = a0 * load_doubles(in + x) + a1 * load_doubles(in + x - 1) +
                              a2 * load_doubles(in + x - 2);
        memcpy(out + x, &cells, sizeof cells);
    }
}

/* Sums row[x] weights[x + g] for each g, and moves the weights to before the sample joined. Both
 * are read up to PRODUCT_OVERRUN beyond their ends. */
KERNEL void kernel_step_back(const double *row, size_t length, const double *factor,
                             double *weights, double *sums)
{
    doubles totals[3] = {{0}};
    for (size_t x = 0; x < length; x += HALF) {
        const longs is_in = (doubles){LOW_HALF} < (double)(length - x);
        const doubles cells = load_doubles(row + x), own = load_doubles(weights + x);
        doubles moved = {0};
        UNROLL for (size_t g = 0; g < 3; g++) {
            const doubles weight = load_doubles(weights + x + g);
            totals[g] += (doubles)((longs)(cells * weight) & is_in);
            moved += factor[g] * weight;
        }
        moved = choose_doubles(is_in, moved, own);
        memcpy(weights + x, &moved, sizeof moved);
    }
    UNROLL for (size_t g = 0; g < 3; g++)
        sums[g] = sum_of_lanes(totals[g]);
}

/* Writes the first two derivatives of the ln likelihood of frequency q in the first n_outbred
 * samples, which are diploid. `triples` are linear, as [3][n_samples]. */
KERNEL void kernel_outbred_slopes(const float *triples, size_t n_samples, size_t n_outbred,
                                  double q, double *slopes)
{
    const double p = 1 - q;
    doubles first = {0}, second = {0};
    for (size_t d = 0; d < n_outbred; d += LANES) {
        const ints is_in = (ints){LOW_HALF, HIGH_HALF} < (int32_t)(n_outbred - d);
        doubles l[3][2];
        UNROLL for (size_t g = 0; g < 3; g++)
            widen((floats)((ints)load(triples + g * n_samples + d) & is_in), l[g]);
        UNROLL for (int i = 0; i < 2; i++) {
            const doubles value = l[0][i] * (p * p) + l[1][i] * (2 * p * q) + l[2][i] * (q * q);
            const doubles rise = l[0][i] * (-2 * p) + l[1][i] * (2 * (p - q)) + l[2][i] * (2 * q);
            const doubles inverse = value / (value * value + 1e-200); /* 0 for a likelihood of 0 */
            first += rise * inverse;
            second += (2 * (l[0][i] - 2 * l[1][i] + l[2][i]) - rise * rise * inverse) * inverse;
        }
    }
    slopes[0] = sum_of_lanes(first);
    slopes[1] = sum_of_lanes(second);
}
