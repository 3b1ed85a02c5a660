/* Has htslib convert and index the VCF that we wrote. */
#include <errno.h>

#include "hts/bam_stream.h"

#define WINDOW_BITS 14
#define BCF_LEVELS 6 /* which reach to 2^32 */

static int write_failed(void)
{
    errno = errno ? errno : EIO;
    return ANGSFS_ERR_WRITE;
}

static int copy_records(htsFile *in, htsFile *out, const angsfs_control_t *control)
{
    bcf_hdr_t *header = hts.bcf_hdr_read(in);
    bcf1_t *record = hts.bcf_init();
    int got = -1, error = !header ? ANGSFS_ERR_HEADER : !record ? ANGSFS_ERR_NO_MEMORY : 0;
    if (!error && hts.bcf_hdr_write(out, header) < 0)
        error = write_failed();
    while (!error && (got = hts.bcf_read(in, header, record)) == 0) {
        errno = 0; /* which htslib does not always set */
        if (hts.bcf_write(out, header, record) < 0)
            error = write_failed();
        else if (is_cancelled(control))
            error = ANGSFS_ERR_CANCELLED;
    }
    if (record)
        hts.bcf_destroy(record);
    if (header)
        hts.bcf_hdr_destroy(header);
    return error ? error : got < -1 ? ANGSFS_ERR_CORRUPT : 0;
}

int angsfs_vcf_to_bcf(const char *path, const char *bcf_path, const angsfs_control_t *control)
{
    htsFile *in = hts.hts_open(path, "r"), *out = in ? hts.hts_open(bcf_path, "wb3") : NULL;
    int error = out ? copy_records(in, out, control) : ANGSFS_ERR_OPEN;
    if (out && hts.hts_close(out) < 0 && !error)
        error = write_failed();
    int cause = errno;
    if (in)
        hts.hts_close(in);
    errno = cause;
    return error;
}

int angsfs_vcf_index(const char *path, const char *index_path, bool csi)
{
    errno = 0;
    const int got = hts.bcf_index_build3(path, index_path, csi ? WINDOW_BITS : 0, 0);
    return got < 0 ? write_failed() : 0;
}

static int push_records(angsfs_bam_stream_t *stream, hts_idx_t *index,
                        const angsfs_control_t *control)
{
    const uint8_t *bytes;
    int got;
    while ((got = angsfs_bam_take(stream, 8, &bytes)) > 0) {
        if (is_cancelled(control))
            return ANGSFS_ERR_CANCELLED;
        const size_t size = (size_t)le_to_u32(bytes) + le_to_u32(bytes + 4);
        if (size < 12 || angsfs_bam_take(stream, size, &bytes) <= 0)
            return ANGSFS_ERR_CORRUPT;
        const hts_pos_t start = le_to_i32(bytes + 4), end = start + le_to_i32(bytes + 8);
        if (hts.hts_idx_push(index, le_to_i32(bytes), start, end, angsfs_bam_tell(stream), 1) < 0)
            return ANGSFS_ERR_UNSORTED;
    }
    if (got < 0)
        return got;
    return hts.hts_idx_finish(index, angsfs_bam_tell(stream)) < 0 ? ANGSFS_ERR_NO_MEMORY : 0;
}

int angsfs_bcf_index(const char *path, const char *index_path, int n_contigs,
                     const angsfs_control_t *control)
{
    angsfs_bam_stream_t *stream = NULL;
    hts_idx_t *index = NULL;
    const uint8_t *bytes;
    int error = angsfs_bam_open(&stream, path);
    if (!error && (angsfs_bam_take(stream, 9, &bytes) <= 0 || /* the magic and the header's size */
                   angsfs_bam_take(stream, le_to_u32(bytes + 5), &bytes) <= 0))
        error = ANGSFS_ERR_HEADER;
    if (!error) {
        const uint64_t first = angsfs_bam_tell(stream);
        index = hts.hts_idx_init(n_contigs, HTS_FMT_CSI, first, WINDOW_BITS, BCF_LEVELS);
        error = index ? push_records(stream, index, control) : ANGSFS_ERR_NO_MEMORY;
    }
    errno = 0;
    if (!error && hts.hts_idx_save_as(index, path, index_path, HTS_FMT_CSI) < 0)
        error = write_failed();
    const int cause = errno;
    angsfs_bam_close(stream);
    hts.hts_idx_destroy(index);
    errno = cause;
    return error;
}
