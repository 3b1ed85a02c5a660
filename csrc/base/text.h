/* Numbers and words as text. Each put_ returns the end of what it wrote. */
#ifndef ANGSFS_TEXT_H
#define ANGSFS_TEXT_H

#include <string.h>

#include "base/support.h"

/* These write no decimal comma in any locale, and are many times as fast as printf. */
static inline char *put_whole(char *out, uint64_t value)
{
    char digits[20];
    size_t n = 0;
    do
        digits[n++] = (char)('0' + value % 10);
    while (value /= 10);
    while (n)
        *out++ = digits[--n];
    return out;
}

/* So many times 1 / unit, which is a power of ten, without trailing zeros. */
static inline char *put_scaled(char *out, uint64_t scaled, uint32_t unit)
{
    if (scaled / unit < 10)
        *out++ = (char)('0' + scaled / unit);
    else
        out = put_whole(out, scaled / unit);
    uint32_t rest = (uint32_t)(scaled % unit);
    if (rest)
        *out++ = '.';
    for (; rest; rest = rest * 10 % unit)
        *out++ = (char)('0' + rest * 10 / unit);
    return out;
}

/* A number that is not negative, as a whole number of 1 / unit. */
static inline uint64_t scaled_by(double value, uint32_t unit)
{
    return (uint64_t)(MAX(value, 0) * unit + 0.5);
}

static inline char *put_real(char *out, double value, uint32_t unit)
{
    return put_scaled(out, scaled_by(value, unit), unit);
}

static inline char *put_text(char *out, const char *text) { return stpcpy(out, text); }

static inline char *put_char(char *out, char c)
{
    *out = c;
    return out + 1;
}

#endif
