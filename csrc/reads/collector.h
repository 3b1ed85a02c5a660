/* Collects the bases of one sample's reads, and sorts them into a pile. */
#ifndef ANGSFS_COLLECTOR_H
#define ANGSFS_COLLECTOR_H

#include "hts/hts_table.h"
#include "reads/reads.h"
#include "reads/words.h"

/* An interval with its place in the region. Spans are in the order of the file's header, and end
 * with one whose contig is -2. */
typedef struct angsfs_span {
    int64_t contig, start, end, counted_to;
    int64_t origin; /* the region's site at its start */
    size_t number;  /* of its interval */
    bool ends_contig;
    const struct angsfs_span *counted; /* the first from this one on that is no margin */
} angsfs_span_t;

/* Aligned bases in a row, from the region's site `site`, at words[at] on. */
typedef struct {
    uint32_t site, length, at;
    bool is_counted;
} angsfs_run_t;

/* A read whose mate will start inside it: its runs are runs[first_run .. end_run). */
typedef struct {
    uint64_t name_hash; /* 0 marks a free slot */
    uint32_t first_run, end_run;
} angsfs_waiting_t;

/* Set the first six fields and zero the others. */
typedef struct {
    const angsfs_filters_t *filters;
    const angsfs_rules_t *rules; /* or NULL */
    const angsfs_tracks_t *tracks;
    size_t n_sites; /* of the region */
    int64_t *budget;
    uint64_t *counts;

    uint64_t *run_counts;                /* where the next run is counted: `counts`, or the next */
    uint64_t uncounted[ANGSFS_N_COUNTS]; /* which takes those of margins */
    angsfs_run_t *runs;
    uint16_t *words;
    uint16_t *notes; /* if they are kept: each run then has a spare word before it, for its own */
    size_t note_capacity;
    const uint8_t *packed, *qualities; /* of the current read, as in a BAM record */
    uint8_t *bases;                    /* room for a copy of those */
    size_t n_runs, n_words, n_words_charged, run_capacity, word_capacity, base_capacity;

    angsfs_waiting_t *waiting; /* a hash table of n_slots, a power of two */
    size_t n_waiting, n_slots;
    uint32_t waiting_end; /* no read that waits has a site from here on */
} angsfs_collector_t;

/* A base of quality 0 or 1 is no better than a guess, whatever the filters allow. */
static inline uint8_t least_quality(const angsfs_filters_t *filters)
{
    return (uint8_t)MAX(filters->min_baseq, 2);
}

/* The count that a record goes under, unless the cap on its mapping quality or a duplicate drops it
 * later. `rules` may be NULL. */
int angsfs_record_judge(const bam1_t *record, const angsfs_filters_t *filters,
                        const angsfs_rules_t *rules);

/* htslib trusts a CIGAR, so it gets only records that pass this. The collector refuses others. */
bool angsfs_record_fits_its_bases(const bam1_t *record);

/* Lowers the mapping quality, and gives the count that the record goes under. */
int angsfs_record_cap(bam1_t *record, const angsfs_filters_t *filters,
                      const angsfs_sequence_t *contig);

/* On longer reads BAQ masks about half the bases, but not the errors, which then look like SNPs. */
#define ANGSFS_LONGEST_FOR_BAQ 1000

#define ANGSFS_MOST_HELD 512

/* A used record that waits for others, to be realigned or compared with them. */
typedef struct {
    bam1_t *record;
    const angsfs_sequence_t *contig; /* NULL leaves its qualities alone */
    const angsfs_span_t *span;
    int64_t end;
    size_t pile;
} angsfs_held_t;

/* Start from zeros. */
typedef struct {
    void *buffers, *scratch;
    size_t size;
} angsfs_baq_work_t;

ANGSFS_CHECKED int angsfs_baq_apply(angsfs_baq_work_t *work, const angsfs_held_t *held,
                                    size_t n_held, bool extended);
void angsfs_baq_work_free(angsfs_baq_work_t *work);

/* Whether the record's aligner says that it found no other place for it. */
bool angsfs_record_is_unique(const bam1_t *record);

/* How far the reverse mate starts after the forward one, or ANGSFS_NO_GAP. */
int32_t angsfs_record_gap(const bam1_t *record);

/* Whether held[at] gives way to another of its pile that has the same ends. */
bool angsfs_held_is_duplicate(const angsfs_held_t *held, size_t n_held, size_t at);

/* Raises each A and T that is poorer than the nearest C or G on both sides to their quality. */
void angsfs_qualities_restore(const uint8_t *packed, uint8_t *qualities, size_t n_bases);

/* For a used record that starts within its span. */
ANGSFS_CHECKED int angsfs_shapes_add(angsfs_shapes_t *shapes, const angsfs_held_t *one);

/* Adds the bases that a used record, which ends at `end`, has in the spans from `span` on. */
ANGSFS_CHECKED int angsfs_collector_add(angsfs_collector_t *collector, const bam1_t *record,
                                        int64_t end, const angsfs_span_t *span);

ANGSFS_CHECKED int angsfs_collector_finish(angsfs_collector_t *collector, angsfs_pile_t *pile);
void angsfs_collector_free(angsfs_collector_t *collector);

/* Turns the qualities in a run's words into cells. It starts at the record's base `first`. */
void angsfs_words_add_cycles(uint16_t *words, size_t n_words, const bam1_t *record, int64_t first);

/* The bases of a record that follow its last indel so far, and that come before its next one. */
typedef struct {
    int64_t after, before; /* far beyond the record where there is none */
} angsfs_indels_t;

/* Finds the places of n of a record's bases from `first` on, at most ANGSFS_MOST_WORDS_AT_ONCE.
 * With `rules`, those that may be misaligned get places of their own, or are dropped. */
void angsfs_placing_find(angsfs_placing_t *placing, const bam1_t *record, int64_t first, int64_t n,
                         angsfs_indels_t indels, const angsfs_rules_t *rules);

/* Of any record, which ends at `end`, in the spans from `span` on. */
void angsfs_tracks_add(const angsfs_tracks_t *tracks, const bam1_t *record, int verdict,
                       int64_t end, const angsfs_span_t *span);

/* Counts a read in one track, at the region's sites from `start` up to `end`. */
void angsfs_tracks_cover(const angsfs_tracks_t *tracks, int track, int64_t start, int64_t end);

/* Of two mates that cover a site, keeps one base. Call it after adding a record's runs, which
 * are those from first_run on. */
ANGSFS_CHECKED int angsfs_collector_pair_mates(angsfs_collector_t *collector,
                                               const bam1_t *record, int64_t end,
                                               size_t first_run);

#endif
