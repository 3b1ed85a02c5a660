/* The score-limited recursion for bands that start at 0, one site a lane.
 *
 * Cell x depends only on cells x, x - 1 and x - 2, so the low cells are exact however few are
 * computed, and in any order of the samples. Each sweep over the samples adds SWEEP cells, held
 * in registers. When every L1^2 >= L0 L2, ln h is concave (Newton's inequalities), so the first
 * cell under epsilon of the maximum bounds all the later ones. */

typedef struct {
    ints done;     /* the other lanes need a band of their own */
    ints n_cells;  /* h is work->lane_cells[0 .. n_cells), and 0 from there to n_computed */
    floats top;    /* its largest cell */
    size_t n_computed;
    double log_scales[LANES];
} lane_result_t;

/* Each lane's allele pair, or several pairs of one first base that take the lane together.
 *
 * h is linear in each sample's likelihoods. So if the pairs differ in only one sample, their sum is
 * the h of that sample's mean likelihoods. Where they differ slightly, the mean ln serves. */
typedef struct {
    ints firsts;
    floats shares[4]; /* of each second base, by its exclusive or with the first; they sum to 1 */
    ints odd;         /* the one sample in which the pairs differ, or -1 */
} lane_pairs_t;

/* What the lanes multiply: a polynomial to start from, and each sample's factor. */
typedef struct {
    floats *terms; /* [sample][4]: two coefficients, and two cells that a sweep carries over */
    const floats *start;
    size_t n_start;
    float highest_negligible; /* a cell above this does not end a band, whatever its top is */
} lane_product_t;

#define LOG_OVERFLOW 60.0f

/* The factor of the odd sample, in each lane that has one. Returns those that cannot take it. */
INLINE ints join_odd_samples(angsfs_saf_work_t *work, const float *sites, const lane_pairs_t *pairs)
{
    floats hets[4] = {{0}}, homs[4] = {{0}}, het = {0}, hom = {0}, highest = {0};
    for (int lane = 0; lane < LANES; lane++) {
        if (pairs->odd[lane] < 0)
            continue;
        const float *sample = sites + (size_t)pairs->odd[lane] * SAMPLE_STRIDE + lane;
        const int a = pairs->firsts[lane];
        UNROLL for (int i = 0; i < 4; i++) {
            hets[i][lane] = sample[genotype_row(a, a ^ i)];
            homs[i][lane] = sample[genotype_row(a ^ i, a ^ i)];
        }
    }
    UNROLL for (int i = 1; i < 4; i++) {
        highest = larger(highest, larger(hets[i], homs[i]) - homs[0]);
        het += pairs->shares[i] * vector_exp(hets[i] - homs[0]);
        hom += pairs->shares[i] * vector_exp(homs[i] - homs[0]);
    }
    ints unfit = highest > LOG_OVERFLOW;
    const ints has_two_modes = het * het < hom * (1 - TWO_MODE_SLACK);
    for (int lane = 0; lane < LANES; lane++) {
        if (pairs->odd[lane] < 0)
            continue;
        const bool is_single = is_haploid(work, (size_t)pairs->odd[lane]);
        float *terms = work->lane_terms + 4 * LANES * (size_t)pairs->odd[lane] + lane;
        terms[0] = (is_single ? hom[lane] : 2 * het[lane]) * work->tilt;
        terms[LANES] = is_single ? 0 : hom[lane] * work->tilt * work->tilt;
        unfit[lane] |= is_single ? 0 : has_two_modes[lane];
    }
    return unfit;
}

/* Makes each sample's factor 1 + a t + b t^2. Returns the lanes that can take this form. */
KERNEL ints prepare_lanes(angsfs_saf_work_t *work, const float *sites, const lane_pairs_t *pairs,
                          double *log_scales)
{
    const float *sample = sites;
    floats in_first[4], in_second[4] = {{0}}, in_het[4][4]; /* the weights of the genotypes */
    UNROLL for (int a = 0; a < 4; a++) {
        in_first[a] = choose(pairs->firsts == a, splat(1), splat(0));
        UNROLL for (int b = 0; b < 4; b++)
            in_second[b] += in_first[a] * pairs->shares[a ^ b];
    }
    UNROLL for (int a = 0; a < 3; a++)
        UNROLL for (int b = a + 1; b < 4; b++)
            in_het[a][b] = (in_first[a] + in_first[b]) * pairs->shares[a ^ b];
    const bool two_alleles = work->options.alleles == ANGSFS_ALLELES_TWO;
    const float het_tilt = 2 * work->tilt, hom_tilt = work->tilt * work->tilt;
    floats *terms = (floats *)work->lane_terms;
    floats sum = {0}, lost = {0};
    ints unfit = {0};
    for (size_t d = 0; d < work->options.n_samples; d++, sample += SAMPLE_STRIDE, terms += 4) {
        floats l0 = {0}, l1 = {0}, l2 = {0};
        if (two_alleles) {
            l0 = load(sample + genotype_row(0, 0));
            l1 = load(sample + genotype_row(0, 1));
            l2 = load(sample + genotype_row(1, 1));
        } else {
            UNROLL for (int a = 0; a < 4; a++) {
                l0 += in_first[a] * load(sample + genotype_row(a, a));
                l2 += in_second[a] * load(sample + genotype_row(a, a));
                UNROLL for (int b = a + 1; b < 4; b++)
                    l1 += in_het[a][b] * load(sample + genotype_row(a, b));
            }
        }
        floats term = l0 - lost, next = sum + term; /* Kahan's sum */
        lost = (next - sum) - term;
        sum = next;

        l1 -= l0;
        l2 -= l0;
        if (is_haploid(work, d)) {
            unfit |= l2 > LOG_OVERFLOW;
            terms[0] = vector_exp(l2) * work->tilt;
            terms[1] = splat(0);
            continue;
        }
        unfit |= larger(l1, l2) > LOG_OVERFLOW;
        unfit |= (l1 + l1 < l2 - TWO_MODE_SLACK) & (l2 > -TWO_MODE_REACH);
        terms[0] = vector_exp(l1) * het_tilt;
        terms[1] = vector_exp(l2) * hom_tilt;
    }
    for (int lane = 0; lane < LANES; lane++)
        log_scales[lane] = (double)sum[lane] - (double)lost[lane];
    if (any(pairs->odd >= 0))
        unfit |= join_odd_samples(work, sites, pairs);
    return ~unfit;
}

/* The SWEEP cells from `first` on. A sample's last two terms hold the two cells below them, as they
 * were before that sample joined. The product of the first few samples is too short to reach
 * them. */
INLINE void sweep_from(const lane_product_t *product, size_t n_samples, size_t first,
                       bool from_zero, floats *cells)
{
    const size_t n_short =
        from_zero || first < product->n_start ? 0 : (first - product->n_start) / 2;
    floats z[SWEEP], *terms = product->terms + 4 * MIN(n_short, n_samples);
    UNROLL for (size_t x = 0; x < SWEEP; x++)
        z[x] = first + x < product->n_start ? product->start[first + x] : splat(0);
    for (size_t d = n_short; d < n_samples; d++, terms += 4) {
        floats a = terms[0], b = terms[1];
        floats below = from_zero ? splat(0) : terms[2], two_below = from_zero ? splat(0) : terms[3];
        terms[2] = z[SWEEP - 1];
        terms[3] = z[SWEEP - 2];
        UNROLL for (int x = SWEEP - 1; x >= 2; x--)
            z[x] = (z[x] + b * z[x - 2]) + a * z[x - 1];
        z[1] = (z[1] + b * below) + a * z[0];
        z[0] = (z[0] + b * two_below) + a * below;
    }
    UNROLL for (int x = 0; x < SWEEP; x++)
        cells[first + (size_t)x] = z[x];
}

INLINE void sweep(const lane_product_t *product, size_t n_samples, size_t first, floats *cells)
{
    if (first == 0)
        sweep_from(product, n_samples, 0, true, cells);
    else
        sweep_from(product, n_samples, first, false, cells);
}

KERNEL void run_outbred_lanes(angsfs_saf_work_t *work, const lane_product_t *product, ints open,
                              lane_result_t *result)
{
    floats *cells = (floats *)work->lane_cells;
    ints done = {0}, n_cells = {0};
    floats top = splat(1);
    size_t x = 0;
    while (x < work->n_lane_cells && any(open)) {
        sweep(product, work->options.n_samples, x, cells);
        for (size_t end = MIN(x + SWEEP, work->n_lane_cells); x < end; x++) {
            floats h = cells[x] * work->untilt[x];
            ints negligible = (h <= top * work->cut) & (h <= product->highest_negligible);
            done |= open & negligible;
            open &= ~negligible & (h < 1e30f); /* false for NaN too */
            cells[x] = choose(open, h, splat(0));
            top = larger(top, cells[x]);
            n_cells -= open;
        }
    }
    result->done = done | (open & -(int32_t)(x == work->n_bins));
    result->n_cells = n_cells;
    result->top = top;
    result->n_computed = x;
}

/* Multiplies z[0 .. end) by the inbred samples' factors in a stratum. Only the cells from `first`
 * on come out right, since those that cannot reach them are left behind. z[-2] and z[-1] are 0. */
INLINE void join_inbred(const angsfs_saf_work_t *work, size_t stratum, int first, int end,
                        floats *z)
{
    const floats *terms = (const floats *)work->inbred_terms;
    float(*gains)[2] = work->inbred_gains + stratum * work->n_inbred;
    for (int i = 0, n_left = (int)work->n_inbred; n_left-- > 0; i++) {
        const floats a = terms[2 * i] * gains[i][0], b = terms[2 * i + 1] * gains[i][1];
        const int least = MAX(first - 2 * n_left, 1);
        floats two_below = z[least - 2], below = z[least - 1];
        for (int x = least; x < end; x++) {
            const floats own = z[x];
            z[x] = (own + b * two_below) + a * below;
            two_below = below;
            below = own;
        }
    }
}

/* The same for inbred samples, a stratum at a time, up to the first that is negligible. */
KERNEL void run_inbred_lanes(angsfs_saf_work_t *work, const lane_product_t *product, ints open,
                             lane_result_t *result)
{
    floats *terms = product->terms, *cells = (floats *)work->lane_cells;
    for (size_t i = 0; i < 2 * work->n_inbred; i++) {
        floats *term = &terms[4 * work->inbred[i / 2] + i % 2];
        ((floats *)work->inbred_terms)[i] = *term;
        *term = splat(0);
    }
    floats outbred[MAX_LANE_CELLS], padded[2 + MAX_LANE_CELLS], *z = padded + 2, top = splat(0);
    padded[0] = padded[1] = splat(0);
    ints done = {0}, n_cells = {0};
    size_t n_swept = 0, end = 0;
    for (size_t stratum = 0; stratum < work->n_lane_strata && any(open); stratum++) {
        const size_t first = end;
        for (end = work->strata[stratum + 1]; n_swept < end; n_swept += SWEEP)
            sweep(product, work->options.n_samples, n_swept, outbred);
        for (size_t x = first - MIN(first, 2 * work->n_inbred); x < end; x++)
            z[x] = outbred[x];
        join_inbred(work, stratum, (int)first, (int)end, z);
        floats highest = splat(0);
        for (size_t x = first; x < end; x++) {
            cells[x] = z[x] * work->untilt[x];
            open &= cells[x] < 1e30f; /* false for NaN too */
            highest = larger(highest, cells[x]);
        }
        const ints negligible =
            (highest <= top * work->cut) & (highest <= product->highest_negligible);
        done |= open & negligible;
        open &= ~negligible;
        for (size_t x = first; x < end; x++)
            cells[x] = choose(open, cells[x], splat(0));
        top = choose(open, larger(top, highest), top);
        n_cells += open & (int32_t)(end - first);
    }
    result->done = done | (open & -(int32_t)(end == work->n_bins));
    result->n_cells = n_cells;
    result->top = larger(top, splat(FLT_MIN));
    result->n_computed = end;
}

/* Computes the bands of the `open` lanes into work->lane_cells. */
INLINE void run_lanes(angsfs_saf_work_t *work, const lane_product_t *product, ints open,
                      lane_result_t *result)
{
    (work->options.inbreeding ? run_inbred_lanes : run_outbred_lanes)(work, product, open, result);
}
