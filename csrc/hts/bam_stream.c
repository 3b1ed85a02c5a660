#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <htslib/hts_endian.h>
#include <string.h>
#include <unistd.h>

#include "hts/bam_stream.h"

#define BLOCK_BYTES 65536
#define BLOCK_HEADER 18
#define BLOCK_FOOTER 8
#define READ_AHEAD 32768 /* bytes, which are read in vain at the end of a region */
#define FIXED_BYTES 32 /* of a record, after its size */

static struct {
    void *(*alloc)(void);
    int (*gunzip)(void *, const void *, size_t, void *, size_t, size_t *);
    void (*free)(void *);
    angsfs_inflate_t *fallback;
} inflater;

bool angsfs_inflate_load(const char *library, angsfs_inflate_t *fallback)
{
    void *handle = dlopen(library, RTLD_NOW | RTLD_LOCAL);
    void *alloc = handle ? dlsym(handle, "libdeflate_alloc_decompressor") : NULL;
    void *gunzip = handle ? dlsym(handle, "libdeflate_gzip_decompress") : NULL;
    void *release = handle ? dlsym(handle, "libdeflate_free_decompressor") : NULL;
    memcpy(&inflater.alloc, &alloc, sizeof alloc);
    memcpy(&inflater.gunzip, &gunzip, sizeof gunzip);
    memcpy(&inflater.free, &release, sizeof release);
    inflater.fallback = alloc && gunzip && release ? NULL : fallback;
    return !inflater.fallback;
}

typedef struct angsfs_inflated_block {
    struct angsfs_inflated_block *before;
    uint64_t at, next_at; /* in the file */
    size_t size;
    uint8_t bytes[];
} inflated_block_t;

void angsfs_inflated_free(angsfs_inflated_t *inflated)
{
    for (inflated_block_t *block; (block = inflated->last); free(block))
        inflated->last = block->before;
}

struct angsfs_bam_stream {
    int descriptor;
    angsfs_inflated_t *inflated;
    void *decompressor;
    uint64_t input_at, block_at, next_at; /* in the file */
    size_t input_size, block_size, at;
    uint8_t *joined; /* a record that lies in several blocks */
    size_t joined_capacity;
    uint8_t input[BLOCK_BYTES + READ_AHEAD], block[BLOCK_BYTES];
};

int angsfs_bam_open(angsfs_bam_stream_t **stream, const char *path)
{
    angsfs_bam_stream_t *self = *stream = malloc(sizeof *self);
    if (!self)
        return ANGSFS_ERR_NO_MEMORY;
    memset(self, 0, offsetof(angsfs_bam_stream_t, input));
    self->descriptor = -1;
    if (!inflater.fallback && !(self->decompressor = inflater.alloc()))
        return ANGSFS_ERR_NO_MEMORY;
    self->descriptor = open(path, O_RDONLY | O_CLOEXEC);
    return self->descriptor < 0 ? ANGSFS_ERR_OPEN : 0;
}

void angsfs_bam_close(angsfs_bam_stream_t *stream)
{
    if (!stream)
        return;
    int cause = errno;
    if (stream->descriptor >= 0)
        close(stream->descriptor);
    if (stream->decompressor)
        inflater.free(stream->decompressor);
    free(stream->joined);
    free(stream);
    errno = cause;
}

/* Has `input` hold `size` bytes from `at` on, if the file does. Returns how many it holds. */
static ssize_t fetch(angsfs_bam_stream_t *stream, uint64_t at, size_t size)
{
    const uint64_t held_to = stream->input_at + stream->input_size;
    if (at < stream->input_at || at + size > held_to) {
        const size_t n_kept = at >= stream->input_at && at < held_to ? held_to - at : 0;
        memmove(stream->input, stream->input + stream->input_size - n_kept, n_kept);
        stream->input_at = at;
        for (stream->input_size = n_kept; stream->input_size < size;) {
            ssize_t got = pread(stream->descriptor, stream->input + stream->input_size,
                                size + READ_AHEAD - stream->input_size,
                                (off_t)(at + stream->input_size));
            if (got == 0)
                break;
            if (got < 0 && errno != EINTR)
                return ANGSFS_ERR_OPEN;
            stream->input_size += (size_t)MAX(got, 0);
        }
    }
    return (ssize_t)(stream->input_at + stream->input_size - at);
}

void angsfs_bam_share(angsfs_bam_stream_t *stream, angsfs_inflated_t *inflated)
{
    stream->inflated = inflated;
}

static bool recall_block(angsfs_bam_stream_t *stream)
{
    const inflated_block_t *block = __atomic_load_n(&stream->inflated->last, __ATOMIC_ACQUIRE);
    while (block && block->at != stream->block_at)
        block = block->before;
    if (block) {
        memcpy(stream->block, block->bytes, stream->block_size = block->size);
        stream->next_at = block->next_at;
    }
    return block != NULL;
}

/* Without the memory for it, the block is only inflated again later. */
static void keep_block(const angsfs_bam_stream_t *stream)
{
    inflated_block_t *block = malloc(sizeof *block + stream->block_size);
    if (!block)
        return;
    *block = (inflated_block_t){NULL, stream->block_at, stream->next_at, stream->block_size};
    memcpy(block->bytes, stream->block, block->size);
    while (!__atomic_compare_exchange_n(&stream->inflated->last, &block->before, block, true,
                                        __ATOMIC_RELEASE, __ATOMIC_RELAXED)) {}
}

/* Returns 1, or 0 at the end of the file, or an error. */
static int load_block(angsfs_bam_stream_t *stream, uint64_t at)
{
    stream->block_at = stream->next_at = at;
    stream->block_size = stream->at = 0;
    if (stream->inflated && recall_block(stream))
        return 1;
    ssize_t held = fetch(stream, at, BLOCK_HEADER);
    if (held <= 0)
        return (int)held;
    const uint8_t *member = stream->input + (at - stream->input_at);
    if (held < BLOCK_HEADER || memcmp(member, "\x1f\x8b\x08", 3) || memcmp(member + 12, "BC", 2))
        return ANGSFS_ERR_CORRUPT;
    const size_t size = le_to_u16(member + 16) + 1u;
    if ((held = fetch(stream, at, size)) < 0)
        return (int)held;
    if ((size_t)held < size || size < BLOCK_HEADER + BLOCK_FOOTER)
        return ANGSFS_ERR_CORRUPT;
    member = stream->input + (at - stream->input_at);
    const size_t n = le_to_u32(member + size - 4);
    if (n > BLOCK_BYTES ||
        (stream->decompressor
             ? inflater.gunzip(stream->decompressor, member, size, stream->block, n, NULL)
             : inflater.fallback(member, size, stream->block, n)))
        return ANGSFS_ERR_CORRUPT;
    stream->block_size = n;
    stream->next_at = at + size;
    if (stream->inflated && stream->inflated->keeps)
        keep_block(stream);
    return 1;
}

int angsfs_bam_seek(angsfs_bam_stream_t *stream, uint64_t offset)
{
    if (offset >> 16 != stream->block_at || stream->next_at == stream->block_at) {
        int got = load_block(stream, offset >> 16);
        if (got <= 0)
            return got ? got : ANGSFS_ERR_CORRUPT;
    }
    stream->at = offset & 0xffff;
    return stream->at <= stream->block_size ? 0 : ANGSFS_ERR_CORRUPT;
}

uint64_t angsfs_bam_tell(const angsfs_bam_stream_t *stream)
{
    return stream->at < stream->block_size ? stream->block_at << 16 | stream->at
                                           : stream->next_at << 16;
}

/* Points to the next `size` bytes. Returns 1, or 0 if the file ends before the first of them. */
static int take(angsfs_bam_stream_t *stream, size_t size, const uint8_t **bytes)
{
    if (size <= stream->block_size - stream->at) {
        *bytes = stream->block + stream->at;
        stream->at += size;
        return 1;
    }
    for (size_t held = 0; held < size;) {
        if (stream->at == stream->block_size) {
            int got = load_block(stream, stream->next_at);
            if (got <= 0)
                return got == 0 && held ? ANGSFS_ERR_CORRUPT : got;
            continue;
        }
        size_t n = MIN(size - held, stream->block_size - stream->at);
        if (angsfs_grow(&stream->joined, &stream->joined_capacity, held + n, 1))
            return ANGSFS_ERR_NO_MEMORY;
        memcpy(stream->joined + held, stream->block + stream->at, n);
        stream->at += n;
        held += n;
    }
    *bytes = stream->joined;
    return 1;
}

int angsfs_bam_take(angsfs_bam_stream_t *stream, size_t size, const uint8_t **bytes)
{
    return take(stream, size, bytes);
}

/* Skips a 32-bit size, so many bytes, and `more`. */
static bool skip_field(angsfs_bam_stream_t *stream, size_t more)
{
    const uint8_t *bytes;
    if (take(stream, 4, &bytes) <= 0)
        return false;
    for (uint64_t left = (uint64_t)le_to_u32(bytes) + more, n; left > 0; left -= n)
        if (take(stream, n = MIN(left, BLOCK_BYTES), &bytes) <= 0)
            return false;
    return true;
}

int angsfs_bam_skip_header(angsfs_bam_stream_t *stream)
{
    const uint8_t *bytes;
    if (take(stream, 4, &bytes) <= 0 || !skip_field(stream, 0) || take(stream, 4, &bytes) <= 0)
        return ANGSFS_ERR_HEADER;
    for (uint32_t n_contigs = le_to_u32(bytes); n_contigs > 0; n_contigs--)
        if (!skip_field(stream, 4))
            return ANGSFS_ERR_HEADER;
    return 0;
}

/* Lays a record out as htslib does, with the CIGAR aligned. `rest` starts at its sequence. */
static int fill(bam1_t *record, const uint8_t *name, size_t name_size, const uint8_t *cigar,
                uint32_t n_cigar, const uint8_t *rest, size_t rest_size)
{
    const size_t padded = (name_size + 3) & ~(size_t)3,
                 size = padded + 4 * (size_t)n_cigar + rest_size;
    size_t capacity = record->m_data;
    if (angsfs_grow(&record->data, &capacity, size, 1))
        return ANGSFS_ERR_NO_MEMORY;
    record->m_data = (uint32_t)capacity;
    record->l_data = (int)size;
    record->core.l_qname = (uint16_t)padded;
    record->core.l_extranul = (uint8_t)(padded - name_size);
    record->core.n_cigar = n_cigar;
    memset(record->data + padded - 4, 0, 4);
    memmove(record->data, name, name_size - 1); /* gcc inlines a memcpy here, as a slow loop */
    const size_t n_apart = cigar + 4 * (size_t)n_cigar == rest ? 0 : 4 * (size_t)n_cigar;
    if (n_apart)
        memcpy(record->data + padded, cigar, n_apart);
    memcpy(record->data + padded + n_apart, n_apart ? rest : cigar, size - padded - n_apart);
    return 1;
}

static int parse(const uint8_t *bytes, size_t size, bam1_t *record)
{
    bam1_core_t *core = &record->core;
    *core = (bam1_core_t){
        .tid = le_to_i32(bytes),
        .pos = le_to_i32(bytes + 4),
        .qual = bytes[9],
        .flag = le_to_u16(bytes + 14),
        .l_qseq = le_to_i32(bytes + 16),
        .mtid = le_to_i32(bytes + 20),
        .mpos = le_to_i32(bytes + 24),
        .isize = le_to_i32(bytes + 28),
    };
    const size_t name_size = bytes[8], n_bases = le_to_u32(bytes + 16);
    const uint32_t n_cigar = le_to_u16(bytes + 12);
    const size_t lead = FIXED_BYTES + name_size + 4 * n_cigar;
    if (name_size == 0 || core->tid < -1 || lead + (n_bases + 1) / 2 + n_bases > size)
        return ANGSFS_ERR_CORRUPT;
    const uint8_t *name = bytes + FIXED_BYTES, *cigar = name + name_size, *rest = bytes + lead;
    int got = fill(record, name, name_size, cigar, n_cigar, rest, size - lead);

    /* A CIGAR of over 65,535 operations is in the tag CG, behind one that clips every base. */
    if (got < 0 || n_cigar == 0 || le_to_u32(cigar) != bam_cigar_gen(n_bases, BAM_CSOFT_CLIP))
        return got;
    const uint8_t *tag = hts.bam_aux_get(record, "CG");
    if (!tag || tag[0] != 'B' || (tag[1] != 'I' && tag[1] != 'i'))
        return got;
    return fill(record, name, name_size, rest + (tag + 6 - bam_get_seq(record)), le_to_u32(tag + 2),
                rest, size - lead);
}

int angsfs_bam_next(angsfs_bam_stream_t *stream, bam1_t *record)
{
    const uint8_t *bytes;
    int got = take(stream, 4, &bytes);
    if (got <= 0)
        return got;
    const size_t size = le_to_u32(bytes);
    if (size < FIXED_BYTES || size > ANGSFS_MOST_RECORD_BYTES)
        return size < FIXED_BYTES ? ANGSFS_ERR_CORRUPT : ANGSFS_ERR_LONG_RECORD;
    if ((got = take(stream, size, &bytes)) <= 0)
        return got ? got : ANGSFS_ERR_CORRUPT;
    return parse(bytes, size, record);
}
