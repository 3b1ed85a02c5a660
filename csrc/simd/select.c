/* Chooses an instruction set, and calls its kernels in the right floating-point mode. */
#include "reads/realignment.h"

#if defined(__x86_64__)
#include <xmmintrin.h>
#endif

const angsfs_backend_t *angsfs_backend = &angsfs_baseline;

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

uint64_t angsfs_flush_subnormals(void)
{
    uint64_t mode = 0;
#if defined(__x86_64__)
    const unsigned flush_results = 1u << 15, flush_inputs = 1u << 6;
    mode = _mm_getcsr();
    angsfs_restore_float_mode(mode | flush_results | flush_inputs);
#elif defined(__aarch64__)
    __asm__ volatile("mrs %0, fpcr" : "=r"(mode));
    angsfs_restore_float_mode(mode | 1u << 24);
#endif
    return mode;
}

void angsfs_restore_float_mode(uint64_t mode)
{
#if defined(__x86_64__)
    _mm_setcsr((unsigned)mode);
#elif defined(__aarch64__)
    __asm__ volatile("msr fpcr, %0" : : "r"(mode));
#else
    (void)mode;
#endif
}

int angsfs_saf_tile(angsfs_saf_work_t *work, const float *tile, const uint8_t *codes,
                    size_t n_sites, int64_t first_site, angsfs_band_list_t *bands,
                    uint64_t *counts)
{
    uint64_t mode = angsfs_flush_subnormals();
    int error = angsfs_backend->saf_tile(work, tile, codes, n_sites, first_site, bands, counts);
    angsfs_restore_float_mode(mode);
    return error;
}

void angsfs_realign(const angsfs_realignment_t *reads, size_t n_reads, size_t reach, void *scratch)
{
    uint64_t mode = angsfs_flush_subnormals();
    angsfs_backend->realign(reads, n_reads, reach, scratch);
    angsfs_restore_float_mode(mode);
}

double angsfs_fit_sums(const angsfs_sites_t *sites, const double *spectrum, double *gradient)
{
    uint64_t mode = angsfs_flush_subnormals();
    double log_likelihood = angsfs_backend->fit_sums(sites, spectrum, gradient);
    angsfs_restore_float_mode(mode);
    return log_likelihood;
}

void angsfs_fit_likelihoods(const angsfs_sites_t *sites, const double *spectrum, double *results)
{
    uint64_t mode = angsfs_flush_subnormals();
    angsfs_backend->fit_likelihoods(sites, spectrum, results);
    angsfs_restore_float_mode(mode);
}

size_t angsfs_fit_scores(const angsfs_sites_t *sites, const double *spectrum,
                         const int32_t *columns, size_t n_columns, angsfs_sampler_t *sampler,
                         size_t max_rows, double *scores)
{
    uint64_t mode = angsfs_flush_subnormals();
    size_t n_rows =
        angsfs_backend->fit_scores(sites, spectrum, columns, n_columns, sampler, max_rows, scores);
    angsfs_restore_float_mode(mode);
    return n_rows;
}
