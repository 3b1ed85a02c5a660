/* What the rules of a library ask of a record, and the shapes of reads that they are measured
 * from. */
#include "reads/collector.h"

#define LEAST_DIP 15 /* in quality; sequencers seldom change so much from one base to the next */
#define HIGHEST_DIPPED 9 /* a base that may be damage is rescaled to under this, and often to 0 */
#define OUTER_BASES 8    /* at each end, where damage is commonest */

static bool has_tag(const bam1_t *record, const char *name, int64_t *value)
{
    const uint8_t *tag = hts.bam_aux_get(record, name);
    const bool is_number = tag && *tag && strchr("cCsSiI", *tag);
    *value = is_number ? hts.bam_aux2i(tag) : 0;
    return is_number;
}

/* bwa aln counts the best and the next best places. bowtie2 and HISAT2, which write YT, give the
 * score of a second place as XS or ZS. The MAPQ of other aligners already says just this. */
bool angsfs_record_is_unique(const bam1_t *record)
{
    int64_t value;
    if (has_tag(record, "X0", &value))
        return value == 1 && has_tag(record, "X1", &value) && value == 0;
    return hts.bam_aux_get(record, "YT") && has_tag(record, "AS", &value) &&
           !has_tag(record, "XS", &value) && !has_tag(record, "ZS", &value) &&
           !(has_tag(record, "NH", &value) && value > 1);
}

int32_t angsfs_record_gap(const bam1_t *record)
{
    const bam1_core_t *core = &record->core;
    const bool reverse = core->flag & BAM_FREVERSE, mate_reverse = core->flag & BAM_FMREVERSE;
    if (!(core->flag & BAM_FPAIRED) || core->flag & BAM_FMUNMAP || core->mtid != core->tid ||
        reverse == mate_reverse || core->mpos < 0 || llabs(core->mpos - core->pos) > INT32_MAX)
        return ANGSFS_NO_GAP;
    return (int32_t)(reverse ? core->pos - core->mpos : core->mpos - core->pos);
}

static bool has_same_ends(const angsfs_held_t *a, const angsfs_held_t *b)
{
    return a->pile == b->pile && a->end == b->end &&
           !((a->record->core.flag ^ b->record->core.flag) & (BAM_FREVERSE | BAM_FPAIRED)) &&
           angsfs_record_gap(a->record) == angsfs_record_gap(b->record);
}

/* The name decides, so that of identical pairs, both mates of the same one stay. */
bool angsfs_held_is_duplicate(const angsfs_held_t *held, size_t n_held, size_t at)
{
    const bam1_core_t *core = &held[at].record->core;
    for (int step = -1; step <= 1; step += 2)
        for (size_t i = at + (size_t)step; i < n_held; i += (size_t)step) { /* wraps below 0 */
            if (held[i].record->core.pos != core->pos || held[i].record->core.tid != core->tid)
                break;
            if (!has_same_ends(&held[i], &held[at]))
                continue;
            const uint64_t own = hash_name(held[at].record), other = hash_name(held[i].record);
            if (other < own || (other == own && i < at))
                return true;
        }
    return false;
}

/* Deamination gives only A and T. These are BAM's codes. */
static inline bool may_be_damage(unsigned code) { return code == 1 || code == 8; }
static inline bool is_never_damage(unsigned code) { return code == 2 || code == 4; }

void angsfs_qualities_restore(const uint8_t *packed, uint8_t *qualities, size_t n_bases)
{
    const unsigned none = 256;
    unsigned left = none;
    for (size_t first = 0, end; first < n_bases; first = end + 1) {
        for (end = first; end < n_bases && !is_never_damage(bam_seqi(packed, end));)
            end++;
        const unsigned right = end < n_bases ? qualities[end] : none, usual = MIN(left, right);
        for (size_t at = first; at < end && usual != none; at++)
            if (may_be_damage(bam_seqi(packed, at)) && qualities[at] < usual)
                qualities[at] = (uint8_t)usual;
        left = right;
    }
}

static void count_dips(const bam1_t *record, angsfs_shape_t *shape)
{
    const uint8_t *packed = bam_get_seq(record), *qualities = bam_get_qual(record);
    const int32_t n = record->core.l_qseq;
    for (int32_t i = 0; i < 2 * OUTER_BASES && n > 2 * OUTER_BASES; i++) {
        const int32_t at = i < OUTER_BASES ? i : n - 1 - (i - OUTER_BASES);
        const unsigned code = bam_seqi(packed, at);
        if (!may_be_damage(code) && !is_never_damage(code))
            continue;
        const int beside = MAX(qualities[MAX(at - 1, 0)], qualities[MIN(at + 1, n - 1)]);
        shape->n_outer[is_never_damage(code)]++;
        if (qualities[at] <= MIN(beside - LEAST_DIP, HIGHEST_DIPPED))
            shape->n_dipped[is_never_damage(code)]++;
    }
}

int angsfs_shapes_add(angsfs_shapes_t *shapes, const angsfs_held_t *one)
{
    if (angsfs_grow(&shapes->items, &shapes->capacity, shapes->n_items + 1, sizeof *shapes->items))
        return ANGSFS_ERR_NO_MEMORY;
    const bam1_core_t *core = &one->record->core;
    angsfs_shape_t *shape = &shapes->items[shapes->n_items++];
    *shape = (angsfs_shape_t){
        .pile = (uint32_t)one->pile,
        .site = (uint32_t)(one->span->origin + core->pos - one->span->start),
        .span = (int32_t)MIN(one->end - core->pos, INT32_MAX),
        .gap = angsfs_record_gap(one->record),
        .flag = core->flag,
    };
    const uint32_t *cigar = bam_get_cigar(one->record);
    for (uint32_t i = 0; i < core->n_cigar; i++) {
        const unsigned kind = bam_cigar_op(cigar[i]);
        shape->n_aligned += bam_cigar_type(kind) == 3 ? bam_cigar_oplen(cigar[i]) : 0;
        shape->n_indels += kind == BAM_CINS || kind == BAM_CDEL;
    }
    count_dips(one->record, shape);
    return 0;
}
