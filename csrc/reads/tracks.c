/* What the alignments themselves say of each site, whichever bases they show. */
#include "reads/collector.h"

void angsfs_tracks_cover(const angsfs_tracks_t *tracks, int track, int64_t start, int64_t end)
{
    for (int64_t site = start; site < end; site += ANGSFS_TILE - site % ANGSFS_TILE) {
        int32_t *steps = tracks->steps[site / ANGSFS_TILE][track];
        __atomic_add_fetch(&steps[site % ANGSFS_TILE], 1, __ATOMIC_RELAXED);
        if (end / ANGSFS_TILE == site / ANGSFS_TILE)
            __atomic_sub_fetch(&steps[end % ANGSFS_TILE], 1, __ATOMIC_RELAXED);
    }
}

static void cover(const angsfs_tracks_t *tracks, int track, const angsfs_span_t *span,
                  int64_t start, int64_t end)
{
    for (const int64_t contig = span->contig; span->contig == contig && span->start < end; span++)
        angsfs_tracks_cover(tracks, track, span->origin + MAX(start - span->start, 0),
                            span->origin + MIN(end, span->end) - span->start);
}

/* An intron is no part of a read. */
void angsfs_tracks_add(const angsfs_tracks_t *tracks, const bam1_t *record, int verdict,
                       int64_t end, const angsfs_span_t *span)
{
    const bool is_used = verdict == ANGSFS_READS_USED;
    if (is_used ? record->core.n_cigar == 1 && end - record->core.pos == record->core.l_qseq
                : verdict != ANGSFS_READS_LOW_MAPQ)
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
        if (is_used && kind == BAM_CDEL)
            cover(tracks, ANGSFS_TRACK_BASELESS, span, position, next);
        if (kind == BAM_CREF_SKIP) {
            if (!is_used)
                cover(tracks, ANGSFS_TRACK_AMBIGUOUS, span, start, position);
            start = next;
        }
        position = next;
    }
}
