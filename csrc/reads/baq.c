/* Lowers the qualities of records to their BAQ. */
#include <math.h>
#include <string.h>

#include "reads/collector.h"
#include "reads/realignment.h"

#define LEAST_REACH 7

#define MOST_BASES ANGSFS_LONGEST_FOR_BAQ
#define MOST_REACH 64 /* beyond it, htslib does the work */

static double most_doubt[256]; /* that still rounds to each quality */
static uint8_t letter_codes[256];

__attribute__((constructor)) static void fill_quality_tables(void)
{
    for (int quality = 0; quality < 256; quality++)
        most_doubt[quality] = exp((0.499 - quality) / 4.343);
    memset(letter_codes, 4, sizeof letter_codes);
    for (uint8_t base = 0; base < 4; base++)
        letter_codes[(int)"ACGT"[base]] = letter_codes[(int)"acgt"[base]] = base;
}

/* A record, and the stretch of its contig that it may be moved within. */
typedef struct {
    bam1_t *record;
    const char *contig;
    int64_t start, length, reach;
} window_t;

static bool is_match(uint32_t operation) { return bam_cigar_type(bam_cigar_op(operation)) == 3; }

/* Returns false for a record that has no aligned base, or skips some of the reference. */
static bool choose_window(bam1_t *record, const angsfs_sequence_t *contig, window_t *window)
{
    const uint32_t *cigar = bam_get_cigar(record);
    int64_t shift = record->core.pos, first_shift = 0, last_shift = 0; /* position - base */
    bool is_aligned = false;
    for (uint32_t i = 0; i < record->core.n_cigar; i++) {
        const int type = bam_cigar_type(bam_cigar_op(cigar[i]));
        if (bam_cigar_op(cigar[i]) == BAM_CREF_SKIP)
            return false;
        if (is_match(cigar[i])) {
            first_shift = is_aligned ? first_shift : shift;
            last_shift = shift;
            is_aligned = true;
        }
        shift += ((type >> 1) - (type & 1)) * (int64_t)bam_cigar_oplen(cigar[i]);
    }
    const int64_t n_bases = record->core.l_qseq, drift = llabs(last_shift - first_shift);
    const int64_t reach = drift > LEAST_REACH ? drift + 3 : LEAST_REACH;
    int64_t start = MAX(first_shift - reach / 2, 0), end = last_shift + n_bases + reach / 2;

    /* A window that is longer than the reach allows loses half its excess, then half the rest. */
    const int64_t excess = MAX(end - start - n_bases - reach, 0);
    start += excess / 2;
    end -= (excess - excess / 2) / 2;
    const int64_t length = MIN(end, contig->length) - start;
    *window = (window_t){record, contig->bases, start, length, MAX(reach, llabs(length - n_bases))};
    return is_aligned;
}

static bool suits_the_kernel(const window_t *window)
{
    const bam1_t *record = window->record;
    return window->reach <= MOST_REACH && window->length > 0 && !hts.bam_aux_get(record, "BQ") &&
           !hts.bam_aux_get(record, "ZQ");
}

static int compare_shapes(const void *one, const void *other)
{
    const window_t *a = one, *b = other;
    return a->reach != b->reach ? (int)(a->reach - b->reach)
                                : a->record->core.l_qseq - b->record->core.l_qseq;
}

/* Bases in a row that the CIGAR aligns. Start from zeros. */
typedef struct {
    uint32_t operation;
    int64_t first, end, position; /* the position of the base `end`, from the record's own */
} stretch_t;

static bool next_stretch(const bam1_t *record, stretch_t *stretch)
{
    const uint32_t *cigar = bam_get_cigar(record);
    for (stretch->first = stretch->end; stretch->operation < record->core.n_cigar;) {
        const uint32_t operation = cigar[stretch->operation];
        const int type = bam_cigar_type(bam_cigar_op(operation));
        if (!is_match(operation) && stretch->first < stretch->end)
            break;
        stretch->end += type & 1 ? bam_cigar_oplen(operation) : 0;
        stretch->position += type & 2 ? bam_cigar_oplen(operation) : 0;
        stretch->first = is_match(operation) ? stretch->first : stretch->end;
        stretch->operation++;
    }
    return stretch->first < stretch->end;
}

/* What the kernel reads and writes for one record. */
typedef struct {
    uint8_t bases[MOST_BASES], reference[MOST_BASES + MOST_REACH];
    int16_t cells[MOST_BASES];
    double doubts[MOST_BASES];
} buffers_t;

static angsfs_realignment_t describe(const window_t *window, buffers_t *buffers)
{
    static const uint8_t codes[16] = {4, 0, 1, 4, 2, 4, 4, 4, 3, 4, 4, 4, 4, 4, 4, 4};
    const bam1_t *record = window->record;
    const uint8_t *packed = bam_get_seq(record);
    const char *letters = window->contig + window->start;
    const int n_bases = record->core.l_qseq;
    for (int i = 0; i < n_bases; i++) {
        buffers->bases[i] = codes[bam_seqi(packed, i)];
        buffers->cells[i] = UNALIGNED;
    }
    for (int64_t k = 0, n = window->length; k < n; k++)
        buffers->reference[k] = letter_codes[(uint8_t)letters[k]];
    for (stretch_t s = {0}; next_stretch(record, &s);) {
        const int64_t cell = record->core.pos + s.position - window->start - s.end + window->reach;
        if (cell >= 0 && cell <= 2 * window->reach)
            for (int64_t i = s.first; i < s.end; i++)
                buffers->cells[i] = (int16_t)cell;
    }
    return (angsfs_realignment_t){(size_t)n_bases,    (size_t)window->length, buffers->bases,
                                  bam_get_qual(record), buffers->reference,   buffers->cells,
                                  buffers->doubts};
}

/* Extended BAQ: a base with surer ones on both sides is as sure as the lesser of the best two. */
static void trust_enclosed(double *doubts, int64_t first, int64_t end)
{
    int64_t surest = first;
    for (int64_t i = first; i < end; i++)
        surest = doubts[i] < doubts[surest] ? i : surest;
    for (int64_t i = first + 1; i < surest; i++)
        doubts[i] = MIN(doubts[i], doubts[i - 1]);
    for (int64_t i = end - 2; i > surest; i--)
        doubts[i] = MIN(doubts[i], doubts[i + 1]);
}

static void lower_qualities(bam1_t *record, double *doubts, bool extended)
{
    uint8_t *qualities = bam_get_qual(record);
    for (stretch_t s = {0}; next_stretch(record, &s);) {
        if (extended)
            trust_enclosed(doubts, s.first, s.end);
        for (int64_t i = s.first; i < s.end; i++)
            while (qualities[i] && doubts[i] > most_doubt[qualities[i]])
                qualities[i]--;
    }
}

#define AT_ONCE (WIDEST_VECTOR / sizeof(double))

/* Of windows with one reach, the longest last. */
static int realign_alike(angsfs_baq_work_t *work, const window_t *windows, size_t n, bool extended)
{
    const size_t reach = (size_t)windows->reach;
    const size_t needed = realignment_scratch((size_t)windows[n - 1].record->core.l_qseq, reach);
    if (needed > work->size) {
        free(work->scratch);
        work->size = (work->scratch = vector_alloc(needed)) ? needed : 0;
    }
    if (!work->scratch || !(work->buffers || (work->buffers = malloc(AT_ONCE * sizeof(buffers_t)))))
        return ANGSFS_ERR_NO_MEMORY;
    angsfs_realignment_t reads[AT_ONCE];
    for (size_t i = 0; i < n; i++)
        reads[i] = describe(&windows[i], (buffers_t *)work->buffers + i);
    angsfs_realign(reads, n, reach, work->scratch);
    for (size_t i = 0; i < n; i++)
        lower_qualities(windows[i].record, reads[i].doubts, extended);
    return 0;
}

int angsfs_baq_apply(angsfs_baq_work_t *work, const angsfs_held_t *held, size_t n_held,
                     bool extended)
{
    window_t windows[ANGSFS_MOST_HELD];
    size_t n = 0;
    for (const angsfs_held_t *one = held; one < held + n_held; one++) {
        if (!one->contig || one->record->core.l_qseq > MOST_BASES)
            continue;
        if (choose_window(one->record, one->contig, &windows[n]) && suits_the_kernel(&windows[n]))
            n++;
        else /* which leaves a read as it is if it cannot realign it */
            (void)!hts.sam_prob_realn(one->record, one->contig->bases, one->contig->length,
                                      extended ? BAQ_APPLY | BAQ_EXTEND : BAQ_APPLY);
    }
    qsort(windows, n, sizeof *windows, compare_shapes);
    int error = 0;
    for (size_t first = 0, end = 0; first < n && !error; first = end) {
        while (end < MIN(n, first + AT_ONCE) && windows[end].reach == windows[first].reach)
            end++;
        error = realign_alike(work, windows + first, end - first, extended);
    }
    return error;
}

void angsfs_baq_work_free(angsfs_baq_work_t *work)
{
    free(work->scratch);
    free(work->buffers);
}
