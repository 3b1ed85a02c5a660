#include <dlfcn.h>
#include <string.h>

#include "hts/hts_table.h"

angsfs_hts_t hts;

const char *angsfs_hts_load(const char *library)
{
    /* Never closed: pysam keeps using it. */
    void *handle = dlopen(library, RTLD_NOW | RTLD_LOCAL);
    if (!handle)
        return dlerror();
    void *symbol;
#define HTS_LOAD(name)                                                                           \
    if (!(symbol = dlsym(handle, #name)))                                                        \
        return #name;                                                                            \
    memcpy(&hts.name, &symbol, sizeof symbol);
    HTS_FUNCTIONS(HTS_LOAD)
    /* The structs that we look into have kept their layout through htslib 1.x since 1.10. */
    const char *version = hts.hts_version();
    return strncmp(version, "1.", 2) || atoi(version + 2) < 18 ? "htslib 1.x, 1.18 or later" : NULL;
}
