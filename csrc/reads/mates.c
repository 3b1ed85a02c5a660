/* Mates that overlap have read one molecule twice, so they are one observation of the genotype. */
#include <string.h>

#include "base/backend.h"
#include "reads/collector.h"

static angsfs_waiting_t *find_slot(angsfs_waiting_t *table, size_t n_slots, uint64_t hash)
{
    size_t slot = (size_t)(hash >> 32 ^ hash >> 1) & (n_slots - 1);
    while (table[slot].name_hash && table[slot].name_hash != hash)
        slot = (slot + 1) & (n_slots - 1);
    return &table[slot];
}

/* Makes the table again with room to spare, without the reads that have met their mates. */
static int rebuild_table(angsfs_collector_t *collector)
{
    size_t n_live = 0, n_slots = 256;
    for (size_t i = 0; i < collector->n_slots; i++)
        n_live += collector->waiting[i].end_run > 0;
    while (n_slots < 8 * n_live)
        n_slots *= 2;
    angsfs_waiting_t *table = calloc(n_slots, sizeof *table);
    if (!table)
        return ANGSFS_ERR_NO_MEMORY;
    for (size_t i = 0; i < collector->n_slots; i++)
        if (collector->waiting[i].end_run > 0)
            *find_slot(table, n_slots, collector->waiting[i].name_hash) = collector->waiting[i];
    free(collector->waiting);
    collector->waiting = table;
    collector->n_slots = n_slots;
    collector->n_waiting = n_live;
    return 0;
}

static void merge_runs(angsfs_collector_t *collector, const angsfs_waiting_t *mate,
                       size_t first_run)
{
    const angsfs_run_t *a = collector->runs + mate->first_run, *b = collector->runs + first_run;
    const uint16_t min_quality = least_quality(collector->filters);
    const uint16_t shift =
        collector->filters->words == ANGSFS_WORDS_QUALITY ? 2 : ANGSFS_QUALITY_SHIFT;
    uint64_t n_dropped = 0;
    while (a < collector->runs + mate->end_run && b < collector->runs + collector->n_runs) {
        uint32_t a_end = a->site + a->length, b_end = b->site + b->length;
        const uint32_t from = MAX(a->site, b->site), to = MIN(a_end, b_end);
        if (from < to)
            n_dropped += a->is_counted *
                         angsfs_backend->merge_mates(collector->words + a->at + (from - a->site),
                                                     collector->words + b->at + (from - b->site),
                                                     to - from, min_quality, shift);
        if (a_end < b_end)
            a++;
        else
            b++;
    }
    collector->counts[ANGSFS_BASES_USED] -= n_dropped;
    collector->counts[ANGSFS_BASES_MATE_OVERLAP] += n_dropped;
}

/* If its name ends in its number as a mate, as NAME.1 and NAME/2 do: the hash of the other's name.
 * Otherwise 0. */
static uint64_t hash_of_numbered_mate(const bam1_t *record)
{
    const size_t size = (size_t)record->core.l_qname - record->core.l_extranul; /* with its NUL */
    const char *name = bam_get_qname(record), own = record->core.flag & BAM_FREAD2 ? '2' : '1';
    char other[256];
    if (size < 4 || size > sizeof other || name[size - 2] != own ||
        (name[size - 3] != '.' && name[size - 3] != '/'))
        return 0;
    memcpy(other, name, size);
    other[size - 2] = own == '1' ? '2' : '1';
    return hash_bytes(other, size);
}

int angsfs_collector_pair_mates(angsfs_collector_t *collector, const bam1_t *record, int64_t end,
                                size_t first_run)
{
    const bam1_core_t *core = &record->core;
    const bool is_unplaced = core->mtid < 0 || core->mpos < 0; /* a record need not say where */
    const bool may_overlap = is_unplaced ? !(core->flag & BAM_FMUNMAP)
                                         : core->mtid == core->tid && core->mpos < end;
    if (!(core->flag & BAM_FPAIRED) || !may_overlap || first_run == collector->n_runs)
        return 0;
    const bool may_wait = is_unplaced || core->mpos >= core->pos;
    if (!may_wait && collector->runs[first_run].site >= collector->waiting_end)
        return 0;
    if (core->l_qname - core->l_extranul == 2 && *bam_get_qname(record) == '*') /* no name */
        return 0;
    if (2 * collector->n_waiting >= collector->n_slots && rebuild_table(collector))
        return ANGSFS_ERR_NO_MEMORY;
    uint64_t hash = hash_name(record);
    angsfs_waiting_t *slot = find_slot(collector->waiting, collector->n_slots, hash);
    angsfs_waiting_t *mate = slot;
    if (!slot->end_run && !is_unplaced && core->mpos <= core->pos) {
        const uint64_t other = hash_of_numbered_mate(record);
        mate = other ? find_slot(collector->waiting, collector->n_slots, other) : slot;
    }
    if (mate->end_run > 0 && collector->runs[mate->end_run - 1].site +
                                     collector->runs[mate->end_run - 1].length >
                                 collector->runs[first_run].site) {
        merge_runs(collector, mate, first_run);
        mate->end_run = 0;
    } else if (may_wait) {
        const angsfs_run_t *last = &collector->runs[collector->n_runs - 1];
        collector->waiting_end = MAX(collector->waiting_end, last->site + last->length);
        collector->n_waiting += !slot->name_hash;
        *slot = (angsfs_waiting_t){hash, (uint32_t)first_run, (uint32_t)collector->n_runs};
    }
    return 0;
}
