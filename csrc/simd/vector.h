/* Vector types and the arithmetic that the kernels share. A comparison gives a mask of -1 or 0. */

typedef float floats __attribute__((vector_size(4 * LANES), may_alias));
typedef int32_t ints __attribute__((vector_size(4 * LANES), may_alias));

/* Half as many lanes, so that `doubles` fills one register. */
typedef float half_floats __attribute__((vector_size(2 * LANES)));
typedef double doubles __attribute__((vector_size(4 * LANES)));
typedef int64_t longs __attribute__((vector_size(4 * LANES)));
#define HALF (LANES / 2)

#if LANES == 4
#define LOW_HALF 0, 1
#define HIGH_HALF 2, 3
#define EVEN_LANES 0, 2, 4, 6
#define ODD_LANES 1, 3, 5, 7
#elif LANES == 8
#define LOW_HALF 0, 1, 2, 3
#define HIGH_HALF 4, 5, 6, 7
#define EVEN_LANES 0, 2, 4, 6, 8, 10, 12, 14
#define ODD_LANES 1, 3, 5, 7, 9, 11, 13, 15
#else
#define LOW_HALF 0, 1, 2, 3, 4, 5, 6, 7
#define HIGH_HALF 8, 9, 10, 11, 12, 13, 14, 15
#define EVEN_LANES 0, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30
#define ODD_LANES 1, 3, 5, 7, 9, 11, 13, 15, 17, 19, 21, 23, 25, 27, 29, 31
#endif

#if defined(__clang__)
#define SHUFFLE(a, b, lanes) __builtin_shufflevector(a, b, lanes)
#else
#define SHUFFLE(a, b, lanes) __builtin_shuffle(a, b, (ints){lanes})
#endif

#define UNROLL _Pragma("GCC unroll 16")

INLINE floats splat(float value) { return value - (floats){0}; }

INLINE floats load(const float *from)
{
    floats v;
    memcpy(&v, from, sizeof v);
    return v;
}

INLINE void store(float *to, floats v) { memcpy(to, &v, sizeof v); }

INLINE floats gather(const float *table, ints at)
{
    floats v;
    UNROLL for (int lane = 0; lane < LANES; lane++)
        v[lane] = table[at[lane]];
    return v;
}

INLINE void widen(floats v, doubles halves[2])
{
    typedef double wide_doubles __attribute__((vector_size(8 * LANES)));
    wide_doubles wide = __builtin_convertvector(v, wide_doubles);
    memcpy(halves, &wide, sizeof wide);
}

INLINE floats choose(ints mask, floats yes, floats no)
{
    return (floats)((mask & (ints)yes) | (~mask & (ints)no));
}

INLINE floats larger(floats a, floats b)
{
#ifdef NATIVE_MAX
    return NATIVE_MAX(a, b);
#else
    return choose(a > b, a, b);
#endif
}

INLINE doubles choose_doubles(longs mask, doubles yes, doubles no)
{
    return (doubles)((mask & (longs)yes) | (~mask & (longs)no));
}

INLINE doubles larger_doubles(doubles a, doubles b)
{
#ifdef NATIVE_MAX_DOUBLES
    return NATIVE_MAX_DOUBLES(a, b);
#else
    return choose_doubles(a > b, a, b);
#endif
}

/* A bit for each lane that is not 0. */
INLINE unsigned lane_bits(ints mask)
{
#ifdef NATIVE_LANE_BITS
    return (unsigned)NATIVE_LANE_BITS(mask);
#else
    unsigned bits = 0;
    for (int lane = 0; lane < LANES; lane++)
        bits |= (unsigned)(mask[lane] != 0) << lane;
    return bits;
#endif
}

INLINE bool any(ints mask) { return lane_bits(mask); }

/* Of numbers that are not negative, whose bits sort as integers do. */
INLINE float largest_lane(floats v)
{
    int32_t bits = 0;
    for (int lane = 0; lane < LANES; lane++)
        bits = MAX(bits, ((ints)v)[lane]);
    float top;
    memcpy(&top, &bits, sizeof top);
    return top;
}

#define LN2_HIGH 0.693359375f /* has few bits, so its multiples are exact */
#define LN2_LOW (-2.12194440e-4f)

/* e^x within 3e-7, for x <= 88; 0 below the normal range. */
INLINE floats vector_exp(floats x)
{
    const float round_to_integer = 12582912.0f; /* 1.5 * 2^23 */
    floats clamped = larger(x, splat(-87.0f));
    floats shifted = clamped * 1.44269504f + round_to_integer;
    floats power = shifted - round_to_integer;
    floats r = clamped - power * LN2_HIGH - power * LN2_LOW;
    floats series = r * (1.0f / 720) + 1.0f / 120;
    series = series * r + 1.0f / 24;
    series = series * r + 1.0f / 6;
    series = series * r + 0.5f;
    series = series * r + 1.0f;
    series = series * r + 1.0f;
    floats scale = (floats)((((ints)shifted + 127) & 255) << 23);
    return choose(x >= -87.0f, series * scale, splat(0));
}

/* ln x for finite x >= 0; LOG_ZERO below the normal range. */
INLINE floats vector_log(floats x)
{
    const int32_t root_half = 0x3f3504f3;
    ints exponent = ((ints)x - root_half) >> 23;
    floats mantissa = (floats)((ints)x - exponent * (1 << 23)); /* from sqrt(1/2) to sqrt(2) */
    floats s = (mantissa - 1.0f) / (mantissa + 1.0f), s2 = s * s;
    floats series = s2 * (2.0f / 9) + 2.0f / 7;
    series = series * s2 + 2.0f / 5;
    series = series * s2 + 2.0f / 3;
    series = series * s2 + 2.0f;
    floats power = __builtin_convertvector(exponent, floats);
    floats result = series * s + power * LN2_LOW + power * LN2_HIGH;
    return choose(x >= 1.17549435e-38f, result, splat(LOG_ZERO));
}

/* The tail goes through the same instructions, so a value's result is the same wherever it is. */
#define DEFINE_IN_PLACE(name, function)                                                          \
    KERNEL void name(float *values, size_t n)                                                    \
    {                                                                                            \
        size_t i = 0;                                                                            \
        for (; i + LANES <= n; i += LANES)                                                       \
            store(values + i, function(load(values + i)));                                       \
        if (i < n) {                                                                             \
            floats tail = {0};                                                                   \
            memcpy(&tail, values + i, (n - i) * sizeof *values);                                 \
            tail = function(tail);                                                               \
            memcpy(values + i, &tail, (n - i) * sizeof *values);                                 \
        }                                                                                        \
    }

DEFINE_IN_PLACE(kernel_exp_in_place, vector_exp)
DEFINE_IN_PLACE(kernel_log_in_place, vector_log)
