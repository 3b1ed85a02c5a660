/* Lines of Beagle likelihoods, of ANGSD's text GLF, and of tables of sites. */
#include <math.h>
#include <string.h>
#include <strings.h>

#include "base/backend.h"
#include "base/support.h"
#include "likelihoods/likelihoods.h"
#include "records/records.h"

/* Where each of AA AC AG AT CC CG CT GG GT TT is in the order of VCF. */
static const uint8_t VCF_ORDER[ANGSFS_GENOTYPES] = {0, 1, 3, 6, 2, 4, 7, 5, 8, 9};

typedef struct {
    const char *start, *end;
} word_t;

typedef struct {
    const char *at, *end; /* of the line */
    char separator;
    int32_t column;
} line_t;

static bool is_digit(char c) { return c >= '0' && c <= '9'; }

static bool is_gap(const line_t *line, char c)
{
    return c == '\t' || c == ' ' || c == '\r' || c == line->separator;
}

/* The next word, without its quotes. False if there is none. */
static bool next_word(line_t *line, word_t *word)
{
    while (line->at < line->end && is_gap(line, *line->at))
        line->at++;
    word->start = line->at;
    while (line->at < line->end && !is_gap(line, *line->at))
        line->at++;
    word->end = line->at;
    if (word->start == word->end)
        return false;
    line->column++;
    if (word->end - word->start > 1 && *word->start == '"' && word->end[-1] == '"')
        *word = (word_t){word->start + 1, word->end - 1};
    return true;
}

/* -1 if it is none. */
static int64_t to_position(word_t word)
{
    int64_t value = word.start < word.end ? 0 : -1;
    for (const char *at = word.start; at < word.end; at++)
        if (!is_digit(*at) || (value = 10 * value + (*at - '0')) > ANGSFS_MOST_POSITION)
            return -1;
    return value;
}

/* NaN if it is none. strtod is many times as slow, and follows the locale. */
static double to_number(word_t word)
{
    static const double tenths[] = {1, 1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9};
    const char *at = word.start;
    const double sign = at < word.end && *at == '-' ? -1 : 1;
    at += at < word.end && (*at == '-' || *at == '+');
    if (word.end - at == 3 && !strncasecmp(at, "inf", 3))
        return sign * HUGE_VAL;
    uint64_t digits = 0;
    int64_t exponent = 0;
    bool has_digit = false, has_point = false;
    for (; at < word.end && (is_digit(*at) || (*at == '.' && !has_point)); at++)
        if (*at == '.') {
            has_point = true;
        } else {
            has_digit = true;
            const bool has_room = digits < UINT64_MAX / 100;
            digits = has_room ? 10 * digits + (uint64_t)(*at - '0') : digits;
            exponent += !has_room - has_point;
        }
    if (at < word.end) {
        const bool is_signed = at + 1 < word.end && (at[1] == '-' || at[1] == '+');
        const int64_t power = to_position((word_t){at + 1 + is_signed, word.end});
        if ((*at != 'e' && *at != 'E') || power < 0)
            return (double)NAN;
        exponent += is_signed && at[1] == '-' ? -power : power;
    }
    if (!has_digit)
        return (double)NAN;
    return sign * (double)digits *
           (exponent <= 0 && exponent > -10 ? tenths[-exponent] : pow(10, (double)exponent));
}

static int to_base(word_t word)
{
    static const char spellings[] = "ACGTacgt0123";
    const char *found = word.end - word.start == 1 ? memchr(spellings, *word.start, 12) : NULL;
    return found ? (int)(found - spellings) % 4 : ANGSFS_UNLISTED;
}

static int parse_place(line_t *line, const angsfs_layout_t *layout, word_t *name,
                       angsfs_record_t *record)
{
    int64_t positions[2] = {0};
    if (layout->is_unplaced) {
        name->end = name->start;
    } else if (layout->n_positions == 0) {
        word_t number = {name->end, name->end};
        while (number.start > name->start && is_digit(number.start[-1]))
            number.start--;
        if (number.start - name->start < 2 || (number.start[-1] != '_' && number.start[-1] != ':'))
            return ANGSFS_ERR_POSITION;
        name->end = number.start - 1;
        positions[0] = to_position(number);
    }
    for (int i = 0; i < layout->n_positions; i++) {
        word_t word;
        if (!next_word(line, &word))
            return ANGSFS_ERR_COLUMNS;
        positions[i] = to_position(word);
    }
    record->start = positions[0] - 1;
    record->end = positions[layout->n_positions > 1];
    const int64_t least = !layout->is_unplaced && layout->n_samples; /* BED starts at 0 */
    return MIN(positions[0], record->end) < least ? ANGSFS_ERR_POSITION : 0;
}

static int parse_alleles(line_t *line, angsfs_record_t *record)
{
    word_t words[2];
    if (!next_word(line, &words[0]) || !next_word(line, &words[1]))
        return ANGSFS_ERR_COLUMNS;
    const int a = to_base(words[0]), b = to_base(words[1]);
    memset(record->slots, ANGSFS_UNLISTED, sizeof record->slots);
    if (a == ANGSFS_UNLISTED || b == ANGSFS_UNLISTED || a == b) {
        const ptrdiff_t one = words[0].end - words[0].start, other = words[1].end - words[1].start;
        const int fate = one != other ? ANGSFS_RECORDS_INDEL
                         : one > 1    ? ANGSFS_RECORDS_MNP
                                      : ANGSFS_RECORDS_UNKNOWN_ALLELE;
        record->fate = (uint8_t)(fate - ANGSFS_RECORDS_USED);
        return 0;
    }
    record->first = (uint8_t)a;
    record->n_alleles = 2;
    record->slots[a] = 0;
    record->slots[b] = 1;
    return 0;
}

/* Writes linear values scaled to a largest of 1, or logarithms shifted to 0. */
static int parse_sample(line_t *line, const angsfs_layout_t *layout, float *out)
{
    double values[ANGSFS_GENOTYPES], top = -HUGE_VAL;
    for (size_t g = 0; g < layout->width; g++) {
        word_t word;
        if (!next_word(line, &word))
            return ANGSFS_ERR_COLUMNS;
        values[g] = to_number(word);
        if (!(values[g] < HUGE_VAL) || (layout->is_linear && values[g] < 0))
            return ANGSFS_ERR_NUMBER;
        top = MAX(top, values[g]);
    }
    for (size_t g = 0; g < layout->width; g++)
        if (layout->is_linear)
            out[g] = values[g] == top ? 1 : (float)(values[g] / top);
        else
            out[layout->width == 3 ? g : VCF_ORDER[g]] =
                values[g] == top ? 0 : (float)MAX(values[g] - top, (double)ANGSFS_LEAST_LOG);
    return 0;
}

static int parse_line(line_t *line, const angsfs_layout_t *layout, word_t *name,
                      angsfs_record_t *record, float *logs)
{
    *record = (angsfs_record_t){.first = ANGSFS_UNLISTED, .ancestral = ANGSFS_UNLISTED,
                                .n_alleles = 4, .slots = {0, 1, 2, 3}, .has_likelihoods = true};
    int error = parse_place(line, layout, name, record);
    if (!error && layout->has_alleles)
        error = parse_alleles(line, record);
    for (size_t d = 0; d < layout->n_samples && !error; d++)
        error = parse_sample(line, layout, logs + d * layout->width);
    word_t extra;
    if (!error && !layout->may_go_on && next_word(line, &extra))
        error = ANGSFS_ERR_COLUMNS;
    if (!error && layout->is_linear)
        angsfs_backend->log_in_place(logs, layout->n_samples * layout->width);
    return error;
}

int angsfs_text_parse(const char *text, size_t size, const angsfs_layout_t *layout,
                      angsfs_record_t *records, float *logs, int64_t (*names)[2], size_t *n_records,
                      angsfs_place_t *place)
{
    const char *const end = text + size;
    int32_t contig = -1;
    *n_records = 0;
    *place = (angsfs_place_t){0, 0};
    for (const char *at = text; at < end; place->position++) {
        const char *line_end = memchr(at, '\n', (size_t)(end - at));
        line_t line = {at, line_end ? line_end : end, layout->separator, -1};
        at = line_end ? line_end + 1 : end;
        word_t name;
        if (!next_word(&line, &name) || (name.start < name.end && *name.start == '#'))
            continue;
        angsfs_record_t *record = &records[*n_records];
        int error = parse_line(&line, layout, &name, record,
                               logs + *n_records * layout->n_samples * layout->width);
        place->contig = line.column;
        if (error)
            return error;
        const int64_t length = name.end - name.start;
        if (contig < 0 || names[contig][1] != length ||
            memcmp(text + names[contig][0], name.start, (size_t)length)) {
            names[++contig][0] = name.start - text;
            names[contig][1] = length;
        }
        record->contig = contig;
        ++*n_records;
    }
    return 0;
}
