/* Small tools for the files of the core. The bindings do not see them. */
#ifndef ANGSFS_SUPPORT_H
#define ANGSFS_SUPPORT_H

#include <stdlib.h>
#include <string.h>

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
ANGSFS_CHECKED static inline int angsfs_grow(void *array, size_t *capacity, size_t needed,
                                             size_t item_size)
{
    if (needed <= *capacity)
        return 0;
    size_t larger = MAX(MAX(needed, 2 * *capacity), 1024);
    void *items;
    memcpy(&items, array, sizeof items);
    items = realloc(items, larger * item_size);
    if (!items)
        return ANGSFS_ERR_NO_MEMORY;
    memcpy(array, &items, sizeof items);
    *capacity = larger;
    return 0;
}

#endif
