/* A list of bands that grows. */
#include "base/support.h"
#include "saf/saf.h"

float *angsfs_band_list_add(angsfs_band_list_t *list, int64_t site, size_t first, size_t length)
{
    size_t n = list->n_sites, end = list->n_values + length;
    if (n == list->site_capacity) {
        size_t for_sites = n, for_first = n;
        if (angsfs_grow(&list->sites, &for_sites, n + 1, sizeof *list->sites) ||
            angsfs_grow(&list->first, &for_first, n + 1, sizeof *list->first) ||
            angsfs_grow(&list->ends, &list->site_capacity, n + 1, sizeof *list->ends))
            return NULL;
    }
    if (angsfs_grow(&list->values, &list->value_capacity, end, sizeof *list->values))
        return NULL;
    list->sites[n] = site;
    list->first[n] = (int32_t)first;
    list->ends[n] = (int64_t)end;
    list->n_sites = n + 1;
    list->n_values = end;
    return list->values + end - length;
}

void angsfs_band_list_expect(angsfs_band_list_t *list, double growth)
{
    size_t capacity = (size_t)((double)list->n_values * growth);
    float *values =
        capacity > list->value_capacity ? realloc(list->values, capacity * sizeof *values) : NULL;
    if (values) {
        list->values = values;
        list->value_capacity = capacity;
    }
}

float *angsfs_band_list_release(angsfs_band_list_t *list)
{
    float *values = list->values, *fitted = realloc(values, list->n_values * sizeof *values);
    list->values = NULL;
    list->value_capacity = 0;
    return fitted ? fitted : values;
}

void angsfs_band_list_free(angsfs_band_list_t *list)
{
    free(list->sites);
    free(list->first);
    free(list->ends);
    free(list->values);
    *list = (angsfs_band_list_t){0};
}
