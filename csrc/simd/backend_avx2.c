#include "base/backend.h"

#if defined(__x86_64__)
#include <immintrin.h>

#define BACKEND angsfs_avx2
#define BACKEND_NAME "avx2"
#define BACKEND_TARGET "avx2,fma"
#define LANES 8
#define NATIVE_MAX _mm256_max_ps
#define NATIVE_MAX_DOUBLES _mm256_max_pd

#include "simd/kernels.h"
#endif
