/* Reads the records of a region from one BAM or CRAM file. The file is open only meanwhile, so a
 * job needs one descriptor a thread however many samples it has. */
#include "pile.h"

typedef struct {
    angsfs_collector_t collector;
    const angsfs_control_t *control;
    const angsfs_interval_t *interval;
    int64_t origin; /* the region's site at the interval's start */
    bam1_t *record;
    angsfs_place_t *place;
} reader_t;

static void start_interval(reader_t *reader, const angsfs_interval_t *interval)
{
    if (reader->interval)
        reader->origin += reader->interval->end - reader->interval->start;
    reader->interval = interval;
    *reader->place = (angsfs_place_t){(int32_t)interval->contig, interval->start};
}

static int take_record(reader_t *reader, bool is_first)
{
    if (is_cancelled(reader->control))
        return ANGSFS_ERR_CANCELLED;
    bool in_order = is_first || reader->record->core.pos >= reader->place->position;
    reader->place->position = reader->record->core.pos;
    if (!in_order)
        return ANGSFS_ERR_UNSORTED;
    return angsfs_collector_add(&reader->collector, reader->record, reader->interval,
                                reader->origin);
}

/* `held` is the offset of the record in hand, or 0. Small contigs follow each other in one
 * block, which a seek would inflate again for each. */
static int read_bam_interval(reader_t *reader, BGZF *file, uint64_t offset, uint64_t *held)
{
    const bam1_core_t *core = &reader->record->core;
    if (*held != offset) {
        if (hts.bgzf_seek(file, (int64_t)offset, SEEK_SET) < 0 ||
            hts.bam_read1(file, reader->record) < 0)
            return ANGSFS_ERR_CORRUPT;
        *held = offset;
    }
    if (core->tid != reader->interval->contig)
        return ANGSFS_ERR_STALE_INDEX;
    for (bool is_first = true;
         *held && core->tid == reader->interval->contig && core->pos < reader->interval->end;
         is_first = false) {
        int error = take_record(reader, is_first);
        if (error)
            return error;
        *held = (uint64_t)bgzf_tell(file);
        int got = hts.bam_read1(file, reader->record);
        if (got < -1)
            return ANGSFS_ERR_CORRUPT;
        if (got == -1)
            *held = 0;
    }
    return 0;
}

static int read_bam(reader_t *reader, const angsfs_reads_t *reads,
                    const angsfs_interval_t *intervals, size_t n_intervals)
{
    BGZF *file = NULL;
    uint64_t held = 0;
    int error = 0;
    for (size_t i = 0; i < n_intervals && !error; i++) {
        start_interval(reader, &intervals[i]);
        if (reads->offsets[i] == 0)
            continue;
        if (!file && !(file = hts.bgzf_open(reads->path, "r")))
            return ANGSFS_ERR_OPEN;
        error = read_bam_interval(reader, file, reads->offsets[i], &held);
    }
    if (file)
        hts.bgzf_close(file);
    return error;
}

static int read_cram_interval(reader_t *reader, htsFile *file, const hts_idx_t *index)
{
    const angsfs_interval_t *interval = reader->interval;
    hts_itr_t *iterator =
        hts.sam_itr_queryi(index, (int)interval->contig, interval->start, interval->end);
    if (!iterator)
        return ANGSFS_ERR_CORRUPT;
    int error = 0, got = -1;
    for (bool is_first = true;
         !error && (got = hts.hts_itr_next(NULL, iterator, reader->record, file)) >= 0;
         is_first = false)
        error = take_record(reader, is_first);
    hts.hts_itr_destroy(iterator);
    return error ? error : got < -1 ? ANGSFS_ERR_CORRUPT : 0;
}

static int read_cram(reader_t *reader, const angsfs_reads_t *reads,
                     const angsfs_interval_t *intervals, size_t n_intervals)
{
    const int fields = SAM_QNAME | SAM_FLAG | SAM_RNAME | SAM_POS | SAM_MAPQ | SAM_CIGAR |
                       SAM_RNEXT | SAM_PNEXT | SAM_SEQ | SAM_QUAL;
    htsFile *file = hts.hts_open(reads->path, "r");
    if (!file)
        return ANGSFS_ERR_OPEN;
    hts_idx_t *index = NULL;
    int error = 0;
    if (hts.hts_set_fai_filename(file, reads->reference) < 0)
        error = ANGSFS_ERR_REFERENCE;
    else if (hts.hts_set_opt(file, CRAM_OPT_REQUIRED_FIELDS, fields) < 0 ||
             hts.hts_set_opt(file, CRAM_OPT_DECODE_MD, 0) < 0)
        error = ANGSFS_ERR_HEADER;
    else if (!(index = hts.sam_index_load3(file, reads->path, reads->index_path, 0)))
        error = ANGSFS_ERR_INDEX;
    for (size_t i = 0; i < n_intervals && !error; i++) {
        start_interval(reader, &intervals[i]);
        error = read_cram_interval(reader, file, index);
    }
    hts.hts_idx_destroy(index);
    hts.hts_close(file);
    return error;
}

int angsfs_pile_read(angsfs_pile_t *pile, const angsfs_reads_t *reads,
                     const angsfs_filters_t *filters, const angsfs_interval_t *intervals,
                     size_t n_intervals, const angsfs_control_t *control, int64_t *budget,
                     uint64_t *counts, angsfs_place_t *place)
{
    *pile = (angsfs_pile_t){0};
    *place = (angsfs_place_t){-1, -1};
    if (__atomic_load_n(budget, __ATOMIC_RELAXED) < 0)
        return ANGSFS_ERR_OVER_BUDGET;
    reader_t reader = {
        .collector = {.filters = filters, .budget = budget, .counts = counts},
        .control = control,
        .record = hts.bam_init1(),
        .place = place,
    };
    if (!reader.record)
        return ANGSFS_ERR_NO_MEMORY;
    int error = (reads->offsets ? read_bam : read_cram)(&reader, reads, intervals, n_intervals);
    if (!error) {
        int64_t n_sites = reader.origin + reader.interval->end - reader.interval->start;
        error = angsfs_collector_finish(&reader.collector, (size_t)n_sites, pile);
    }
    angsfs_collector_free(&reader.collector);
    hts.bam_destroy1(reader.record);
    return error;
}
