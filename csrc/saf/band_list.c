/* A list of bands that grows. */
#include "saf/recursion.h"

int angsfs_band_list_reserve(angsfs_band_list_t *list, size_t n_sites, size_t n_values)
{
    size_t for_sites = list->site_capacity, for_first = for_sites, n = list->n_sites + n_sites;
    if (angsfs_grow(&list->sites, &for_sites, n, sizeof *list->sites) ||
        angsfs_grow(&list->first, &for_first, n, sizeof *list->first) ||
        angsfs_grow(&list->ends, &list->site_capacity, n, sizeof *list->ends))
        return ANGSFS_ERR_NO_MEMORY;
    return angsfs_grow(&list->values, &list->value_capacity, list->n_values + n_values,
                       sizeof *list->values);
}

float *angsfs_band_list_add(angsfs_band_list_t *list, int64_t site, size_t first, size_t length)
{
    if (angsfs_band_list_reserve(list, 1, length))
        return NULL;
    return band_list_append(list, site, first, length);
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
