/* The sums over sites that a fit of the spectrum needs. */

#define SITE_BATCH 64 /* sites whose divisions overlap, and whose values stay in the cache */

INLINE doubles load_doubles(const double *from)
{
    doubles v;
    memcpy(&v, from, sizeof v);
    return v;
}

/* The next HALF values of a band that has `left` more, in double precision, padded with 0. */
INLINE doubles load_band(const float *values, int64_t left, const float *values_end)
{
    half_floats narrow = {0};
    if (__builtin_expect(values + HALF <= values_end, 1))
        memcpy(&narrow, values, sizeof narrow);
    else
        for (int i = 0; values + i < values_end; i++)
            narrow[i] = values[i];
    doubles wide;
    UNROLL for (int i = 0; i < HALF; i++)
        wide[i] = (double)narrow[i];
    return (doubles)((longs)wide & ((doubles){LOW_HALF} < (double)left));
}

INLINE double site_likelihood(const angsfs_bands_t *bands, size_t site, const double *spectrum)
{
    const float *values = bands->values + bands->starts[site];
    const float *values_end = bands->values + bands->starts[bands->n_sites];
    int64_t length = bands->starts[site + 1] - bands->starts[site];
    spectrum += bands->first[site];
    doubles products = {0};
    for (int64_t x = 0; x < length; x += HALF)
        products += load_band(values + x, length - x, values_end) * load_doubles(spectrum + x);
    double parts[HALF];
    memcpy(parts, &products, sizeof parts);
    UNROLL for (int width = HALF / 2; width > 0; width /= 2)
        UNROLL for (int i = 0; i < width; i++)
            parts[i] += parts[i + width];
    return parts[0];
}

KERNEL double fit_sums(const angsfs_bands_t *bands, const double *spectrum, double *gradient)
{
    const float *values_end = bands->values + bands->starts[bands->n_sites];
    double log_likelihood = 0, product = 1; /* one logarithm serves many sites */
    for (size_t batch = 0; batch < bands->n_sites; batch += SITE_BATCH) {
        size_t n = MIN(bands->n_sites - batch, SITE_BATCH);
        double weights[SITE_BATCH];
        for (size_t i = 0; i < n; i++) {
            double likelihood = site_likelihood(bands, batch + i, spectrum);
            weights[i] = likelihood > 0 ? 1 / likelihood : 0;
            if (likelihood > 1e-100 && product > 1e-200 && product < 1e200) {
                product *= likelihood;
            } else {
                log_likelihood += log(product) + log(likelihood);
                product = 1;
            }
        }
        for (size_t i = 0; i < n; i++) {
            const float *values = bands->values + bands->starts[batch + i];
            int64_t length = bands->starts[batch + i + 1] - bands->starts[batch + i];
            double *sums = gradient + bands->first[batch + i];
            for (int64_t x = 0; x < length; x += HALF) {
                doubles sum = load_doubles(sums + x) +
                              load_band(values + x, length - x, values_end) * weights[i];
                memcpy(sums + x, &sum, sizeof sum);
            }
        }
    }
    return log_likelihood + log(product);
}

KERNEL int fit_curvature(const angsfs_bands_t *bands, const double *spectrum,
                         const int32_t *columns, size_t n_columns, size_t thinning,
                         double *curvature)
{
    double *u = calloc(n_columns, sizeof *u);
    if (!u)
        return ANGSFS_ERR_NO_MEMORY;
    size_t n_common = 0;
    for (size_t site = 0; site < bands->n_sites; site++) {
        const float *values = bands->values + bands->starts[site];
        double weight = 1;
        if (bands->first[site] == 0 && values[0] == 1) {
            if (n_common++ % thinning)
                continue;
            weight = (double)thinning;
        }
        double likelihood = site_likelihood(bands, site, spectrum);
        if (!(likelihood > 0))
            continue;
        const int32_t *site_columns = columns + bands->first[site];
        int32_t low = INT32_MAX, high = -1;
        for (int64_t x = 0; x < bands->starts[site + 1] - bands->starts[site]; x++) {
            int32_t column = site_columns[x];
            if (column < 0)
                continue;
            u[column] += (double)values[x] / likelihood;
            low = MIN(low, column);
            high = MAX(high, column);
        }
        for (int32_t i = low; i <= high; i++) {
            double *restrict row = curvature + (size_t)i * n_columns, factor = weight * u[i];
            for (int32_t j = i; j <= high; j++)
                row[j] += factor * u[j];
            u[i] = 0;
        }
    }
    free(u);
    return 0;
}
