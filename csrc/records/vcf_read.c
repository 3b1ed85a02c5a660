/* Opens a VCF or BCF file, and goes through its records. */
#include <errno.h>
#include <sys/stat.h>

#include "records/vcf_reader.h"

/* htslib takes a field that the header lacks for text. It ignores a second declaration. */
static const char *const DECLARATIONS[] = {
    "##FORMAT=<ID=GT,Number=1,Type=String,Description=\"\">",
    "##FORMAT=<ID=PL,Number=G,Type=Integer,Description=\"\">",
    "##FORMAT=<ID=GL,Number=G,Type=Float,Description=\"\">",
    "##FORMAT=<ID=GP,Number=G,Type=Float,Description=\"\">",
    "##FORMAT=<ID=DP,Number=1,Type=Integer,Description=\"\">",
    "##FORMAT=<ID=GQ,Number=1,Type=Integer,Description=\"\">",
    "##FORMAT=<ID=LAA,Number=.,Type=Integer,Description=\"\">",
    "##FORMAT=<ID=LEN,Number=1,Type=Integer,Description=\"\">",
    "##FORMAT=<ID=LPL,Number=.,Type=Integer,Description=\"\">",
    "##INFO=<ID=END,Number=1,Type=Integer,Description=\"\">",
};

static int read_header(angsfs_vcf_t *self)
{
    const htsFormat *format = &self->file->format;
    if (hts.hts_check_EOF(self->file) == 0)
        return ANGSFS_ERR_TRUNCATED;
    if (!(self->header = hts.bcf_hdr_read(self->file)) ||
        hts.bcf_hdr_format(self->header, 0, &self->text) < 0)
        return ANGSFS_ERR_HEADER;
    for (size_t i = 0; i < sizeof DECLARATIONS / sizeof *DECLARATIONS && format->format == vcf; i++)
        if (hts.bcf_hdr_append(self->header, DECLARATIONS[i]) < 0)
            return ANGSFS_ERR_HEADER;
    return hts.bcf_hdr_sync(self->header) < 0 ? ANGSFS_ERR_NO_MEMORY : 0;
}

static int next_record(angsfs_vcf_t *self);

/* Where the records end by the index's summary, which GATK's indexes lack; or 0. */
static uint64_t summarised_end(const hts_idx_t *index)
{
    hts_itr_t *tail = hts.hts_itr_query(index, HTS_IDX_NOCOOR, 0, 0, NULL);
    const uint64_t offset = tail && !tail->finished ? tail->curr_off : 0;
    hts.hts_itr_destroy(tail);
    return offset;
}

/* The same from its bins, which takes longer. */
static uint64_t end_of_bins(const hts_idx_t *index)
{
    uint64_t offset = 0;
    for (int contig = 0; contig < hts.hts_idx_nseq(index); contig++) {
        hts_itr_t *all = hts.hts_itr_query(index, contig, 0, ANGSFS_MOST_POSITION, NULL);
        for (int i = 0; all && i < all->n_off; i++)
            offset = MAX(offset, all->off[i].v);
        hts.hts_itr_destroy(all);
    }
    return offset;
}

/* An index of another version of the file would hide records. Time stamps do not survive a copy,
 * so the test is that the records end where the index says they do. */
static int check_last_offset(angsfs_vcf_t *self, const char *path)
{
    uint64_t offset = summarised_end(self->index);
    offset = offset ? offset : end_of_bins(self->index);
    struct stat status;
    if (stat(path, &status) < 0)
        return ANGSFS_ERR_OPEN;
    if (offset >> 16 > (uint64_t)status.st_size ||
        (offset && hts.bgzf_seek(self->file->fp.bgzf, (int64_t)offset, SEEK_SET) < 0))
        return ANGSFS_ERR_STALE_INDEX;
    return next_record(self) == 0 ? 0 : ANGSFS_ERR_STALE_INDEX;
}

int angsfs_vcf_open(angsfs_vcf_t **opened, const char *path, const char *index_path)
{
    angsfs_vcf_t *self = *opened = calloc(1, sizeof *self);
    if (!self || !(self->record = hts.bcf_init()))
        return ANGSFS_ERR_NO_MEMORY;
    self->last = (angsfs_place_t){-1, -1};
    errno = 0;
    if (!(self->file = hts.hts_open(path, "r")))
        return errno == EACCES || errno == ENOENT || errno == EMFILE ? ANGSFS_ERR_OPEN
                                                                     : ANGSFS_ERR_HEADER;
    int error = read_header(self);
    if (error || !index_path)
        return error;
    if (self->file->format.compression != bgzf)
        return ANGSFS_ERR_NOT_BGZF;
    if (self->file->format.format == bcf)
        self->index = hts.hts_idx_load2(path, index_path);
    else if ((self->tabix = hts.tbx_index_load2(path, index_path)))
        self->index = self->tabix->idx;
    return self->index ? check_last_offset(self, path) : ANGSFS_ERR_INDEX;
}

void angsfs_vcf_close(angsfs_vcf_t *self)
{
    if (!self)
        return;
    if (self->tabix)
        hts.tbx_destroy(self->tabix);
    else if (self->index)
        hts.hts_idx_destroy(self->index);
    if (self->record)
        hts.bcf_destroy(self->record);
    if (self->header)
        hts.bcf_hdr_destroy(self->header);
    if (self->file)
        hts.hts_close(self->file);
    free(self->text.s);
    for (int i = 0; i < N_BUFFERS; i++)
        free(self->values[i]);
    free(self);
}

const char *angsfs_vcf_header(const angsfs_vcf_t *self) { return self->text.s; }

size_t angsfs_vcf_n_samples(const angsfs_vcf_t *self)
{
    return (size_t)bcf_hdr_nsamples(self->header);
}

const char *angsfs_vcf_contig(const angsfs_vcf_t *self, int32_t contig)
{
    return contig >= 0 && contig < self->header->n[BCF_DT_CTG]
               ? self->header->id[BCF_DT_CTG][contig].key
               : NULL;
}

uint64_t angsfs_vcf_locate(const angsfs_vcf_t *self, const char *contig, int64_t start, int64_t end)
{
    const int number = self->tabix ? hts.tbx_name2id(self->tabix, contig)
                                   : hts.bcf_hdr_id2int(self->header, BCF_DT_CTG, contig);
    hts_itr_t *found = self->index && number >= 0
                           ? hts.hts_itr_query(self->index, number, start, end, NULL)
                           : NULL;
    uint64_t offset = found && !found->finished && found->n_off > 0 ? found->off[0].u : 0;
    hts.hts_itr_destroy(found);
    return offset;
}

int angsfs_vcf_seek(angsfs_vcf_t *self, uint64_t offset, const char *contig, int64_t end)
{
    self->is_bounded = self->is_first = true;
    self->has_ended = self->is_pending = false;
    self->gapped_end.position = 0;
    self->contig = hts.bcf_hdr_id2int(self->header, BCF_DT_CTG, contig);
    self->end = end;
    return self->index && hts.bgzf_seek(self->file->fp.bgzf, (int64_t)offset, SEEK_SET) >= 0
               ? 0
               : ANGSFS_ERR_STALE_INDEX;
}

/* Returns 1, or 0 at the end, or an error. */
static int next_record(angsfs_vcf_t *self)
{
    const bcf1_t *record = self->record;
    const int harmless = BCF_ERR_CTG_UNDEF | BCF_ERR_TAG_UNDEF;
    const bool is_text = self->file->format.format == vcf;
    int got;
    do
        got = self->has_ended ? -1 : hts.bcf_read(self->file, self->header, self->record);
    while (got != -1 && is_text && self->file->line.l == 0 && record->n_allele == 0 &&
           !(self->file->is_bgzf && self->file->fp.bgzf->errcode)); /* an empty line */
    const bool is_sound = got == 0 && !(record->errcode & ~harmless) && record->n_allele > 0 &&
                          angsfs_vcf_contig(self, record->rid) && record->pos >= -1 &&
                          record->pos < ANGSFS_MOST_POSITION;
    if (self->is_first && !(is_sound && record->rid == self->contig))
        return ANGSFS_ERR_STALE_INDEX;
    self->is_first = false;
    if (got == -1 && !(self->file->is_bgzf && self->file->fp.bgzf->errcode))
        return 0;
    if (!is_sound)
        return ANGSFS_ERR_RECORD;
    self->has_ended = self->is_bounded && (record->rid != self->contig || record->pos >= self->end);
    self->last = (angsfs_place_t){record->rid, record->pos};
    return !self->has_ended;
}

/* A full batch still takes a record that lies on the site where its last one ends. */
static bool ends_before(const angsfs_batch_t *batch, const bcf1_t *record)
{
    const size_t n = batch->n_records;
    return n >= batch->capacity && (n == batch->capacity + ANGSFS_SPARE_RECORDS ||
                                    record->pos != batch->records[n - 1].end - 1);
}

int angsfs_vcf_read(angsfs_vcf_t *self, const angsfs_vcf_options_t *options,
                    const angsfs_control_t *control, angsfs_batch_t *batch, angsfs_place_t *place)
{
    int got = 1, error = 0;
    int32_t culprit = -1;
    while (!error && (got = self->is_pending ? 1 : next_record(self)) == 1) {
        if ((self->is_pending = ends_before(batch, self->record)))
            break;
        error = is_cancelled(control) ? ANGSFS_ERR_CANCELLED
                                      : angsfs_vcf_decode(self, options, batch, &culprit);
        batch->n_records++;
    }
    *place = (angsfs_place_t){culprit < 0 ? self->last.contig : culprit, self->last.position};
    return error ? error : MIN(got, 0);
}
