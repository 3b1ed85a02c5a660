/* What the alignments themselves say of each site, whichever bases they show. */
#include "reads/collector.h"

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

/* An intron is no part of a read. */
void angsfs_tracks_add(const angsfs_tracks_t *tracks, const bam1_t *record, int verdict,
                       int64_t end, const angsfs_span_t *span)
{
    const bool is_used = verdict == ANGSFS_READS_USED;
    if (!is_used && verdict != ANGSFS_READS_LOW_MAPQ)
        return;
    const bam1_core_t *core = &record->core;
    const uint32_t *cigar = bam_get_cigar(record);
    int64_t position = core->pos, start = core->pos;
    for (uint32_t i = 0; i <= core->n_cigar; i++) {
        const unsigned kind = i < core->n_cigar ? bam_cigar_op(cigar[i]) : BAM_CREF_SKIP;
        const int64_t length = i < core->n_cigar ? bam_cigar_oplen(cigar[i]) : 0;
        const int64_t next = position + (bam_cigar_type(kind) & 2 ? length : 0);
        /* Not beyond the read, or the result would depend on where the region ends. */
        if (is_used && (kind == BAM_CINS || kind == BAM_CDEL))
            cover(tracks, ANGSFS_TRACK_INDELS, span, MAX(position - 1, core->pos),
                  MIN(next + 1, end));
        if (kind == BAM_CREF_SKIP) {
            cover(tracks, ANGSFS_TRACK_READS, span, start, position);
            if (!is_used)
                cover(tracks, ANGSFS_TRACK_AMBIGUOUS, span, start, position);
            start = next;
        }
        position = next;
    }
}
