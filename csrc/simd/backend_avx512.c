#include "base/backend.h"

#if defined(__x86_64__)
#include <immintrin.h>

#define BACKEND angsfs_avx512
#define BACKEND_NAME "avx512"
#define BACKEND_TARGET "avx2,fma,avx512f,avx512dq,avx512bw,avx512vl"
#define LANES 16
#define NATIVE_MAX _mm512_max_ps
#define NATIVE_MAX_DOUBLES _mm512_max_pd

#include "simd/kernels.h"
#endif
