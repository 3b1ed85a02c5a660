#include <math.h>
#include <string.h>

#include "base/backend.h"
#include "saf/product.h"

#define PADDING 2 /* zeros on each side of a row */

int angsfs_product_init(angsfs_product_t *product, size_t n_samples)
{
    *product = (angsfs_product_t){.n_samples = n_samples};
    product->factors = malloc(n_samples * sizeof *product->factors);
    product->rows = calloc(n_samples + 1, sizeof *product->rows);
    return product->factors && product->rows ? 0 : ANGSFS_ERR_NO_MEMORY;
}

void angsfs_product_free(angsfs_product_t *product)
{
    free(product->factors);
    free(product->rows);
    free(product->cells);
}

int angsfs_product_run(angsfs_product_t *product, double cut, bool keep_rows)
{
    return angsfs_product_extend(product, 0, product->n_samples, cut, keep_rows);
}

int angsfs_product_extend(angsfs_product_t *product, size_t first, size_t end, double cut,
                          bool keep_rows)
{
    const size_t longest = 2 * product->n_samples + 1 + 2 * PADDING + PRODUCT_OVERRUN;
    if (angsfs_grow(&product->cells, &product->capacity, longest, sizeof(double)))
        return ANGSFS_ERR_NO_MEMORY;
    if (first == 0) {
        memcpy(product->cells, (double[]){0, 0, 1, 0, 0}, 5 * sizeof(double));
        product->rows[0] = (angsfs_product_row_t){PADDING, 0, 1, 0};
    }
    angsfs_product_row_t row = product->rows[first];
    const size_t free_from = row.at + row.end - row.first;
    double scale = 1;
    product->log_scale = row.log_scale;
    for (size_t d = first; d < end; d++) {
        double *factor = product->factors[d], sum = factor[0] + factor[1] + factor[2];
        const double inverse = sum > 1e-300 ? 1 / sum : 0;
        for (int g = 0; g < 3; g++)
            factor[g] = inverse > 0 ? factor[g] * inverse : factor[g] / sum;
        if (sum < 1e-100 || scale < 1e-200 || scale > 1e200) {
            product->log_scale += log(scale) + log(sum);
            scale = 1;
        } else {
            scale *= sum;
        }

        size_t length = row.end - row.first;
        size_t at = PADDING + (keep_rows ? row.at + length : free_from + d % 2 * longest);
        if (at + longest > product->capacity &&
            angsfs_grow(&product->cells, &product->capacity, at + longest, sizeof(double)))
            return ANGSFS_ERR_NO_MEMORY;
        double *cells = product->cells;
        angsfs_backend->multiply_row(cells + row.at, length, factor, cells + at);
        row = (angsfs_product_row_t){at, row.first, row.end + 2, 0};
        for (; row.first + 1 < row.end && cells[row.at] <= cut; row.at++)
            row.first++;
        while (row.first + 1 < row.end && cells[row.at + row.end - row.first - 1] <= cut)
            row.end--;
        memset(cells + row.at - PADDING, 0, PADDING * sizeof *cells);
        memset(cells + row.at + row.end - row.first, 0, PADDING * sizeof *cells);
        product->rows[d + 1] = row;
    }
    product->rows[end].log_scale = product->log_scale += log(scale);
    return 0;
}

void angsfs_product_genotypes(const angsfs_product_t *product, size_t first, size_t end,
                              double *weights, const uint32_t *order, float (*posteriors)[3])
{
    for (size_t d = end; d-- > first;) {
        const angsfs_product_row_t before = product->rows[d], after = product->rows[d + 1];
        for (size_t x = before.first; x < after.first; x++)
            weights[x] = 0;
        for (size_t x = after.end; x < before.end + 2; x++)
            weights[x] = 0;
        const double *factor = product->factors[d];
        double sums[3];
        angsfs_backend->step_back(product->cells + before.at, before.end - before.first, factor,
                                  weights + before.first, sums);
        double total = factor[0] * sums[0] + factor[1] * sums[1] + factor[2] * sums[2];
        for (int g = 0; g < 3; g++)
            posteriors[order[d]][g] = (float)(factor[g] * sums[g] / total);
    }
}
