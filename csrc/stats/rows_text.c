#include <math.h>
#include <stdio.h>

#include "base/text.h"
#include "stats/stats.h"

#define DIGITS 7

static const double POWERS[] = {1e0,  1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,
                                1e8,  1e9,  1e10, 1e11, 1e12, 1e13, 1e14, 1e15,
                                1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22};

/* Of a positive number: its rounded digits, and the power of ten of the first. */
static int digits_of(double value, char *digits)
{
    int exponent = (int)floor(log10(value));
    const int shift = DIGITS - 1 - exponent;
    if (shift >= 0 && shift <= 2 * 22) {
        const double scaled = value * POWERS[shift / 2] * POWERS[shift - shift / 2];
        const uint64_t whole = (uint64_t)(scaled + 0.5);
        if (whole >= 1000000 && whole <= 9999999 && fabs(scaled - (double)whole) < 0.499999) {
            put_whole(digits, whole);
            return exponent;
        }
    }
    char text[64]; /* near a tie, only printf is exact; its decimal point depends on the locale */
    snprintf(text, sizeof text, "%.*e", DIGITS - 1, value);
    const char *end = strrchr(text, 'e');
    digits[0] = text[0];
    memcpy(digits + 1, end - (DIGITS - 1), DIGITS - 1);
    return atoi(end + 1);
}

static char *put_general(char *out, double value)
{
    if (isnan(value))
        return put_text(out, "NA");
    if (signbit(value))
        *out++ = '-';
    if (value == 0 || isinf(value))
        return put_text(out, value == 0 ? "0" : "inf");
    char digits[DIGITS];
    const int exponent = digits_of(fabs(value), digits);
    int n_digits = DIGITS;
    while (digits[n_digits - 1] == '0')
        n_digits--;
    const bool is_plain = exponent >= -4 && exponent < DIGITS;
    const int before_point = is_plain ? exponent + 1 : 1;
    for (int at = MIN(before_point - 1, 0); at < MAX(n_digits, before_point); at++) {
        if (at == before_point)
            *out++ = '.';
        *out++ = at < 0 ? '0' : digits[at];
    }
    if (is_plain)
        return out;
    out = put_text(out, exponent < 0 ? "e-0" : "e+0") - (abs(exponent) >= 10);
    return put_whole(out, (uint64_t)abs(exponent));
}

static char *put_cell(char *out, const angsfs_column_t *column, size_t row)
{
    if (column->reals)
        return put_general(out, column->reals[row]);
    const int64_t whole = column->wholes[row];
    if (column->texts) {
        const size_t length = (size_t)(column->text_starts[whole + 1] - column->text_starts[whole]);
        return (char *)memcpy(out, column->texts + column->text_starts[whole], length) + length;
    }
    return whole < 0 ? put_whole(put_char(out, '-'), -(uint64_t)whole)
                     : put_whole(out, (uint64_t)whole);
}

size_t angsfs_rows_text(const angsfs_column_t *columns, size_t n_columns, size_t n_rows, char *out)
{
    char *end = out;
    for (size_t row = 0; row < n_rows; row++)
        for (size_t at = 0; at < n_columns; at++)
            end = put_char(put_cell(end, &columns[at], row), at + 1 < n_columns ? '\t' : '\n');
    return (size_t)(end - out);
}
