/* What an alignment file says about itself. */
#include <errno.h>
#include <string.h>

#include "hts/bam_stream.h"

#define LEADING_READS 256
#define LEADING_READS_OF_A_GROUP 64
#define MOST_LEADING_READS 65536

static int copy_header(angsfs_header_t *header, sam_hdr_t *from)
{
    size_t n = (size_t)from->n_targets, size = 0;
    for (size_t i = 0; i < n; i++)
        size += strlen(from->target_name[i]) + 1;
    const char *text = hts.sam_hdr_str(from);
    header->text = strdup(text ? text : "");
    header->names = malloc(size + 1);
    header->lengths = malloc((n + 1) * sizeof *header->lengths);
    if (!header->text || !header->names || !header->lengths)
        return ANGSFS_ERR_NO_MEMORY;
    char *next = header->names;
    for (size_t i = 0; i < n; i++) {
        if (strchr(from->target_name[i], '\n')) /* it would be taken for two names */
            return ANGSFS_ERR_HEADER;
        next = stpcpy(next, from->target_name[i]);
        *next++ = '\n';
        header->lengths[i] = hts.sam_hdr_tid2len(from, (int)i);
    }
    header->n_contigs = n;
    header->names_size = size;
    return 0;
}

/* From our own stream if there is one. Damage is left for the reading proper to report. */
static int note_leading_reads(angsfs_header_t *header, angsfs_bam_stream_t *stream, htsFile *file,
                              sam_hdr_t *parsed)
{
    size_t most = 0;
    for (const char *line = header->text; (line = strstr(line, "\n@RG\t")); line++)
        most += LEADING_READS_OF_A_GROUP;
    most = MIN(MAX(most, LEADING_READS), MOST_LEADING_READS);
    const bool is_cram = header->format == ANGSFS_FORMAT_CRAM;
    /* These need no reference. */
    const int fields = SAM_QNAME | SAM_FLAG | SAM_RNAME | SAM_POS | SAM_CIGAR | SAM_RGAUX;
    if (is_cram && hts.hts_set_opt(file, CRAM_OPT_REQUIRED_FIELDS, fields) < 0)
        return ANGSFS_ERR_HEADER;
    header->leading = malloc(most * sizeof *header->leading);
    bam1_t *record = header->leading ? hts.bam_init1() : NULL;
    if (!record)
        return ANGSFS_ERR_NO_MEMORY;
    const bam1_core_t *core = &record->core;
    for (size_t i = 0; i < most; i++) {
        if (stream ? angsfs_bam_next(stream, record) <= 0 : hts.sam_read1(file, parsed, record) < 0)
            break;
        if (core->flag & (BAM_FUNMAP | BAM_FSECONDARY | BAM_FSUPPLEMENTARY))
            continue;
        const char *group = (const char *)hts.bam_aux_get(record, "RG");
        int64_t n_aligned = 0;
        for (const uint32_t *cigar = bam_get_cigar(record), *step = cigar;
             step < cigar + core->n_cigar; step++)
            n_aligned += bam_cigar_type(bam_cigar_op(*step)) == 3 ? bam_cigar_oplen(*step) : 0;
        header->leading[header->n_leading++] = (angsfs_leading_read_t){
            .n_aligned = n_aligned,
            .name = hash_name(record),
            .group = group && *group == 'Z' ? hash_bytes(group, strlen(group)) : 0,
            .bases = is_cram ? 0 : hash_bytes(bam_get_seq(record), (size_t)core->l_qseq / 2),
            .position = core->pos,
            .contig = core->tid,
            .flags = core->flag & (BAM_FREVERSE | BAM_FREAD2)};
    }
    hts.bam_destroy1(record);
    return 0;
}

static int read_header(angsfs_header_t *header, htsFile *file, const char *path)
{
    enum htsExactFormat format = file->format.format;
    if (format != sam && format != bam && format != cram)
        return ANGSFS_ERR_NOT_ALIGNMENTS;
    header->format =
        format == sam ? ANGSFS_FORMAT_SAM : format == bam ? ANGSFS_FORMAT_BAM : ANGSFS_FORMAT_CRAM;
    if (format == bam && file->format.compression != bgzf)
        return ANGSFS_ERR_NOT_BGZF;
    if (hts.hts_check_EOF(file) <= 0)
        return ANGSFS_ERR_TRUNCATED;

    /* htslib allocates whatever a BAM's header declares, so our own stream reads it first. */
    angsfs_bam_stream_t *stream = NULL;
    int error = format == bam ? angsfs_bam_open(&stream, path) : 0;
    if (!error && stream)
        error = angsfs_bam_skip_header(stream);
    sam_hdr_t *parsed = error ? NULL : hts.sam_hdr_read(file);
    if (!error)
        error = parsed ? copy_header(header, parsed) : ANGSFS_ERR_HEADER;
    if (!error)
        error = note_leading_reads(header, stream, file, parsed);
    hts.sam_hdr_destroy(parsed);
    angsfs_bam_close(stream);
    return error;
}

int angsfs_header_read(angsfs_header_t *header, const char *path)
{
    *header = (angsfs_header_t){0};
    errno = 0;
    htsFile *file = hts.hts_open(path, "r");
    if (!file) {
        if (errno == EACCES || errno == ENOENT || errno == EMFILE || errno == ENFILE)
            return ANGSFS_ERR_OPEN;
        return errno == ENOEXEC ? ANGSFS_ERR_NOT_ALIGNMENTS : ANGSFS_ERR_HEADER;
    }
    int error = read_header(header, file, path);
    hts.hts_close(file);
    return error;
}

void angsfs_header_free(angsfs_header_t *header)
{
    free(header->text);
    free(header->names);
    free(header->lengths);
    free(header->leading);
    *header = (angsfs_header_t){0};
}
