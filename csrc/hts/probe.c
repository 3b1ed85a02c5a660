/* A pointer read from the wrong offset would crash, so each struct's numbers are checked first, on
 * both sides of a pointer where there are any. For the same reason, nothing is freed once a struct
 * has differed. */
#include <errno.h>
#include <string.h>
#include <unistd.h>

#include "hts/probe.h"

#define SAM_HEADER "@SQ\tSN:one\tLN:900\n@SQ\tSN:two\tLN:900\n@SQ\tSN:three\tLN:900\n"
#define SAM_RECORD "read\t99\ttwo\t101\t37\t2S3M\tthree\t201\t0\tACGTA\t56789\n"

#define VCF_HEADER                                                                               \
    "##fileformat=VCFv4.2\n"                                                                     \
    "##FILTER=<ID=PASS,Description=\"\">\n"                                                      \
    "##contig=<ID=one>\n"                                                                        \
    "##contig=<ID=two>\n"                                                                        \
    "##INFO=<ID=AA,Number=1,Type=String,Description=\"\">\n"                                     \
    "##INFO=<ID=DP,Number=1,Type=Integer,Description=\"\">\n"                                    \
    "##FORMAT=<ID=GT,Number=1,Type=String,Description=\"\">\n"                                   \
    "#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\ta\tb\tc\td\n"
#define VCF_META_LINES 7
/* Its second filter is not in the header, so that the record gets an error code. */
#define VCF_RECORD "two\t101\t.\tA\tC,G\t.\tPASS;odd\tAA=c|||;DP=77\tGT\t0\t1\t2\t0\n"

#define LENGTH(text) (sizeof(text) - 1)

#define REQUIRE(name, condition)                                                                 \
    do {                                                                                         \
        if (!(condition)) {                                                                      \
            *culprit = name;                                                                     \
            return ANGSFS_ERR_HTSLIB;                                                            \
        }                                                                                        \
    } while (0)

/* Returns a descriptor that gives the text as BGZF, in two blocks, or -1 with errno set.
 * The text is far smaller than a pipe holds. A data: URL would have htslib start its plugins. */
static int pipe_of(const angsfs_hts_t *lib, const char *header, const char *records)
{
    int ends[2];
    if (pipe(ends))
        return -1;
    BGZF *out = lib->bgzf_dopen(ends[1], "w0");
    bool is_written = out && lib->bgzf_write(out, header, strlen(header)) >= 0 &&
                      lib->bgzf_flush(out) == 0 &&
                      lib->bgzf_write(out, records, strlen(records)) >= 0;
    if ((out ? lib->bgzf_close(out) : close(ends[1])) == 0 && is_written)
        return ends[0];
    close(ends[0]);
    errno = EIO;
    return -1;
}

static int open_text(const angsfs_hts_t *lib, const char *header, const char *records,
                     enum htsExactFormat format, htsFile **opened, const char **culprit)
{
    int descriptor = pipe_of(lib, header, records);
    if (descriptor < 0)
        return ANGSFS_ERR_OPEN;
    hFILE *stream = lib->hdopen(descriptor, "r");
    /* htslib looks for an index beside the name, and under this one there can be none. */
    htsFile *file = *opened = stream ? lib->hts_hopen(stream, "/dev/null/probe", "r") : NULL;
    REQUIRE("htsFile", file && file->is_bgzf && !file->is_write);
    REQUIRE("htsFile", file->format.format == format && file->format.compression == bgzf);
    return 0;
}

static int check_read(const bam1_t *record, const char **culprit)
{
    const bam1_core_t *core = &record->core;
    REQUIRE("bam1_t", core->flag == 99 && core->tid == 1 && core->pos == 100 && core->qual == 37);
    REQUIRE("bam1_t", core->n_cigar == 2 && core->mtid == 2 && core->mpos == 200);
    REQUIRE("bam1_t", core->l_qname == 8 && core->l_extranul == 3 && core->l_qseq == 5);
    const int size = 8 + 2 * 4 + 3 + 5; /* the padded name, the CIGAR, bases and qualities */
    REQUIRE("bam1_t", record->l_data == size && record->m_data >= (uint32_t)size);
    REQUIRE("bam1_t", strcmp(bam_get_qname(record), "read") == 0);
    REQUIRE("bam1_t", bam_get_cigar(record)[1] == bam_cigar_gen(3, BAM_CMATCH));
    REQUIRE("bam1_t", bam_seqi(bam_get_seq(record), 3) == 8 && bam_get_qual(record)[0] == 20);
    return 0;
}

static int probe_sam(const angsfs_hts_t *lib, const char **culprit)
{
    htsFile *file;
    int error = open_text(lib, SAM_HEADER, SAM_RECORD, sam, &file, culprit);
    if (error)
        return error;
    sam_hdr_t *header = lib->sam_hdr_read(file);
    REQUIRE("sam_hdr_t", header && header->n_targets == 3);
    const char *text = lib->sam_hdr_str(header);
    REQUIRE("sam_hdr_t", header->l_text == LENGTH(SAM_HEADER) && header->text == text);
    REQUIRE("sam_hdr_t", strcmp(header->target_name[1], "two") == 0);

    bam1_t *record = lib->bam_init1();
    REQUIRE("bam1_t", record && lib->sam_read1(file, header, record) >= 0);
    if ((error = check_read(record, culprit)))
        return error;
    lib->bam_destroy1(record);
    lib->sam_hdr_destroy(header);
    lib->hts_close(file);
    return 0;
}

static int check_variant(const angsfs_hts_t *lib, const bcf_hdr_t *header, bcf1_t *record,
                         const char **culprit)
{
    REQUIRE("bcf1_t", record->rid == 1 && record->pos == 100 && record->n_allele == 3);
    REQUIRE("bcf1_t", record->n_fmt == 1 && record->n_sample == 4);
    REQUIRE("bcf1_t", record->errcode == BCF_ERR_TAG_UNDEF);
    REQUIRE("bcf1_t", lib->bcf_unpack(record, BCF_UN_SHR) == 0 && record->d.n_flt == 2);
    REQUIRE("bcf1_t", record->d.flt[0] == 0 && strcmp(record->d.allele[2], "G") == 0);

    const bcf_info_t *info = lib->bcf_get_info(header, record, "DP");
    REQUIRE("bcf_info_t", info && info->type == BCF_BT_INT8 && info->len == 1 && info->v1.i == 77);
    info = lib->bcf_get_info(header, record, "AA");
    REQUIRE("bcf_info_t", info && info->type == BCF_BT_CHAR && info->len == 4);
    REQUIRE("bcf_info_t", info->vptr[0] == 'c');
    return 0;
}

/* Gives the virtual offset of the first record too. */
static int probe_vcf(const angsfs_hts_t *lib, uint64_t *offset, const char **culprit)
{
    htsFile *file;
    int error = open_text(lib, VCF_HEADER, VCF_RECORD VCF_RECORD, vcf, &file, culprit);
    if (error)
        return error;
    bcf_hdr_t *header = lib->bcf_hdr_read(file);
    REQUIRE("bcf_hdr_t", header && header->n[BCF_DT_CTG] == 2 && bcf_hdr_nsamples(header) == 4);
    REQUIRE("bcf_hdr_t", header->nhrec == VCF_META_LINES);
    REQUIRE("bcf_hdr_t", strcmp(header->id[BCF_DT_CTG][1].key, "two") == 0);

    bcf1_t *record = lib->bcf_init();
    REQUIRE("bcf1_t", record && lib->bcf_read(file, header, record) == 0);
    REQUIRE("htsFile", file->line.l == LENGTH(VCF_RECORD) - 1);
    const BGZF *blocks = file->fp.bgzf; /* which has read one line of its second block */
    REQUIRE("BGZF", blocks->errcode == 0 && blocks->is_compressed);
    REQUIRE("BGZF", blocks->block_offset == LENGTH(VCF_RECORD));
    REQUIRE("BGZF", blocks->block_address > 0 && blocks->block_address < 1024);
    REQUIRE("BGZF", blocks->uncompressed_address == LENGTH(VCF_HEADER VCF_RECORD));
    *offset = (uint64_t)blocks->block_address << 16;
    if ((error = check_variant(lib, header, record, culprit)))
        return error;
    lib->bcf_destroy(record);
    lib->bcf_hdr_destroy(header);
    lib->hts_close(file);
    return 0;
}

static int probe_index(const angsfs_hts_t *lib, uint64_t offset, const char **culprit)
{
    int descriptor = pipe_of(lib, VCF_HEADER, VCF_RECORD);
    if (descriptor < 0)
        return ANGSFS_ERR_OPEN;
    const tbx_conf_t columns = {.preset = TBX_VCF, .sc = 1, .bc = 2, .meta_char = '#'};
    BGZF *file = lib->bgzf_dopen(descriptor, "r");
    tbx_t *tabix = file ? lib->tbx_index(file, 0, &columns) : NULL;
    REQUIRE("tbx_t", tabix && memcmp(&tabix->conf, &columns, sizeof columns) == 0);
    REQUIRE("tbx_t", tabix->idx && lib->hts_idx_nseq(tabix->idx) == 1);

    hts_itr_t *found = lib->hts_itr_query(tabix->idx, 0, 90, 110, lib->tbx_readrec);
    REQUIRE("hts_itr_t", found && !found->finished && found->n_off == 1);
    REQUIRE("hts_itr_t", found->beg == 90 && found->end == 110);
    REQUIRE("hts_itr_t", found->readrec == lib->tbx_readrec && found->off[0].u == offset);
    lib->hts_itr_destroy(found);
    found = lib->hts_itr_query(tabix->idx, HTS_IDX_START, 0, 0, NULL);
    REQUIRE("hts_itr_t", found && found->curr_off == offset);
    lib->hts_itr_destroy(found);
    lib->tbx_destroy(tabix);
    lib->bgzf_close(file);
    return 0;
}

static int seventh_if_two(void *header, const char *name)
{
    (void)header;
    return strcmp(name, "two") == 0 ? 7 : -1;
}

/* We fill such lists for htslib to read, so here it makes one. */
static int probe_regions(const angsfs_hts_t *lib, const char **culprit)
{
    char region[] = "two:11-20", *regions[] = {region};
    int n_lists = 0;
    hts_reglist_t *list = lib->hts_reglist_create(regions, 1, &n_lists, NULL, seventh_if_two);
    REQUIRE("hts_reglist_t", list && n_lists == 1 && list->tid == 7 && list->count == 1);
    REQUIRE("hts_reglist_t", list->min_beg == 10 && list->max_end == 20);
    REQUIRE("hts_reglist_t", list->intervals[0].beg == 10 && list->intervals[0].end == 20);
    lib->hts_reglist_free(list, n_lists);
    return 0;
}

int angsfs_hts_probe(const angsfs_hts_t *lib, const char **culprit)
{
    const enum htsLogLevel level = lib->hts_get_log_level();
    lib->hts_set_log_level(HTS_LOG_OFF);
    uint64_t offset = 0;
    int error = probe_sam(lib, culprit);
    if (!error)
        error = probe_vcf(lib, &offset, culprit);
    if (!error)
        error = probe_index(lib, offset, culprit);
    if (!error)
        error = probe_regions(lib, culprit);
    lib->hts_set_log_level(level);
    return error;
}
