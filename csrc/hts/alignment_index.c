/* Gives random access to alignment files: converts SAM, builds indexes, and looks regions up. */
#include <errno.h>
#include <string.h>
#include <sys/stat.h>

#include "hts/bam_stream.h"

#define WINDOW_BITS 14

static int copy_records(htsFile *in, sam_hdr_t *header, BGZF *out, bam1_t *record,
                        const angsfs_control_t *control, angsfs_place_t *place)
{
    if (hts.bam_hdr_write(out, header) < 0)
        return ANGSFS_ERR_WRITE;
    *place = (angsfs_place_t){-1, 0};
    int got;
    for (; (got = hts.sam_read1(in, header, record)) >= 0; place->position++) {
        if (is_cancelled(control))
            return ANGSFS_ERR_CANCELLED;
        if (MAX(record_end(record), record->core.mpos + 1) > INT32_MAX)
            return ANGSFS_ERR_FAR_READ;
        if (hts.bam_write1(out, record) < 0)
            return ANGSFS_ERR_WRITE;
    }
    return got == -1 ? 0 : ANGSFS_ERR_CORRUPT;
}

int angsfs_sam_convert(const char *path, const char *bam_path, const angsfs_control_t *control,
                       angsfs_place_t *place)
{
    htsFile *in = hts.hts_open(path, "r");
    if (!in)
        return ANGSFS_ERR_OPEN;
    sam_hdr_t *header = hts.sam_hdr_read(in);
    bam1_t *record = hts.bam_init1();
    BGZF *out = hts.bgzf_open(bam_path, "w1");
    int error = !out      ? ANGSFS_ERR_WRITE
                : !header ? ANGSFS_ERR_HEADER
                : !record ? ANGSFS_ERR_NO_MEMORY
                          : copy_records(in, header, out, record, control, place);
    if (out && hts.bgzf_close(out) < 0 && !error)
        error = ANGSFS_ERR_WRITE;
    int cause = errno;
    hts.bam_destroy1(record);
    hts.sam_hdr_destroy(header);
    hts.hts_close(in);
    errno = cause;
    return error;
}

/* From our own stream, since htslib allocates whatever size a record declares. */
static int push_records(angsfs_bam_stream_t *stream, int32_t n_contigs, hts_idx_t *index,
                        bam1_t *record, const angsfs_control_t *control, angsfs_place_t *place)
{
    const bam1_core_t *core = &record->core;
    int got;
    *place = (angsfs_place_t){0, -1};
    while ((got = angsfs_bam_next(stream, record)) > 0) {
        if (is_cancelled(control))
            return ANGSFS_ERR_CANCELLED;
        if (core->tid < -1 || core->tid >= n_contigs)
            return ANGSFS_ERR_CORRUPT;
        *place = (angsfs_place_t){core->tid, core->pos};
        if (hts.hts_idx_push(index, core->tid, core->pos, record_end(record),
                             angsfs_bam_tell(stream), !(core->flag & BAM_FUNMAP)) < 0)
            return ANGSFS_ERR_UNSORTED;
    }
    if (got < 0)
        return got;
    return hts.hts_idx_finish(index, angsfs_bam_tell(stream)) < 0 ? ANGSFS_ERR_NO_MEMORY : 0;
}

/* htslib's own indexer cannot be interrupted, and does not say where it failed. */
int angsfs_bam_index(const char *path, const char *index_path, const angsfs_control_t *control,
                     angsfs_place_t *place)
{
    const char *suffix = strrchr(index_path, '.');
    const int format = suffix && !strcmp(suffix, ".bai") ? HTS_FMT_BAI : HTS_FMT_CSI;
    const int levels = format == HTS_FMT_BAI ? 5 : 6; /* to 2^29, or 2^32 */
    BGZF *file = hts.bgzf_open(path, "r");
    if (!file)
        return ANGSFS_ERR_OPEN;
    sam_hdr_t *header = hts.bam_hdr_read(file);
    bam1_t *record = hts.bam_init1();
    hts_idx_t *index = header ? hts.hts_idx_init(header->n_targets, format,
                                                 (uint64_t)bgzf_tell(file), WINDOW_BITS, levels)
                              : NULL;
    angsfs_bam_stream_t *stream = NULL;
    int error = !header             ? ANGSFS_ERR_HEADER
                : !index || !record ? ANGSFS_ERR_NO_MEMORY
                                    : angsfs_bam_open(&stream, path);
    if (!error)
        error = angsfs_bam_skip_header(stream);
    if (!error)
        error = push_records(stream, header->n_targets, index, record, control, place);
    if (!error && hts.hts_idx_save_as(index, path, index_path, format) < 0)
        error = ANGSFS_ERR_WRITE;
    int cause = errno;
    angsfs_bam_close(stream);
    hts.hts_idx_destroy(index);
    hts.bam_destroy1(record);
    hts.sam_hdr_destroy(header);
    hts.bgzf_close(file);
    errno = cause;
    return error;
}

int angsfs_cram_index(const char *path, const char *index_path)
{
    switch (hts.sam_index_build3(path, index_path, 0, 0)) {
    case 0:
        return 0;
    case -2:
        return ANGSFS_ERR_UNSORTED;
    case -4:
        return ANGSFS_ERR_WRITE;
    default:
        return ANGSFS_ERR_CORRUPT;
    }
}

/* As for a BAM index, contigs may come in any order if each comes once. */
static int count_records(htsFile *file, sam_hdr_t *header, bam1_t *record, bool *started,
                         const angsfs_control_t *control, uint64_t *n_reads, angsfs_place_t *place)
{
    const bam1_core_t *core = &record->core;
    bool unplaced = false;
    int got;
    while ((got = hts.sam_read1(file, header, record)) >= 0) {
        if (is_cancelled(control))
            return ANGSFS_ERR_CANCELLED;
        if (core->tid < -1 || core->tid >= header->n_targets)
            return ANGSFS_ERR_CORRUPT;
        if (core->tid == -1) {
            unplaced = true;
            continue;
        }
        bool back = core->tid == place->contig ? core->pos < place->position : started[core->tid];
        *place = (angsfs_place_t){core->tid, core->pos};
        if (back || unplaced)
            return ANGSFS_ERR_UNSORTED;
        started[core->tid] = true;
        n_reads[core->tid] +=
            record_end(record) > 0 && core->pos < hts.sam_hdr_tid2len(header, core->tid);
    }
    return got == -1 ? 0 : ANGSFS_ERR_CORRUPT;
}

int angsfs_reads_count(const char *path, const angsfs_control_t *control, size_t n_contigs,
                       uint64_t *n_reads, angsfs_place_t *place)
{
    const int fields = SAM_FLAG | SAM_RNAME | SAM_POS | SAM_CIGAR; /* these need no reference */
    *place = (angsfs_place_t){-1, -1};
    htsFile *file = hts.hts_open(path, "r");
    if (!file)
        return ANGSFS_ERR_OPEN;
    sam_hdr_t *header = hts.sam_hdr_read(file);
    bam1_t *record = hts.bam_init1();
    bool *started = calloc(n_contigs + 1, sizeof *started);
    int error = ANGSFS_ERR_HEADER;
    if (!record || !started)
        error = ANGSFS_ERR_NO_MEMORY;
    else if (header && (size_t)header->n_targets == n_contigs &&
             hts.hts_set_opt(file, CRAM_OPT_REQUIRED_FIELDS, fields) == 0)
        error = count_records(file, header, record, started, control, n_reads, place);
    free(started);
    hts.bam_destroy1(record);
    hts.sam_hdr_destroy(header);
    hts.hts_close(file);
    return error;
}

bool angsfs_fasta_index(const char *path) { return hts.fai_build3(path, NULL, NULL) == 0; }

/* An index need not say where the reads end, but it must know of the first one. */
static int check_first_record(const char *path, const hts_idx_t *index)
{
    BGZF *file = hts.bgzf_open(path, "r");
    if (!file)
        return ANGSFS_ERR_OPEN;
    sam_hdr_t *header = hts.bam_hdr_read(file);
    bam1_t *record = hts.bam_init1();
    int got = header && record ? hts.bam_read1(file, record) : -1;
    int error = !header    ? ANGSFS_ERR_HEADER
                : !record  ? ANGSFS_ERR_NO_MEMORY
                : got < -1 ? ANGSFS_ERR_CORRUPT
                           : 0;
    if (got >= 0 && record->core.tid >= 0) {
        hts_itr_t *found =
            hts.sam_itr_queryi(index, record->core.tid, 0, MAX(record_end(record), 1));
        if (!found || found->finished || found->n_off == 0)
            error = ANGSFS_ERR_STALE_INDEX;
        hts.hts_itr_destroy(found);
    }
    hts.bam_destroy1(record);
    hts.sam_hdr_destroy(header);
    hts.bgzf_close(file);
    return error;
}

/* An index of another version of the file would hide reads. Time stamps do not survive a copy, so
 * the test is that the placed reads end where the index says they do. */
static int check_last_offset(const char *path, const hts_idx_t *index)
{
    hts_itr_t *tail = hts.sam_itr_queryi(index, HTS_IDX_NOCOOR, 0, 0);
    uint64_t offset = tail && !tail->finished ? tail->curr_off : 0;
    hts.hts_itr_destroy(tail);
    if (offset == 0)
        return check_first_record(path, index);
    struct stat status;
    if (stat(path, &status) < 0)
        return ANGSFS_ERR_OPEN;
    if (offset >> 16 > (uint64_t)status.st_size)
        return ANGSFS_ERR_STALE_INDEX;
    BGZF *file = hts.bgzf_open(path, "r");
    if (!file)
        return ANGSFS_ERR_OPEN;
    bam1_t *record = hts.bam_init1();
    int error = ANGSFS_ERR_NO_MEMORY;
    if (record) {
        int got =
            hts.bgzf_seek(file, (int64_t)offset, SEEK_SET) < 0 ? -2 : hts.bam_read1(file, record);
        error = got == -1 || (got >= 0 && record->core.tid == -1) ? 0 : ANGSFS_ERR_STALE_INDEX;
    }
    hts.bam_destroy1(record);
    hts.bgzf_close(file);
    return error;
}

static uint64_t count_indexed(const hts_idx_t *index, int contig)
{
    uint64_t mapped, unmapped;
    bool known = contig < hts.hts_idx_nseq(index) &&
                 hts.hts_idx_get_stat(index, contig, &mapped, &unmapped) == 0;
    return known ? mapped + unmapped : 0;
}

int angsfs_bam_locate(const char *path, const char *index_path,
                      const angsfs_interval_t *intervals, size_t n_intervals, uint64_t *offsets,
                      uint64_t *n_indexed)
{
    hts_idx_t *index = hts.hts_idx_load2(path, index_path);
    if (!index)
        return ANGSFS_ERR_INDEX;
    int error = check_last_offset(path, index);
    int64_t looked_to = 0;
    for (size_t i = 0; i < n_intervals && !error; i++) {
        const angsfs_interval_t *interval = &intervals[i];
        if (i > 0 && interval->contig == interval[-1].contig && interval->end <= looked_to) {
            offsets[i] = offsets[i - 1]; /* an index cannot tell the sites of a window apart */
            n_indexed[i] = n_indexed[i - 1];
            continue;
        }
        looked_to = ((interval->end - 1) | ((1 << WINDOW_BITS) - 1)) + 1;
        hts_itr_t *found =
            hts.sam_itr_queryi(index, (int)interval->contig, interval->start, looked_to);
        if (found)
            offsets[i] = !found->finished && found->n_off > 0 ? found->off[0].u : 0;
        else
            error = ANGSFS_ERR_INDEX;
        hts.hts_itr_destroy(found);
        n_indexed[i] = count_indexed(index, (int)interval->contig);
    }
    hts.hts_idx_destroy(index);
    return error;
}
