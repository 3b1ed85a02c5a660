/* Finds the instruction sets that the processor runs, and chooses one. */
#include "base/backend.h"
#include "simd/simd.h"

extern const angsfs_backend_t angsfs_baseline, angsfs_avx2, angsfs_avx512;

__attribute__((constructor)) static void start_with_baseline(void)
{
    angsfs_backend = &angsfs_baseline;
}

static const angsfs_backend_t *supported(size_t index)
{
    const angsfs_backend_t *found[3];
    size_t n = 0;
#if defined(__x86_64__)
    __builtin_cpu_init();
    bool avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
    if (avx2 && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
        __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vl"))
        found[n++] = &angsfs_avx512;
    if (avx2)
        found[n++] = &angsfs_avx2;
#endif
    found[n++] = &angsfs_baseline;
    return index < n ? found[index] : NULL;
}

const char *angsfs_backend_name(size_t index)
{
    const angsfs_backend_t *backend = supported(index);
    return backend ? backend->name : NULL;
}

void angsfs_backend_select(size_t index)
{
    const angsfs_backend_t *backend = supported(index);
    if (backend)
        angsfs_backend = backend;
}
