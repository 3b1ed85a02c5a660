/* What the alignments themselves say of each site, whichever bases they show. */
#include "reads/collector.h"

#define NEAR_MATE 1000
#define LEAST_CLIP 10 /* a shorter one is as often an adapter, or a variant near the end */

static void cover(const angsfs_tracks_t *tracks, int track, const angsfs_span_t *span,
                  int64_t start, int64_t end)
{
    int32_t *steps = tracks->steps + (size_t)track * (tracks->n_sites + 1);
    for (const int64_t contig = span->contig; span->contig == contig && span->start < end; span++) {
        const int64_t from = MAX(start, span->start), to = MIN(end, span->end);
        if (from < to) {
            __atomic_add_fetch(&steps[span->origin + from - span->start], 1, __ATOMIC_RELAXED);
            __atomic_sub_fetch(&steps[span->origin + to - span->start], 1, __ATOMIC_RELAXED);
        }
    }
}

void angsfs_tracks_add(const angsfs_tracks_t *tracks, const bam1_t *record, int verdict,
                       int64_t end, const angsfs_span_t *span)
{
    const bool is_used = verdict == ANGSFS_READS_USED;
    if (!is_used && verdict != ANGSFS_READS_LOW_MAPQ && verdict != ANGSFS_READS_IMPROPER_PAIR)
        return;
    const bam1_core_t *core = &record->core;
    bool is_doubtful = !is_used || (core->flag & BAM_FPAIRED && !(core->flag & BAM_FPROPER_PAIR));
    /* Mates share their fate, so of two that are near each other only the first is evidence. */
    if (core->flag & BAM_FPAIRED && !(core->flag & BAM_FMUNMAP) && core->mtid == core->tid &&
        llabs(core->mpos - core->pos) < NEAR_MATE && core->flag & BAM_FREAD2)
        is_doubtful = false;
    const uint32_t *cigar = bam_get_cigar(record);
    int64_t position = core->pos;
    for (uint32_t i = 0; i < core->n_cigar; i++) {
        const unsigned kind = bam_cigar_op(cigar[i]);
        const int64_t length = bam_cigar_oplen(cigar[i]);
        const int64_t next = position + (bam_cigar_type(kind) & 2 ? length : 0);
        if (kind == BAM_CSOFT_CLIP && length >= LEAST_CLIP)
            is_doubtful = true;
        /* Not beyond the read, or the result would depend on where the region ends. */
        if (is_used && (kind == BAM_CINS || kind == BAM_CDEL))
            cover(tracks, ANGSFS_TRACK_INDELS, span, MAX(position - 1, core->pos),
                  MIN(next + 1, end));
        position = next;
    }
    cover(tracks, ANGSFS_TRACK_READS, span, core->pos, end);
    if (is_doubtful)
        cover(tracks, ANGSFS_TRACK_DOUBTFUL, span, core->pos, end);
}
