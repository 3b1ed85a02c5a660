/* Small tools for the files of the core. The bindings do not see them. */
#ifndef ANGSFS_SUPPORT_H
#define ANGSFS_SUPPORT_H

#include <stdlib.h>

#include "base/base.h"

#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))

/* Stands for ln 0: finite, so that it can be subtracted, yet its exponential is 0. */
#define LOG_ZERO (-1000.0f)

static inline bool is_cancelled(const angsfs_control_t *control)
{
    return __atomic_load_n(&control->cancelled, __ATOMIC_RELAXED);
}

/* Memory aligned for the widest vector. */
static inline void *vector_alloc(size_t bytes)
{
    void *memory;
    return posix_memalign(&memory, 64, MAX(bytes, 64)) ? NULL : memory;
}

/* Makes room for `needed` items in the array that `array` points to. */
ANGSFS_CHECKED int angsfs_grow(void *array, size_t *capacity, size_t needed, size_t item_size);

#endif
