/* The sums over sites that a fit of the spectrum needs.
 *
 * A joint site's likelihood is a contraction of the spectrum with each population's band. The
 * last population lies along the vectors, and the others pick and weigh the rows. */

#define SITE_BATCH 64 /* sites whose divisions overlap, and whose values stay in the cache */
#define ROW_VECTORS 2 /* the most that are taken from a row at once */

/* One population's bands mostly end within so many cells. Taking them all is cheaper than a loop
 * whose end the processor cannot foresee. */
#define HEAD_CELLS MIN(ANGSFS_SPECTRUM_PADDING, 8 * HALF)
#define HEAD_VECTORS (HEAD_CELLS / HALF)

typedef struct {
    const float *values, *values_end; /* the end of all sites' values */
    int64_t length;
    size_t stride;
} axis_t;

/* The cells in which a site has likelihood. Fewer populations leave the first axes with one bin. */
typedef struct {
    axis_t axes[ANGSFS_MAX_POPULATIONS];
    size_t corner;
    bool is_pruned; /* with three or four axes, most cells of a box are negligible */
    double cut;
} box_t;

#define LAST_AXIS (ANGSFS_MAX_POPULATIONS - 1)

/* Runs a statement for each row of a box, with its offset and the product of its leading axes,
 * unless that factor is under `least`. */
#define FOR_EACH_ROW(box, least, row, factor, ...)                                               \
    for (int64_t i0 = 0; i0 < (box).axes[0].length; i0++)                                        \
        for (int64_t i1 = 0; i1 < (box).axes[1].length; i1++) {                                  \
            double plane = (double)(box).axes[0].values[i0] * (double)(box).axes[1].values[i1];  \
            if ((box).is_pruned && plane < (least))                                              \
                continue;                                                                        \
            size_t row = (box).corner + (size_t)i0 * (box).axes[0].stride +                      \
                         (size_t)i1 * (box).axes[1].stride;                                      \
            for (int64_t i2 = 0; i2 < (box).axes[2].length; i2++, row += (box).axes[2].stride) { \
                double factor = plane * (double)(box).axes[2].values[i2];                        \
                if (!(box).is_pruned || factor >= (least)) {                                     \
                    __VA_ARGS__;                                                                 \
                }                                                                                \
            }                                                                                    \
        }

/* Inlined with a constant n_populations, so that the loops over unused axes vanish. */
INLINE box_t site_box(const angsfs_sites_t *sites, size_t n_populations, size_t site)
{
    static const float one = 1;
    const size_t unused = ANGSFS_MAX_POPULATIONS - n_populations;
    box_t box = {.is_pruned = n_populations > 2, .cut = sites->cut};
    size_t stride = 1;
    UNROLL for (int axis = LAST_AXIS; axis >= 0; axis--) {
        if ((size_t)axis < unused) {
            box.axes[axis] = (axis_t){&one, NULL, 1, 0};
            continue;
        }
        const angsfs_bands_t *bands = &sites->bands[(size_t)axis - unused];
        box.axes[axis] = (axis_t){bands->values + bands->starts[site],
                                  bands->values + bands->starts[bands->n_sites],
                                  bands->starts[site + 1] - bands->starts[site], stride};
        box.corner += (size_t)bands->first[site] * stride;
        stride *= sites->n_bins[(size_t)axis - unused];
    }
    return box;
}

/* Without the bins at the ends of each axis that are under its cut. */
INLINE box_t trimmed(box_t box)
{
    UNROLL for (int a = 0; a <= LAST_AXIS; a++) {
        axis_t *axis = &box.axes[a];
        while (box.is_pruned && axis->length > 1 &&
               (double)axis->values[axis->length - 1] < box.cut)
            axis->length--;
        for (; box.is_pruned && axis->length > 1 && (double)*axis->values < box.cut;
             axis->length--) {
            axis->values++;
            box.corner += axis->stride;
        }
    }
    return box;
}

/* In a pruned box most rows matter only for their first few cells, so those are taken apart. */
INLINE int row_vectors(box_t box) { return box.is_pruned && HALF == 8 ? 1 : ROW_VECTORS; }

/* The box under a spectrum that is nowhere negative. Its cut is raised to the tolerance of a bound
 * on its likelihood, which is that of its peak or of its first or last cell. */
INLINE box_t pruned_box(const angsfs_sites_t *sites, size_t n_populations, size_t site,
                        const double *spectrum)
{
    box_t box = site_box(sites, n_populations, site);
    if (!box.is_pruned || sites->tolerance <= 0)
        return box;
    size_t peak = box.corner, last = box.corner;
    double h_peak = 1, h_first = 1, h_last = 1;
    UNROLL for (int a = 0; a <= LAST_AXIS; a++) {
        const axis_t axis = box.axes[a];
        int64_t best = 0;
        for (int64_t x = 1; x < axis.length; x++)
            best = axis.values[x] > axis.values[best] ? x : best;
        peak += (size_t)best * axis.stride;
        last += (size_t)(axis.length - 1) * axis.stride;
        h_peak *= (double)axis.values[best];
        h_first *= (double)axis.values[0];
        h_last *= (double)axis.values[axis.length - 1];
    }
    const double of_ends = MAX(h_first * spectrum[box.corner], h_last * spectrum[last]);
    box.cut = MAX(box.cut, sites->tolerance * MAX(h_peak * spectrum[peak], of_ends));
    return box;
}

INLINE doubles load_doubles(const double *from)
{
    doubles v;
    memcpy(&v, from, sizeof v);
    return v;
}

/* HALF values of a band from x on, in double precision, padded with 0. */
INLINE doubles load_band(axis_t band, int64_t x)
{
    half_floats narrow = {0};
    if (__builtin_expect(x + HALF <= band.values_end - band.values, 1))
        memcpy(&narrow, band.values + x, sizeof narrow);
    else
        for (int i = 0; x + i < band.length; i++)
            narrow[i] = band.values[x + i];
    doubles wide;
    UNROLL for (int i = 0; i < HALF; i++)
        wide[i] = (double)narrow[i];
    return (doubles)((longs)wide & ((doubles){LOW_HALF} < (double)(band.length - x)));
}

/* The factor that a row needs for any of its next cells, from x on, to reach the cut. */
INLINE double least_factor(box_t box, int64_t x)
{
    float top = FLT_MIN;
    const axis_t band = box.axes[LAST_AXIS];
    for (int64_t i = x; box.is_pruned && i < MIN(x + row_vectors(box) * HALF, band.length); i++)
        top = MAX(top, band.values[i]);
    return box.cut / (double)top;
}

INLINE double sum_of_lanes(doubles v)
{
    double parts[HALF];
    memcpy(parts, &v, sizeof parts);
    UNROLL for (int width = HALF / 2; width > 0; width /= 2)
        UNROLL for (int i = 0; i < width; i++)
            parts[i] += parts[i + width];
    return parts[0];
}

INLINE double box_likelihood(box_t box, const double *spectrum)
{
    doubles products = {0};
    box = trimmed(box);
    for (int64_t x = 0; x < box.axes[LAST_AXIS].length; x += row_vectors(box) * HALF) {
        doubles columns[ROW_VECTORS] = {{0}};
        double least = least_factor(box, x);
        FOR_EACH_ROW(box, least, row, factor,
                     UNROLL for (int v = 0; v < row_vectors(box); v++) columns[v] +=
                     factor * load_doubles(spectrum + row + x + v * HALF))
        UNROLL for (int v = 0; v < row_vectors(box); v++)
            products += columns[v] * load_band(box.axes[LAST_AXIS], x + v * HALF);
    }
    return sum_of_lanes(products);
}

INLINE void add_doubles(double *to, doubles v)
{
    v += load_doubles(to);
    memcpy(to, &v, sizeof v);
}

INLINE void add_box(box_t box, double weight, double *gradient)
{
    box = trimmed(box);
    for (int64_t x = 0; x < box.axes[LAST_AXIS].length; x += row_vectors(box) * HALF) {
        doubles h[ROW_VECTORS];
        UNROLL for (int v = 0; v < row_vectors(box); v++)
            h[v] = load_band(box.axes[LAST_AXIS], x + v * HALF) * weight;
        double least = least_factor(box, x);
        FOR_EACH_ROW(box, least, row, factor,
                     UNROLL for (int v = 0; v < row_vectors(box); v++)
                         add_doubles(gradient + row + x + v * HALF, factor * h[v]))
    }
}

/* The box of one population: its first cells in registers, and a box of the rest. */
typedef struct {
    doubles head[HEAD_VECTORS];
    size_t corner;
    box_t rest;
} line_t;

INLINE line_t line_of(box_t box)
{
    line_t line;
    const axis_t band = box.axes[LAST_AXIS];
    const int32_t taken = (int32_t)MIN(band.length, HEAD_CELLS);
    float padded[HEAD_CELLS];
    const float *values = band.values;
    if (__builtin_expect(band.values_end - values < HEAD_CELLS, 0))
        values = memcpy(memset(padded, 0, sizeof padded), values, (size_t)taken * sizeof *values);
    UNROLL for (int v = 0; v < HEAD_VECTORS; v += 2) {
        ints is_in = (ints){LOW_HALF, HIGH_HALF} + v * HALF < taken;
        widen((floats)((ints)load(values + v * HALF) & is_in), line.head + v);
    }
    line.corner = box.corner;
    line.rest = box;
    line.rest.corner += (size_t)taken;
    line.rest.axes[LAST_AXIS].values += taken;
    line.rest.axes[LAST_AXIS].length -= taken;
    return line;
}

INLINE double line_likelihood(const line_t *line, const double *spectrum)
{
    doubles products[2] = {{0}};
    UNROLL for (int v = 0; v < HEAD_VECTORS; v++)
        products[v % 2] += line->head[v] * load_doubles(spectrum + line->corner + v * HALF);
    double likelihood = sum_of_lanes(products[0] + products[1]);
    if (line->rest.axes[LAST_AXIS].length > 0)
        likelihood += box_likelihood(line->rest, spectrum);
    return likelihood;
}

INLINE void add_line(const line_t *line, double weight, double *gradient)
{
    UNROLL for (int v = 0; v < HEAD_VECTORS; v++)
        add_doubles(gradient + line->corner + v * HALF, line->head[v] * weight);
    add_box(line->rest, weight, gradient);
}

/* A sum of logarithms, of which one serves many terms. */
typedef struct {
    double sum, product;
} log_sum_t;

INLINE void add_logs(log_sum_t *logs, double value, double copies, bool is_weight)
{
    if (is_weight && copies > 0)
        logs->sum += copies * log(value);
    for (int left = is_weight ? 0 : (int)copies; left > 0; left--)
        if (value > 1e-100 && logs->product > 1e-200 && logs->product < 1e200)
            logs->product *= value;
        else
            *logs = (log_sum_t){logs->sum + log(logs->product) + log(value), 1};
}

INLINE double copies_of(const angsfs_sites_t *sites, size_t site)
{
    return sites->weights ? sites->weights[site] : sites->copies ? sites->copies[site] : 1;
}

INLINE double sums_of(const angsfs_sites_t *sites, size_t n_populations, const double *spectrum,
                      double *gradient, double *values)
{
    const size_t n_sites = sites->bands[0].n_sites;
    log_sum_t logs = {0, 1};
    for (size_t batch = 0; batch < n_sites; batch += SITE_BATCH) {
        size_t n = MIN(n_sites - batch, SITE_BATCH);
        double weights[SITE_BATCH], cuts[SITE_BATCH];
        for (size_t i = 0; i < n; i++) {
            const double copies = copies_of(sites, batch + i);
            double likelihood = 0;
            if (copies > 0) {
                const box_t box = pruned_box(sites, n_populations, batch + i, spectrum);
                likelihood = box_likelihood(box, spectrum);
                cuts[i] = box.cut;
            }
            weights[i] = likelihood > 0 ? copies / likelihood : 0;
            add_logs(&logs, likelihood, copies, sites->weights);
            if (values)
                values[batch + i] = likelihood;
        }
        for (size_t i = 0; i < n; i++)
            if (weights[i] > 0) {
                box_t box = site_box(sites, n_populations, batch + i);
                box.cut = cuts[i];
                add_box(box, weights[i], gradient);
            }
    }
    return logs.sum + log(logs.product);
}

INLINE double sums_of_lines(const angsfs_sites_t *sites, const double *spectrum, double *gradient,
                            double *values)
{
    log_sum_t logs = {0, 1};
    for (size_t site = 0; site < sites->bands[0].n_sites; site++) {
        const double copies = copies_of(sites, site);
        if (copies <= 0)
            continue;
        const line_t line = line_of(site_box(sites, 1, site));
        const double likelihood = line_likelihood(&line, spectrum);
        if (likelihood > 0)
            add_line(&line, copies / likelihood, gradient);
        add_logs(&logs, likelihood, copies, sites->weights);
        if (values)
            values[site] = likelihood;
    }
    return logs.sum + log(logs.product);
}

KERNEL double kernel_fit_sums(const angsfs_sites_t *sites, const double *spectrum, double *gradient,
                              double *values)
{
    const angsfs_sites_t local = *sites; /* which no store to the gradient can change */
    return sites->n_populations == 1   ? sums_of_lines(&local, spectrum, gradient, values)
           : sites->n_populations == 2 ? sums_of(&local, 2, spectrum, gradient, values)
           : sites->n_populations == 3 ? sums_of(&local, 3, spectrum, gradient, values)
                                       : sums_of(&local, 4, spectrum, gradient, values);
}

KERNEL void kernel_fit_likelihoods(const angsfs_sites_t *sites, const double *spectrum,
                                   double *results)
{
    const size_t n = sites->n_populations;
    for (size_t site = 0; site < sites->bands[0].n_sites; site++)
        results[site] = copies_of(sites, site) <= 0 ? 0
                        : n == 1 ? box_likelihood(site_box(sites, 1, site), spectrum)
                        : n == 2 ? box_likelihood(site_box(sites, 2, site), spectrum)
                        : n == 3 ? box_likelihood(pruned_box(sites, 3, site, spectrum), spectrum)
                                 : box_likelihood(pruned_box(sites, 4, site, spectrum), spectrum);
}

INLINE size_t scores_of(const angsfs_sites_t *sites, size_t n_populations, const double *spectrum,
                        const int32_t *columns, size_t n_columns, angsfs_sampler_t *sampler,
                        size_t max_rows, double *scores)
{
    size_t n_rows = 0;
    for (; sampler->site < sites->bands[0].n_sites && n_rows < max_rows; sampler->site++) {
        const double copies = copies_of(sites, sampler->site);
        if (copies <= 0)
            continue;
        const box_t box = site_box(sites, n_populations, sampler->site);
        const double likelihood = box_likelihood(box, spectrum);
        const double quota = sampler->quotas ? box_likelihood(box, sampler->quotas) : likelihood;
        /* Multiples of the golden ratio are spread more evenly than random numbers. Those of the
         * root of 2 keep a position from having the same draw on every contig. */
        const int64_t key = sampler->keys[sampler->site];
        const uint32_t draw =
            (uint32_t)key * 2654435769u + (uint32_t)(key >> 40) * 0x6a09e667u + 0x80000000u;
        if (!(likelihood > 0) || draw * likelihood >= quota * 0x1p32)
            continue;
        double scale = sqrt(copies / MIN(quota / likelihood, 1)) / likelihood;
        double *score = memset(scores + n_rows++ * n_columns, 0, n_columns * sizeof *scores);
        axis_t band = box.axes[LAST_AXIS];
        FOR_EACH_ROW(box, box.cut, row, factor, for (int64_t x = 0; x < band.length; x++) {
            int32_t column = columns[row + (size_t)x];
            if (column >= 0)
                score[column] += factor * scale * (double)band.values[x];
        })
    }
    return n_rows;
}

KERNEL size_t kernel_fit_scores(const angsfs_sites_t *sites, const double *spectrum,
                                const int32_t *columns, size_t n_columns, angsfs_sampler_t *sampler,
                                size_t max_rows, double *scores)
{
    const angsfs_sites_t local = *sites; /* these can stay in registers */
    angsfs_sampler_t own = *sampler;
#define SCORES_OF(n) scores_of(&local, n, spectrum, columns, n_columns, &own, max_rows, scores)
    const size_t n_rows = sites->n_populations == 1   ? SCORES_OF(1)
                          : sites->n_populations == 2 ? SCORES_OF(2)
                          : sites->n_populations == 3 ? SCORES_OF(3)
                                                      : SCORES_OF(4);
    *sampler = own;
    return n_rows;
}
