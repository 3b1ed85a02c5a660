#include <string.h>

#include "base/backend.h"
#include "reads/collector.h"

#define WORDS_PER_CHARGE 65536
#define MOST_GROWTH 8 /* of the room for words, in case the reads so far are all that come */
#define MAX_WORDS (UINT32_MAX / 4) /* with a header for every run, still under 2^32 */

static int charge_budget(angsfs_collector_t *collector)
{
    int64_t bytes = (int64_t)((collector->n_words - collector->n_words_charged) * sizeof(uint16_t));
    bytes *= collector->notes ? 2 : 1;
    collector->n_words_charged = collector->n_words;
    bool over = __atomic_sub_fetch(collector->budget, bytes, __ATOMIC_RELAXED) < 0;
    return over || collector->n_words > MAX_WORDS ? ANGSFS_ERR_OVER_BUDGET : 0;
}

/* A base that fails a filter stays in its run as the word 0, which adds nothing to a site. */
static int add_run(angsfs_collector_t *collector, const bam1_t *record, int64_t site, size_t first,
                   uint32_t length, angsfs_indels_t indels)
{
    size_t n_words = collector->n_words + length + ANGSFS_WORDS_PADDING;
    if (n_words > collector->word_capacity) /* room for the sites to come spares copying */
        n_words *= MIN(2 + collector->n_sites / ((size_t)site + 1), MOST_GROWTH);
    if (angsfs_grow(&collector->runs, &collector->run_capacity, collector->n_runs + 1,
                    sizeof *collector->runs) ||
        angsfs_grow(&collector->words, &collector->word_capacity, n_words,
                    sizeof *collector->words))
        return ANGSFS_ERR_NO_MEMORY;
    for (uint32_t done = 0, n; done < length; done += n) {
        n = MIN(length - done, ANGSFS_MOST_WORDS_AT_ONCE);
        angsfs_placing_t placing;
        const bool has_places = collector->filters->words == ANGSFS_WORDS_PLACE;
        if (has_places)
            angsfs_placing_find(&placing, record, (int64_t)(first + done), n, indels,
                                collector->rules);
        const angsfs_base_counts_t counts = angsfs_backend->make_words(
            collector->packed, collector->qualities, first + done, n,
            least_quality(collector->filters), has_places ? &placing : NULL,
            collector->words + collector->n_words + done);
        if (counts.equals_signs)
            return ANGSFS_ERR_EQUALS_SIGN;
        collector->run_counts[ANGSFS_BASES_USED] += counts.used;
        collector->run_counts[ANGSFS_BASES_AMBIGUOUS] += counts.ambiguous;
        collector->run_counts[ANGSFS_BASES_MISALIGNED] += counts.misaligned;
        collector->run_counts[ANGSFS_BASES_LOW_QUALITY] +=
            n - counts.used - counts.ambiguous - counts.misaligned;
    }
    collector->runs[collector->n_runs++] =
        (angsfs_run_t){(uint32_t)site, length, (uint32_t)collector->n_words,
                       collector->run_counts == collector->counts};
    collector->n_words += length;
    return 0;
}

/* As samtools does, a MAPQ of 255, which means unknown, counts as 20. */
static void add_strands(uint16_t *words, size_t n_words, const bam1_t *record)
{
    const unsigned mapq = record->core.qual == 255 ? 20 : record->core.qual;
    const unsigned most = MIN(mapq, 63), reverse = (record->core.flag & BAM_FREVERSE) != 0;
    for (size_t i = 0; i < n_words; i++) {
        unsigned word = words[i], quality = MAX(MIN(word >> 2, most), 4);
        words[i] =
            word ? (uint16_t)(quality << ANGSFS_QUALITY_SHIFT | reverse << 2 | (word & 3)) : 0;
    }
}

/* For a run of n of the record's bases from `first` on, which is about to be added. */
static int add_notes(angsfs_collector_t *collector, const bam1_t *record, int64_t first, int64_t n)
{
    const size_t n_notes = MAX(collector->n_words + 1 + (size_t)n, collector->word_capacity);
    if (angsfs_grow(&collector->notes, &collector->note_capacity, n_notes,
                    sizeof *collector->notes))
        return ANGSFS_ERR_NO_MEMORY;
    uint16_t *note = collector->notes + collector->n_words++;
    *note++ = (uint16_t)(record->core.qual << 1 | ((record->core.flag & BAM_FREVERSE) != 0));
    if (collector->filters->notes != ANGSFS_NOTES_BASES)
        return 0;
    for (int64_t at = first; at < first + n; at++) {
        const int64_t distance = MIN(at, record->core.l_qseq - 1 - at);
        *note++ = (uint16_t)(MIN(collector->qualities[at], 127) << ANGSFS_NOTE_SHIFT |
                             MIN(distance, ANGSFS_FURTHEST_NOTED));
    }
    return 0;
}

/* Adds `length` of a record's bases from `first` on, less those that are trimmed. */
static int add_piece(angsfs_collector_t *collector, const bam1_t *record, int64_t site,
                     int64_t first, int64_t length, angsfs_indels_t indels)
{
    const angsfs_filters_t *filters = collector->filters;
    const bool reverse = record->core.flag & BAM_FREVERSE;
    int64_t from = MAX(first, reverse ? filters->trim3 : filters->trim5);
    int64_t to = record->core.l_qseq - (int64_t)(reverse ? filters->trim5 : filters->trim3);
    int64_t n = MAX(MIN(to, first + length) - from, 0);
    collector->run_counts[ANGSFS_BASES_TRIMMED] += (uint64_t)(length - n);
    if (n < length && collector->tracks->steps) {
        const int64_t kept = site + MIN(from - first, length);
        angsfs_tracks_cover(collector->tracks, ANGSFS_TRACK_BASELESS, site, kept);
        angsfs_tracks_cover(collector->tracks, ANGSFS_TRACK_BASELESS, kept + n, site + length);
    }
    if (n == 0)
        return 0;
    if (filters->notes && add_notes(collector, record, from, n))
        return ANGSFS_ERR_NO_MEMORY;
    int error = add_run(collector, record, site + from - first, (size_t)from, (uint32_t)n, indels);
    if (error)
        return error;
    uint16_t *words = collector->words + collector->n_words - n;
    if (filters->words == ANGSFS_WORDS_CYCLE)
        angsfs_words_add_cycles(words, (size_t)n, record, from);
    if (filters->words == ANGSFS_WORDS_STRAND)
        add_strands(words, (size_t)n, record);
    return 0;
}

/* Copies them only to change them, or if the record has no room for the kernels to read on. */
static int take_bases(angsfs_collector_t *collector, const bam1_t *record)
{
    const size_t n_bases = (size_t)record->core.l_qseq, n_packed = (n_bases + 1) / 2;
    const size_t size = n_packed + n_bases + ANGSFS_WORDS_PADDING;
    const uint8_t *packed = bam_get_seq(record);
    const bool restores = collector->rules && collector->rules->restores_qualities;
    if (restores || (size_t)(packed - record->data) + size > record->m_data) {
        if (angsfs_grow(&collector->bases, &collector->base_capacity, size, 1))
            return ANGSFS_ERR_NO_MEMORY;
        packed = memcpy(collector->bases, packed, n_packed + n_bases);
    }
    if (restores)
        angsfs_qualities_restore(packed, collector->bases + n_packed, n_bases);
    collector->packed = packed;
    collector->qualities = packed + n_packed;
    return 0;
}

static bool is_indel(uint32_t operation)
{
    return bam_cigar_op(operation) == BAM_CINS || bam_cigar_op(operation) == BAM_CDEL;
}

/* The base at which the next indel lies, from the CIGAR's step `first` and its base `query` on. */
static int64_t next_indel(const bam1_t *record, uint32_t first, int64_t query)
{
    const uint32_t *cigar = bam_get_cigar(record);
    for (uint32_t i = first; i < record->core.n_cigar; i++) {
        if (is_indel(cigar[i]))
            return query;
        query += bam_cigar_type(bam_cigar_op(cigar[i])) & 1 ? bam_cigar_oplen(cigar[i]) : 0;
    }
    return INT32_MAX;
}

static int add_aligned_bases(angsfs_collector_t *collector, const bam1_t *record,
                             const angsfs_span_t *span)
{
    const int64_t n_bases = record->core.l_qseq, contig = record->core.tid;
    if (take_bases(collector, record))
        return ANGSFS_ERR_NO_MEMORY;

    const uint32_t *cigar = bam_get_cigar(record);
    int64_t position = record->core.pos, query = 0, contig_end = INT64_MAX;
    angsfs_indels_t indels = {-INT32_MAX, collector->rules ? next_indel(record, 0, 0) : INT32_MAX};
    for (uint32_t i = 0; i < record->core.n_cigar; i++) {
        const int64_t length = bam_cigar_oplen(cigar[i]), end = position + length;
        const int type = bam_cigar_type(bam_cigar_op(cigar[i]));
        const bool in_query = type & 1, in_reference = type & 2;
        if (bam_cigar_op(cigar[i]) > BAM_CDIFF || (in_query && query + length > n_bases))
            return ANGSFS_ERR_CIGAR;
        for (; in_query && in_reference && span->contig == contig && span->start < end; span++) {
            int64_t from = MAX(position, span->start), to = MIN(end, span->end);
            const bool is_counted = span->counted == span;
            collector->run_counts = is_counted ? collector->counts : collector->uncounted;
            int error = from < to ? add_piece(collector, record, span->origin + from - span->start,
                                              query + from - position, to - from, indels)
                                  : 0;
            if (error)
                return error;
            if (span->end > end)
                break;
            contig_end = span->ends_contig && is_counted ? span->end : contig_end;
        }
        if (in_query && in_reference && end > contig_end) /* as over a circular one's origin */
            collector->counts[ANGSFS_BASES_BEYOND_CONTIG] +=
                (uint64_t)MIN(end - contig_end, length);
        query += in_query ? length : 0;
        position += in_reference ? length : 0;
        if (collector->rules && is_indel(cigar[i]))
            indels = (angsfs_indels_t){query, next_indel(record, i + 1, query)};
    }
    return 0;
}

int angsfs_collector_add(angsfs_collector_t *collector, const bam1_t *record, int64_t end,
                         const angsfs_span_t *span)
{
    size_t first_run = collector->n_runs;
    int error = add_aligned_bases(collector, record, span);
    if (!error && !collector->filters->overlaps_twice)
        error = angsfs_collector_pair_mates(collector, record, end, first_run);
    if (!error && collector->n_words - collector->n_words_charged >= WORDS_PER_CHARGE)
        error = charge_budget(collector);
    return error;
}

/* The part of a run that lies in one tile. */
typedef struct {
    uint32_t at;           /* among the collector's words */
    uint16_t header, note; /* as in a pile */
} piece_t;

/* A stable counting sort of the runs, cut at the edges of tiles. Each site keeps its bases in the
 * file's order, so its sums do not depend on where the region starts. Tile t gets the pieces from
 * starts[t] up to starts[t + 1]. Returns NULL if out of memory. */
static piece_t *sort_pieces(const angsfs_collector_t *collector, size_t n_tiles, uint32_t *starts)
{
    const angsfs_run_t *runs_end = collector->runs ? collector->runs + collector->n_runs : NULL;
    for (const angsfs_run_t *run = collector->runs; run != runs_end; run++) {
        starts[run->site / ANGSFS_TILE + 2]++;
        starts[(run->site + run->length - 1) / ANGSFS_TILE + 3]--;
    }
    for (uint32_t tile = 2, n_own = 0; tile < n_tiles + 2; tile++)
        starts[tile] = starts[tile - 1] + (n_own += starts[tile]);
    piece_t *pieces = malloc(((size_t)starts[n_tiles + 1] + 1) * sizeof *pieces);

    /* starts[t + 1] moves from the start of tile t to its end. */
    for (const angsfs_run_t *run = collector->runs; pieces && run != runs_end; run++)
        for (uint32_t site = run->site, end = site + run->length, n; site < end; site += n) {
            n = MIN(end - site, ANGSFS_TILE - site % ANGSFS_TILE);
            pieces[starts[site / ANGSFS_TILE + 1]++] =
                (piece_t){run->at + (site - run->site), (uint16_t)(n << 8 | site % ANGSFS_TILE),
                          collector->notes ? collector->notes[run->at - 1] : 0};
        }
    return pieces;
}

int angsfs_collector_finish(angsfs_collector_t *collector, angsfs_pile_t *pile)
{
    int error = charge_budget(collector);
    if (error)
        return error;
    const size_t n_tiles = (collector->n_sites + ANGSFS_TILE - 1) / ANGSFS_TILE;
    uint32_t *starts = pile->tile_starts = calloc(n_tiles + 3, sizeof *starts);
    piece_t *pieces = starts ? sort_pieces(collector, n_tiles, starts) : NULL;
    if (!pieces)
        return ANGSFS_ERR_NO_MEMORY;
    const size_t n_words = collector->n_words + starts[n_tiles] + 2 * ANGSFS_TILE;
    const int notes = collector->filters->notes;
    uint16_t *words = pile->words = malloc(n_words * sizeof *pile->words);
    pile->notes = notes ? malloc(n_words * sizeof *pile->notes) : NULL;
    error = !words || (notes && !pile->notes) ? ANGSFS_ERR_NO_MEMORY : 0;

    /* A copy of one size is quickest, and the next piece overwrites what is too much. */
    uint32_t to = ANGSFS_TILE;
    const piece_t *piece = pieces;
    for (size_t tile = 0; tile < n_tiles && !error; tile++) {
        for (starts[tile] = to; piece < pieces + starts[tile + 1]; piece++) {
            const size_t n = piece->header >> 8;
            words[to] = piece->header;
            memcpy(words + to + 1, collector->words + piece->at, ANGSFS_TILE * sizeof *words);
            if (notes)
                pile->notes[to] = piece->note;
            if (notes == ANGSFS_NOTES_BASES)
                memcpy(pile->notes + to + 1, collector->notes + piece->at, n * sizeof *words);
            to += 1 + (uint32_t)n;
        }
    }
    starts[n_tiles] = to;
    free(pieces);
    return error;
}

/* To `joined`, from its word `at` on. Returns the end. */
static uint32_t copy_tile(angsfs_pile_t *joined, uint32_t at, const angsfs_pile_t *pile,
                          size_t tile)
{
    const uint32_t start = pile->tile_starts[tile], n = pile->tile_starts[tile + 1] - start;
    memcpy(joined->words + at, pile->words + start, n * sizeof *pile->words);
    if (joined->notes)
        memcpy(joined->notes + at, pile->notes + start, n * sizeof *pile->notes);
    return at + n;
}

int angsfs_pile_absorb(angsfs_pile_t *pile, angsfs_pile_t *other, int library, size_t n_sites)
{
    const size_t n_tiles = (n_sites + ANGSFS_TILE - 1) / ANGSFS_TILE;
    const size_t n_words = n_tiles + pile->tile_starts[n_tiles] + other->tile_starts[n_tiles];
    if (n_words > UINT32_MAX)
        return ANGSFS_ERR_OVER_BUDGET;
    angsfs_pile_t joined = {calloc(n_tiles + 1, sizeof *joined.tile_starts),
                            malloc((n_words + ANGSFS_TILE) * sizeof *joined.words),
                            pile->notes ? calloc(n_words + 1, sizeof *joined.notes) : NULL};
    if (!joined.tile_starts || !joined.words || (pile->notes && !joined.notes)) {
        angsfs_pile_free(&joined);
        return ANGSFS_ERR_NO_MEMORY;
    }
    joined.tile_starts[0] = ANGSFS_TILE;
    for (size_t tile = 0; tile < n_tiles; tile++) {
        uint32_t at = copy_tile(&joined, joined.tile_starts[tile], pile, tile);
        if (library >= 0 && other->tile_starts[tile] < other->tile_starts[tile + 1])
            joined.words[at++] = (uint16_t)library;
        joined.tile_starts[tile + 1] = copy_tile(&joined, at, other, tile);
    }
    angsfs_pile_free(pile);
    angsfs_pile_free(other);
    *pile = joined;
    return 0;
}

void angsfs_collector_free(angsfs_collector_t *collector)
{
    free(collector->runs);
    free(collector->words);
    free(collector->notes);
    free(collector->bases);
    free(collector->waiting);
}

void angsfs_pile_free(angsfs_pile_t *pile)
{
    free(pile->tile_starts);
    free(pile->words);
    free(pile->notes);
    *pile = (angsfs_pile_t){0};
}
