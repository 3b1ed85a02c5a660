#include <string.h>

#include "base/support.h"

int angsfs_grow(void *array, size_t *capacity, size_t needed, size_t item_size)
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
