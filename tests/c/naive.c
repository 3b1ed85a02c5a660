#include <math.h>
#include <string.h>

#include "naive.h"

void naive_add_read(double logs[4][4], int base, int quality)
{
    double error = pow(10, -quality / 10.0);
    double chances[4] = {error / 3, error / 3, error / 3, error / 3};
    chances[base] = 1 - error;
    for (int a = 0; a < 4; a++)
        for (int b = 0; b < 4; b++)
            logs[a][b] += log((chances[a] + chances[b]) / 2);
}

double naive_log_add(double a, double b)
{
    return isinf(a) ? b : fmax(a, b) + log1p(exp(-fabs(a - b)));
}

static double log_choose(size_t n, size_t k)
{
    return lgamma((double)n + 1) - lgamma((double)k + 1) - lgamma((double)(n - k) + 1);
}

size_t naive_log_saf(const double *logs, const uint8_t *ploidy, size_t n, double *h)
{
    size_t m = 0;
    h[0] = 0;
    for (size_t d = 0; d < n; d++) {
        const size_t k = ploidy[d];
        if (k == 0)
            continue;
        double next[m + k + 1];
        for (size_t x = 0; x <= m + k; x++)
            next[x] = -HUGE_VAL;
        for (size_t g = 0; g <= k; g++) {
            double term = log_choose(k, g) + logs[3 * d + 2 * g / k];
            for (size_t x = 0; x <= m; x++)
                next[x + g] = naive_log_add(next[x + g], h[x] + term);
        }
        memcpy(h, next, sizeof next);
        m += k;
    }
    for (size_t x = 0; x <= m; x++)
        h[x] -= log_choose(m, x);
    return m;
}

void naive_top_one(double *values, size_t n)
{
    double top = -HUGE_VAL;
    for (size_t x = 0; x < n; x++)
        top = fmax(top, values[x]);
    for (size_t x = 0; x < n; x++)
        values[x] = exp(values[x] - top);
}

void naive_genotypes(const double *logs, const uint8_t *ploidy, size_t n, const double *spectrum,
                     size_t individual, double posterior[3])
{
    uint8_t others[n];
    double h[2 * n + 1];
    memcpy(others, ploidy, n);
    others[individual] = 0;
    const size_t k = ploidy[individual], m = naive_log_saf(logs, others, n, h);
    for (size_t g = 0; g < 3; g++) {
        posterior[g] = -HUGE_VAL;
        for (size_t x = 0; x <= m && g <= k; x++) {
            double ways = log_choose(k, g) + log_choose(m, x) - log_choose(m + k, x + g);
            double reads = h[x] + logs[3 * individual + 2 * g / k];
            posterior[g] = naive_log_add(posterior[g], log(spectrum[x + g]) + ways + reads);
        }
    }
    naive_top_one(posterior, 3);
    double total = posterior[0] + posterior[1] + posterior[2];
    for (size_t g = 0; g < 3; g++)
        posterior[g] /= total;
}

double naive_site_sums(const double *h, const double *spectrum, size_t n_cells, double *gradient)
{
    double likelihood = 0;
    for (size_t x = 0; x < n_cells; x++)
        likelihood += spectrum[x] * h[x];
    for (size_t x = 0; x < n_cells; x++)
        gradient[x] += h[x] / likelihood;
    return log(likelihood);
}

void naive_decode(const uint8_t *planes, size_t n_values, size_t start, size_t end, double *values)
{
    long codes[end - start];
    for (size_t i = 0; i < end - start; i++) {
        const uint8_t *byte = planes + start + i;
        long stored = byte[0] + 256 * byte[n_values] + 65536 * byte[2 * n_values];
        long guess = i == 0 ? 0 : i == 1 ? codes[0] : 2 * codes[i - 1] - codes[i - 2];
        codes[i] = guess + (stored % 2 ? -(stored + 1) / 2 : stored / 2);
        values[start + i] = exp((double)codes[i] / -2048);
    }
}
