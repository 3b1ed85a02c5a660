/* Has htslib convert and index the VCF that we wrote. */
#include <errno.h>

#include "hts/hts_table.h"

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
    return hts.bcf_index_build3(path, index_path, csi ? 14 : 0, 0) < 0 ? write_failed() : 0;
}
