/* SSE2 on x86-64, NEON on arm64. */
#define BACKEND angsfs_baseline
#define BACKEND_NAME "baseline"
#define LANES 4
#if defined(__x86_64__)
#include <emmintrin.h>
#define NATIVE_MAX _mm_max_ps
#define NATIVE_MAX_DOUBLES _mm_max_pd
#endif

#include "simd/kernels.h"
