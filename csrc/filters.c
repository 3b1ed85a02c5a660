#include "filters.h"

#include <string.h>

#define NAMES(constant, unit, reason) {unit, reason},
const char *const angsfs_count_names[ANGSFS_N_COUNTS][2] = {ANGSFS_COUNTS(NAMES)};

#define NEUTRAL(type, field, neutral) .field = neutral,

angsfs_filters_t angsfs_filters_neutral(void)
{
    return (angsfs_filters_t){ANGSFS_READ_SETTINGS(NEUTRAL)};
}

angsfs_site_filters_t angsfs_site_filters_neutral(void)
{
    return (angsfs_site_filters_t){ANGSFS_SITE_SETTINGS(NEUTRAL)};
}

#define SET_IF_NAMED(type, field, neutral)                                                       \
    if (strcmp(name, #field) == 0) {                                                             \
        filters->field = (type)value;                                                            \
        return true;                                                                             \
    }

bool angsfs_filters_set(angsfs_filters_t *filters, const char *name, double value)
{
    ANGSFS_READ_SETTINGS(SET_IF_NAMED)
    return false;
}

bool angsfs_site_filters_set(angsfs_site_filters_t *filters, const char *name, double value)
{
    ANGSFS_SITE_SETTINGS(SET_IF_NAMED)
    return false;
}
