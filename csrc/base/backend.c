#include "base/backend.h"

#if defined(__x86_64__)
#include <xmmintrin.h>
#endif

const angsfs_backend_t *angsfs_backend;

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
