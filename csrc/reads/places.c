/* Where in its molecule each base lay. Damage gathers at both ends, and errors in late cycles. */
#include "reads/collector.h"

#define N_INNER (ANGSFS_CYCLE_PLACES - 2 * ANGSFS_END_PLACES)

const uint32_t angsfs_inner_place_starts[N_INNER] = {
    16, 24, 32, 40, 50, 60, 70, 80, 90, 100, 112, 125, 150, 200, 250, 300,
};

#define N_TABLED 512 /* all later cycles have the last place */

/* The part of a word that a cycle's place makes, from the first cycle on and from the last back. */
static uint16_t onward[N_TABLED], backward[N_TABLED];

__attribute__((constructor)) static void fill_places(void)
{
    unsigned bin = 0;
    for (unsigned cycle = 0; cycle < N_TABLED; cycle++) {
        if (bin + 1 < N_INNER && cycle == angsfs_inner_place_starts[bin + 1])
            bin++;
        const unsigned place = cycle < ANGSFS_END_PLACES ? cycle : 2 * ANGSFS_END_PLACES + bin;
        onward[cycle] = backward[N_TABLED - 1 - cycle] = (uint16_t)(place << ANGSFS_CELL_SHIFT);
    }
}

static int64_t clipped(uint32_t operation, unsigned kind)
{
    return bam_cigar_op(operation) == kind ? bam_cigar_oplen(operation) : 0;
}

/* In cycles. A single read is taken to be all of its molecule, as merged mates and trimmed reads
 * are; if it is not, no damage is found at its 3' end. A pair tells by its template's length. */
static int64_t molecule_length(const bam1_t *record, const uint32_t *first_step, int direction)
{
    const bam1_core_t *core = &record->core;
    const int64_t hard = clipped(*first_step, BAM_CHARD_CLIP), n_steps = core->n_cigar;
    if (!(core->flag & BAM_FPAIRED))
        return hard + core->l_qseq + clipped(first_step[direction * (n_steps - 1)], BAM_CHARD_CLIP);
    if (!(core->flag & BAM_FPROPER_PAIR) || !core->isize)
        return INT32_MAX;
    const int64_t soft = clipped(first_step[hard && n_steps > 1 ? direction : 0], BAM_CSOFT_CLIP);
    return hard + soft + llabs(MAX(core->isize, -INT32_MAX));
}

static void join(uint16_t *restrict words, const uint16_t *restrict places, size_t n, uint16_t flags)
{
    for (size_t i = 0; i < n; i++) {
        const uint16_t word = words[i];
        const int16_t quality = (int16_t)MIN((int16_t)(word >> 2), ANGSFS_QUALITIES - 1);
        const uint16_t placed =
            (uint16_t)(quality << ANGSFS_QUALITY_SHIFT | places[i] | flags | (word & 3));
        words[i] = word ? placed : 0;
    }
}

void angsfs_words_add_places(uint16_t *words, size_t n_words, const bam1_t *record, int64_t first)
{
    const bam1_core_t *core = &record->core;
    const unsigned reverse = (core->flag & BAM_FREVERSE) != 0;
    const unsigned second = (core->flag & BAM_FPAIRED) && (core->flag & BAM_FREAD2);
    const uint16_t flags = (uint16_t)(second * ANGSFS_CYCLE_BINS << ANGSFS_CELL_SHIFT | reverse << 2);
    const uint32_t *first_step = bam_get_cigar(record) + (reverse ? core->n_cigar - 1 : 0);
    const int64_t n = (int64_t)n_words;
    const int64_t earliest =
        clipped(*first_step, BAM_CHARD_CLIP) + (reverse ? core->l_qseq - first - n : first);

    if (earliest + n <= N_TABLED)
        join(words, reverse ? backward + N_TABLED - earliest - n : onward + earliest, n_words, flags);
    else
        for (int64_t i = 0; i < n; i++)
            join(words + (reverse ? n - 1 - i : i), onward + MIN(earliest + i, N_TABLED - 1), 1,
                 flags);

    const int64_t length = molecule_length(record, first_step, reverse ? -1 : 1);
    const int64_t nearer_3 = MAX(length - ANGSFS_END_PLACES, (length + 1) / 2);
    const unsigned place_bits = (ANGSFS_CYCLE_BINS - 1) << ANGSFS_CELL_SHIFT;
    for (int64_t cycle = MAX(earliest, nearer_3); cycle < earliest + n; cycle++) {
        uint16_t *word = words + (reverse ? n - 1 - (cycle - earliest) : cycle - earliest);
        const unsigned place = ANGSFS_END_PLACES + (unsigned)MAX(length - 1 - cycle, 0);
        if (*word)
            *word = (uint16_t)((*word & ~place_bits) | place << ANGSFS_CELL_SHIFT);
    }
}

/* The places of bases that may be misaligned. Each kind has a place for each of some distances,
 * the nearest first. Stored tables depend on these, so they never change. */
enum {
    BEYOND_MOLECULE = ANGSFS_CYCLE_PLACES, /* where an adapter was read and aligned */
    NEAR_LAST_CYCLE,                       /* where an aligner prefers mismatches to a gap */
    NEAR_INDEL = NEAR_LAST_CYCLE + 2,
    NEAR_CLIP = NEAR_INDEL + 2, /* and the last is for all the rest of a clipped read */
};
_Static_assert(NEAR_CLIP + 5 == ANGSFS_PLACES, "every place has a kind");

/* A run's words, which are those of the record's bases from `first` up to `end`. */
typedef struct {
    uint16_t *words;
    int64_t first, end;
    unsigned dropped_places;
    size_t n_dropped;
} piece_t;

/* Drops the bases from `from` up to `to`; or moves them to that place, unless theirs is under
 * `least`. */
static inline void move(piece_t *piece, int64_t from, int64_t to, unsigned place, unsigned least)
{
    const uint16_t bits = (ANGSFS_CYCLE_BINS - 1) << ANGSFS_CELL_SHIFT;
    const bool drops = piece->dropped_places >> (place - ANGSFS_CYCLE_PLACES) & 1;
    for (int64_t at = MAX(from, piece->first); at < MIN(to, piece->end); at++) {
        uint16_t *word = &piece->words[at - piece->first];
        piece->n_dropped += drops && *word;
        if (drops)
            *word = 0;
        else if (*word && (*word & bits) >= least << ANGSFS_CELL_SHIFT)
            *word = (uint16_t)((*word & ~bits) | place << ANGSFS_CELL_SHIFT);
    }
}

/* Takes the bases that are from `near` up to `far` inside two edges. Those near a molecule's ends
 * keep their places, which show its damage. */
static inline void move_near(piece_t *piece, angsfs_indels_t edges, int64_t near, int64_t far,
                             unsigned place)
{
    move(piece, edges.after + near, edges.after + far, place, 2 * ANGSFS_END_PLACES);
    move(piece, edges.before - far, edges.before - near, place, 2 * ANGSFS_END_PLACES);
}

static int64_t soft_clip(const uint32_t *outermost, int direction, uint32_t n_steps)
{
    const bool is_hard = bam_cigar_op(*outermost) == BAM_CHARD_CLIP && n_steps > 1;
    return clipped(outermost[is_hard ? direction : 0], BAM_CSOFT_CLIP);
}

size_t angsfs_words_add_alignment(uint16_t *words, size_t n_words, const bam1_t *record,
                                  int64_t first, angsfs_indels_t indels, unsigned dropped_places)
{
    const bam1_core_t *core = &record->core;
    const uint32_t *cigar = bam_get_cigar(record), *last = cigar + core->n_cigar - 1;
    const bool reverse = core->flag & BAM_FREVERSE;
    piece_t piece = {words, first, first + (int64_t)n_words, dropped_places, 0};
    const int64_t n = core->l_qseq, none = INT32_MAX;

    const int64_t left = soft_clip(cigar, 1, core->n_cigar);
    const int64_t right = soft_clip(last, -1, core->n_cigar);
    const angsfs_indels_t clips = {left ? left : -none, right ? n - right : none};
    const angsfs_indels_t last_cycle = {reverse ? 0 : -none, reverse ? none : n};
    /* The later moves are of the likelier faults, and overrule the earlier. */
    if (left || right) {
        move(&piece, clips.after + 32, clips.before - 32, NEAR_CLIP + 4, 2 * ANGSFS_END_PLACES);
        move_near(&piece, clips, 16, 32, NEAR_CLIP + 3);
    }
    move_near(&piece, last_cycle, 2, 6, NEAR_LAST_CYCLE + 1);
    move_near(&piece, indels, 4, 12, NEAR_INDEL + 1);
    move_near(&piece, last_cycle, 0, 2, NEAR_LAST_CYCLE);
    move_near(&piece, indels, 0, 4, NEAR_INDEL);
    for (unsigned step = 3; (left || right) && step-- > 0;)
        move_near(&piece, clips, step ? 2 << step : 0, 4 << step, NEAR_CLIP + step);

    const uint32_t *first_step = reverse ? last : cigar;
    const int64_t n_within = molecule_length(record, first_step, reverse ? -1 : 1) -
                             clipped(*first_step, BAM_CHARD_CLIP);
    move(&piece, reverse ? 0 : n_within, reverse ? n - n_within : n, BEYOND_MOLECULE, 0);
    return piece.n_dropped;
}
