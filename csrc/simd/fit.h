/* The sums over sites that a fit of the spectrum needs.
 *
 * A joint site's likelihood is a contraction of the spectrum with each population's band. The
 * last population lies along the vectors, and the others pick and weigh the rows. */

#define SITE_BATCH 64 /* sites whose divisions overlap, and whose values stay in the cache */
#define ROW_VECTORS 2 /* taken from a row at once */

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
    for (int64_t i = x; box.is_pruned && i < MIN(x + ROW_VECTORS * HALF, band.length); i++)
        top = MAX(top, band.values[i]);
    return box.cut / (double)top;
}

INLINE double box_likelihood(box_t box, const double *spectrum)
{
    doubles products = {0};
    for (int64_t x = 0; x < box.axes[LAST_AXIS].length; x += ROW_VECTORS * HALF) {
        doubles columns[ROW_VECTORS] = {{0}};
        double least = least_factor(box, x);
        FOR_EACH_ROW(box, least, row, factor,
                     UNROLL for (int v = 0; v < ROW_VECTORS; v++) columns[v] +=
                     factor * load_doubles(spectrum + row + x + v * HALF))
        UNROLL for (int v = 0; v < ROW_VECTORS; v++)
            products += columns[v] * load_band(box.axes[LAST_AXIS], x + v * HALF);
    }
    double parts[HALF];
    memcpy(parts, &products, sizeof parts);
    UNROLL for (int width = HALF / 2; width > 0; width /= 2)
        UNROLL for (int i = 0; i < width; i++)
            parts[i] += parts[i + width];
    return parts[0];
}

INLINE void add_doubles(double *to, doubles v)
{
    v += load_doubles(to);
    memcpy(to, &v, sizeof v);
}

INLINE void add_box(box_t box, double weight, double *gradient)
{
    for (int64_t x = 0; x < box.axes[LAST_AXIS].length; x += ROW_VECTORS * HALF) {
        doubles h[ROW_VECTORS];
        UNROLL for (int v = 0; v < ROW_VECTORS; v++)
            h[v] = load_band(box.axes[LAST_AXIS], x + v * HALF) * weight;
        double least = least_factor(box, x);
        FOR_EACH_ROW(box, least, row, factor,
                     UNROLL for (int v = 0; v < ROW_VECTORS; v++)
                         add_doubles(gradient + row + x + v * HALF, factor * h[v]))
    }
}

INLINE int copies_of(const angsfs_sites_t *sites, size_t site)
{
    return sites->copies ? sites->copies[site] : 1;
}

INLINE double sums_of(const angsfs_sites_t *sites, size_t n_populations, const double *spectrum,
                      double *gradient)
{
    const size_t n_sites = sites->bands[0].n_sites;
    double log_likelihood = 0, product = 1; /* one logarithm serves many sites */
    for (size_t batch = 0; batch < n_sites; batch += SITE_BATCH) {
        size_t n = MIN(n_sites - batch, SITE_BATCH);
        double weights[SITE_BATCH];
        for (size_t i = 0; i < n; i++) {
            int copies = copies_of(sites, batch + i);
            double likelihood =
                copies ? box_likelihood(site_box(sites, n_populations, batch + i), spectrum) : 0;
            weights[i] = likelihood > 0 ? copies / likelihood : 0;
            for (; copies > 0; copies--)
                if (likelihood > 1e-100 && product > 1e-200 && product < 1e200) {
                    product *= likelihood;
                } else {
                    log_likelihood += log(product) + log(likelihood);
                    product = 1;
                }
        }
        for (size_t i = 0; i < n; i++)
            if (weights[i] > 0)
                add_box(site_box(sites, n_populations, batch + i), weights[i], gradient);
    }
    return log_likelihood + log(product);
}

KERNEL double fit_sums(const angsfs_sites_t *sites, const double *spectrum, double *gradient)
{
    const angsfs_sites_t local = *sites; /* which no store to the gradient can change */
    return sites->n_populations == 1   ? sums_of(&local, 1, spectrum, gradient)
           : sites->n_populations == 2 ? sums_of(&local, 2, spectrum, gradient)
           : sites->n_populations == 3 ? sums_of(&local, 3, spectrum, gradient)
                                       : sums_of(&local, 4, spectrum, gradient);
}

KERNEL void fit_likelihoods(const angsfs_sites_t *sites, const double *spectrum, double *results)
{
    const size_t n = sites->n_populations;
    for (size_t site = 0; site < sites->bands[0].n_sites; site++)
        results[site] = n == 1   ? box_likelihood(site_box(sites, 1, site), spectrum)
                        : n == 2 ? box_likelihood(site_box(sites, 2, site), spectrum)
                        : n == 3 ? box_likelihood(site_box(sites, 3, site), spectrum)
                                 : box_likelihood(site_box(sites, 4, site), spectrum);
}

INLINE size_t scores_of(const angsfs_sites_t *sites, size_t n_populations, const double *spectrum,
                        const int32_t *columns, size_t n_columns, angsfs_sampler_t *sampler,
                        size_t max_rows, double *scores)
{
    size_t n_rows = 0;
    for (; sampler->site < sites->bands[0].n_sites && n_rows < max_rows; sampler->site++) {
        int copies = copies_of(sites, sampler->site);
        box_t box = site_box(sites, n_populations, sampler->site);
        double likelihood = copies ? box_likelihood(box, spectrum) : 0;
        if (!(likelihood > 0))
            continue;
        double chance = box_likelihood(box, sampler->quotas) / likelihood;
        chance = MIN(chance, 1);
        /* Multiples of the golden ratio are spread more evenly than random numbers. */
        uint32_t draw = (uint32_t)sampler->keys[sampler->site] * 2654435769u + 0x80000000u;
        if (draw >= chance * 0x1p32)
            continue;
        double scale = sqrt(copies / chance) / likelihood;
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

KERNEL size_t fit_scores(const angsfs_sites_t *sites, const double *spectrum,
                         const int32_t *columns, size_t n_columns, angsfs_sampler_t *sampler,
                         size_t max_rows, double *scores)
{
#define SCORES_OF(n) scores_of(sites, n, spectrum, columns, n_columns, sampler, max_rows, scores)
    return sites->n_populations == 1   ? SCORES_OF(1)
           : sites->n_populations == 2 ? SCORES_OF(2)
           : sites->n_populations == 3 ? SCORES_OF(3)
                                       : SCORES_OF(4);
}
