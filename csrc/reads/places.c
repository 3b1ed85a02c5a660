/* Where in its molecule each base lay. Damage gathers at both ends, and errors in late cycles. */
#include "reads/collector.h"

#define N_INNER (ANGSFS_CYCLE_PLACES - 2 * ANGSFS_END_PLACES)

const uint32_t angsfs_inner_place_starts[N_INNER] = {
    16, 24, 32, 40, 50, 60, 70, 80, 90, 100, 112, 125, 150, 200, 250, 300,
};

#define LAST_CYCLE 512 /* all later ones have its place */
#define N_TABLED (LAST_CYCLE + ANGSFS_MOST_WORDS_AT_ONCE)

/* The part of a word that a cycle's place makes, from the first cycle on and from the last back. */
static uint16_t onward[N_TABLED + ANGSFS_WORDS_PADDING], backward[N_TABLED + ANGSFS_WORDS_PADDING];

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

/* The places of bases that may be misaligned. Each kind has a place for each of some distances,
 * the nearest first. Stored tables depend on these, so they never change. */
enum {
    BEYOND_MOLECULE = ANGSFS_CYCLE_PLACES, /* where an adapter was read and aligned */
    NEAR_LAST_CYCLE,                       /* where an aligner prefers mismatches to a gap */
    NEAR_INDEL = NEAR_LAST_CYCLE + 2,
    NEAR_CLIP = NEAR_INDEL + 2, /* and the last is for all the rest of a clipped read */
};
_Static_assert(NEAR_CLIP + 5 == ANGSFS_PLACES, "every place has a kind");

/* The record's bases from `first` up to `end`. */
typedef struct {
    angsfs_placing_t *placing;
    int64_t first, end;
    unsigned dropped_places;
} piece_t;

/* Drops the bases from `from` up to `to`; or moves them to that place, unless theirs is under
 * `least`. */
static inline void move(const piece_t *piece, int64_t from, int64_t to, unsigned place,
                        unsigned least)
{
    from = MAX(from, piece->first) - piece->first;
    to = MIN(to, piece->end) - piece->first;
    piece->placing->moves[piece->placing->n_moves] = (angsfs_move_t){
        (int16_t)from, (int16_t)to, (int16_t)(place << ANGSFS_CELL_SHIFT),
        (int16_t)(least << ANGSFS_CELL_SHIFT),
        (int16_t)((int)(piece->dropped_places >> (place - ANGSFS_CYCLE_PLACES) & 1) - 1)};
    piece->placing->n_moves += from < to;
}

/* Takes the bases that are from `near` up to `far` inside two edges. Those near a molecule's ends
 * keep their places, which show its damage. */
static inline void move_near(const piece_t *piece, angsfs_indels_t edges, int64_t near, int64_t far,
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

/* `n_within` of the record's bases are of its molecule. */
static void add_moves(const piece_t *piece, const bam1_t *record, angsfs_indels_t indels,
                      int64_t n_within)
{
    const bam1_core_t *core = &record->core;
    const uint32_t *cigar = bam_get_cigar(record), *last = cigar + core->n_cigar - 1;
    const bool reverse = core->flag & BAM_FREVERSE, is_plain = core->n_cigar == 1;
    const int64_t n = core->l_qseq, none = INT32_MAX;
    const unsigned inner = 2 * ANGSFS_END_PLACES;

    const int64_t left = soft_clip(cigar, 1, core->n_cigar);
    const int64_t right = soft_clip(last, -1, core->n_cigar);
    const angsfs_indels_t clips = {left ? left : -none, right ? n - right : none};
    /* The later moves are of the likelier faults, and overrule the earlier. */
    if (left || right) {
        move(piece, clips.after + 32, clips.before - 32, NEAR_CLIP + 4, inner);
        move_near(piece, clips, 16, 32, NEAR_CLIP + 3);
    }
    move(piece, reverse ? 2 : n - 6, reverse ? 6 : n - 2, NEAR_LAST_CYCLE + 1, inner);
    if (!is_plain)
        move_near(piece, indels, 4, 12, NEAR_INDEL + 1);
    move(piece, reverse ? 0 : n - 2, reverse ? 2 : n, NEAR_LAST_CYCLE, inner);
    if (!is_plain)
        move_near(piece, indels, 0, 4, NEAR_INDEL);
    for (unsigned step = 3; (left || right) && step-- > 0;)
        move_near(piece, clips, step ? 2 << step : 0, 4 << step, NEAR_CLIP + step);
    move(piece, reverse ? 0 : n_within, reverse ? n - n_within : n, BEYOND_MOLECULE, 0);
}

void angsfs_placing_find(angsfs_placing_t *placing, const bam1_t *record, int64_t first, int64_t n,
                         angsfs_indels_t indels, const angsfs_rules_t *rules)
{
    const bam1_core_t *core = &record->core;
    const unsigned reverse = (core->flag & BAM_FREVERSE) != 0;
    const unsigned second = (core->flag & BAM_FPAIRED) && (core->flag & BAM_FREAD2);
    const uint32_t *first_step = bam_get_cigar(record) + (reverse ? core->n_cigar - 1 : 0);
    const int64_t hard = clipped(*first_step, BAM_CHARD_CLIP);
    const int64_t earliest = hard + (reverse ? core->l_qseq - first - n : first);
    const int64_t tabled = MIN(earliest, LAST_CYCLE);
    const int64_t length = molecule_length(record, first_step, reverse ? -1 : 1);
    const int64_t first_far = MAX(length - ANGSFS_END_PLACES, (length + 1) / 2);

    placing->by_cycle = reverse ? backward + N_TABLED - tabled - n : onward + tabled;
    placing->flags = (uint16_t)(second * ANGSFS_CYCLE_BINS << ANGSFS_CELL_SHIFT | reverse << 2);
    placing->is_reverse = reverse;
    placing->first_far = (int16_t)MAX(MIN(first_far - earliest, n), 0);
    placing->last = (int16_t)MAX(MIN(length - 1 - earliest, n + ANGSFS_END_PLACES), 0);
    placing->n_moves = 0;
    if (rules)
        add_moves(&(piece_t){placing, first, first + n, rules->dropped_places}, record, indels,
                  length - hard);
}
