/* The product over samples of a0 + a1 t + a2 t^2, in double precision, without negligible cells.
 * With a_g = prior(g) L(g), its coefficients are the joint law of the reads and the allele
 * count. */
#ifndef ANGSFS_PRODUCT_H
#define ANGSFS_PRODUCT_H

#include "base/support.h"

#define PRODUCT_OVERRUN 10 /* doubles beyond a row that vectors may reach */

/* The product of the first few samples: bin x is cells[at + x - first], for x in [first, end). */
typedef struct {
    size_t at, first, end;
    double log_scale; /* if a run has ended with this row */
} angsfs_product_row_t;

typedef struct {
    size_t n_samples;
    double (*factors)[3];       /* the caller's to fill; running scales each to a sum of 1 */
    angsfs_product_row_t *rows; /* after 0, 1, ... n_samples samples; each sums to about 1 */
    double *cells;
    size_t capacity;
    double log_scale; /* of the last row */
} angsfs_product_t;

/* Free the product whatever the result. */
ANGSFS_CHECKED int angsfs_product_init(angsfs_product_t *product, size_t n_samples);
void angsfs_product_free(angsfs_product_t *product);

/* Drops the cells under `cut` from the ends of each row. Every factor needs a positive sum. Only
 * the last row is kept, unless `keep_rows`. */
ANGSFS_CHECKED int angsfs_product_run(angsfs_product_t *product, double cut, bool keep_rows);

/* The same for the samples from `first` up to `end`. It goes on from the row that an earlier run
 * ended with, unless `first` is 0, and leaves that as it is. */
ANGSFS_CHECKED int angsfs_product_extend(angsfs_product_t *product, size_t first, size_t end,
                                         double cut, bool keep_rows);

static inline angsfs_product_row_t product_band(const angsfs_product_t *product)
{
    return product->rows[product->n_samples];
}

static inline double product_cell(const angsfs_product_t *product, size_t x)
{
    angsfs_product_row_t row = product_band(product);
    return x >= row.first && x < row.end ? product->cells[row.at + x - row.first] : 0;
}

/* The genotype posteriors of the samples from `first` up to `end`, in one backward sweep over the
 * kept rows, when an allele count x in row `end` has the further weight weights[x]. That array has
 * 2 n_samples + 1 + PRODUCT_OVERRUN entries, and is left with the same for row `first`. Sample d
 * goes to order[d]. */
void angsfs_product_genotypes(const angsfs_product_t *product, size_t first, size_t end,
                              double *weights, const uint32_t *order, float (*posteriors)[3]);

#endif
