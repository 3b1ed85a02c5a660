#include "base/backend.h"

#if defined(__x86_64__)
#include <immintrin.h>

#define BACKEND angsfs_avx2
#define BACKEND_NAME "avx2"
#define BACKEND_TARGET "avx2,fma"
#define LANES 8
#define NATIVE_MAX _mm256_max_ps
#define NATIVE_MAX_DOUBLES _mm256_max_pd
#define NATIVE_LANE_BITS(mask) _mm256_movemask_ps((__m256)((mask) != 0))
#define NATIVE_WIDEN_BYTES(at) _mm256_cvtepu8_epi16(_mm_loadu_si128((const void *)(at)))
#define NATIVE_WIDEN_BYTES_TWICE(at) _mm256_cvtepu8_epi32(_mm_loadl_epi64((const void *)(at)))

#include "simd/kernels.h"
#endif
