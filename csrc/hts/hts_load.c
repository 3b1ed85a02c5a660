/* Finds htslib's functions in pysam's library, and makes sure that they can be used. */
#include <dlfcn.h>
#include <stdio.h>
#include <string.h>

#include "hts/probe.h"

#define OLDEST_MINOR 18 /* of htslib 1.x: nothing older has been tried */

angsfs_hts_t hts;

/* Returns the name of the first function that is missing, or NULL. */
static const char *find_functions(void *handle, angsfs_hts_t *table)
{
    void *symbol;
#define HTS_FIND(name)                                                                           \
    if (!(symbol = dlsym(handle, #name)))                                                        \
        return #name;                                                                            \
    memcpy(&table->name, &symbol, sizeof symbol);
    HTS_FUNCTIONS(HTS_FIND)
    return NULL;
}

int angsfs_hts_load(const char *library, char *problem, size_t size)
{
    /* Never closed: pysam keeps using it. */
    void *handle = dlopen(library, RTLD_NOW | RTLD_LOCAL);
    if (!handle) {
        snprintf(problem, size, "its htslib cannot be loaded (%s)", dlerror());
        return ANGSFS_ERR_HTSLIB;
    }
    angsfs_hts_t table;
    const char *culprit = find_functions(handle, &table);
    if (culprit) {
        snprintf(problem, size, "its htslib lacks the function %s", culprit);
        return ANGSFS_ERR_HTSLIB;
    }
    /* Another major version may change what functions take, which no probe could survive. */
    const char *version = table.hts_version();
    if (strncmp(version, "1.", 2) || atoi(version + 2) < OLDEST_MINOR) {
        snprintf(problem, size, "its htslib is version %s, and not 1.%d or a later 1.x", version,
                 OLDEST_MINOR);
        return ANGSFS_ERR_HTSLIB;
    }
    int error = angsfs_hts_probe(&table, &culprit);
    if (error == ANGSFS_ERR_HTSLIB)
        snprintf(problem, size, "its htslib has another layout of %s", culprit);
    if (!error)
        hts = table;
    return error;
}
