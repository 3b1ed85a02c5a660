/* Which reads are used, and with what qualities. */
#include "reads/collector.h"

static int judge_flags(int flag, int kept)
{
    const int dropped = flag & ~kept;
    if (flag & BAM_FUNMAP)
        return ANGSFS_READS_UNMAPPED;
    if (dropped & BAM_FSECONDARY)
        return ANGSFS_READS_SECONDARY;
    if (dropped & BAM_FSUPPLEMENTARY)
        return ANGSFS_READS_SUPPLEMENTARY;
    if (dropped & BAM_FDUP)
        return ANGSFS_READS_DUPLICATE;
    if (dropped & BAM_FQCFAIL)
        return ANGSFS_READS_QC_FAILED;
    if (flag & BAM_FPAIRED && !((flag | kept) & BAM_FPROPER_PAIR))
        return ANGSFS_READS_IMPROPER_PAIR;
    return ANGSFS_READS_USED;
}

static bool is_usual_pair(const bam1_t *record, const angsfs_rules_t *rules)
{
    const int32_t gap = angsfs_record_gap(record);
    return rules && gap != ANGSFS_NO_GAP && rules->least_gap <= gap && gap <= rules->most_gap;
}

bool angsfs_record_fits_its_bases(const bam1_t *record)
{
    const uint32_t *cigar = bam_get_cigar(record);
    int64_t n_bases = 0;
    for (uint32_t i = 0; i < record->core.n_cigar; i++)
        n_bases += bam_cigar_type(bam_cigar_op(cigar[i])) & 1 ? bam_cigar_oplen(cigar[i]) : 0;
    return n_bases == record->core.l_qseq && record->core.pos >= 0;
}

int angsfs_record_judge(const bam1_t *record, const angsfs_filters_t *filters,
                        const angsfs_rules_t *rules)
{
    const bam1_core_t *core = &record->core;
    const int verdict = judge_flags(core->flag, filters->kept_flags);
    if (verdict != ANGSFS_READS_USED &&
        !(verdict == ANGSFS_READS_IMPROPER_PAIR && is_usual_pair(record, rules)))
        return verdict;
    if (core->qual < filters->min_mapq &&
        !(rules && rules->keeps_unique && angsfs_record_is_unique(record)))
        return ANGSFS_READS_LOW_MAPQ;
    if (core->l_qseq == 0 || core->n_cigar == 0)
        return ANGSFS_READS_NO_SEQUENCE;
    if (bam_get_qual(record)[0] == 0xff)
        return ANGSFS_READS_NO_QUALITIES;
    if (core->l_qseq < filters->min_read_length)
        return ANGSFS_READS_TOO_SHORT;
    const uint8_t *n_hits = filters->unique_only ? hts.bam_aux_get(record, "X0") : NULL;
    return n_hits && hts.bam_aux2i(n_hits) != 1 ? ANGSFS_READS_NOT_UNIQUE : ANGSFS_READS_USED;
}

int angsfs_record_cap(bam1_t *record, const angsfs_filters_t *filters,
                      const angsfs_sequence_t *contig)
{
    const int cap = hts.sam_cap_mapq(record, contig->bases, contig->length, filters->mapq_cap);
    if (cap < filters->min_mapq)
        return ANGSFS_READS_LOW_MAPQ;
    record->core.qual = (uint8_t)MIN(record->core.qual, cap);
    return ANGSFS_READS_USED;
}
