/* What an alignment file says about itself. */
#include <errno.h>
#include <string.h>

#include "hts/bam_stream.h"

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

/* htslib allocates whatever a header declares before it reads on. */
static int check_bam_header(const char *path)
{
    angsfs_bam_stream_t *stream;
    int error = angsfs_bam_open(&stream, path);
    if (!error)
        error = angsfs_bam_skip_header(stream);
    angsfs_bam_close(stream);
    return error;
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
    int error = format == bam ? check_bam_header(path) : 0;
    if (error)
        return error;
    sam_hdr_t *parsed = hts.sam_hdr_read(file);
    if (!parsed)
        return ANGSFS_ERR_HEADER;
    error = copy_header(header, parsed);
    hts.sam_hdr_destroy(parsed);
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
    *header = (angsfs_header_t){0};
}
