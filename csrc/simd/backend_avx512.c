#include "base/backend.h"

#if defined(__x86_64__)
#include <immintrin.h>

#define BACKEND angsfs_avx512
#define BACKEND_NAME "avx512"
#define BACKEND_TARGET "avx2,fma,avx512f,avx512dq,avx512bw,avx512vl"
#define LANES 16
#define NATIVE_MAX _mm512_max_ps
#define NATIVE_MAX_DOUBLES _mm512_max_pd
#define NATIVE_LANE_BITS(mask) _mm512_test_epi32_mask((__m512i)(mask), (__m512i)(mask))
#define NATIVE_WIDEN_BYTES(at) _mm512_cvtepu8_epi16(_mm256_loadu_si256((const void *)(at)))
#define NATIVE_WIDEN_BYTES_TWICE(at) _mm512_cvtepu8_epi32(_mm_loadu_si128((const void *)(at)))

#include "simd/kernels.h"
#endif
