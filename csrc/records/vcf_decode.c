/* One record of a VCF to its alleles and likelihoods. */
#include <math.h>
#include <string.h>

#include "records/genotype_table.h"
#include "records/vcf_fields.h"

static int to_base(char letter)
{
    const char *found = letter ? strchr("ACGT", letter & ~0x20) : NULL;
    return found && *found ? (*found >> 1 ^ *found >> 2) & 3 : ANGSFS_UNLISTED;
}

static bool is_any_other(const char *allele)
{
    return !strcmp(allele, "<*>") || !strcmp(allele, "<NON_REF>") || !strcmp(allele, "<X>");
}

static int judge_alleles(const bcf1_t *record)
{
    char *const *alleles = record->d.allele;
    const size_t length = strlen(alleles[0]);
    bool is_indel = false, has_base = false;
    for (unsigned i = 1; i < record->n_allele; i++) {
        if (is_any_other(alleles[i]))
            continue;
        if (strpbrk(alleles[i], "<[]") || (strchr(alleles[i], '.') && alleles[i][1]))
            return ANGSFS_RECORDS_STRUCTURAL;
        is_indel |= strlen(alleles[i]) != length || alleles[i][0] == '*';
        has_base = true;
    }
    if (is_indel || length != 1)
        return is_indel || !has_base ? ANGSFS_RECORDS_INDEL : ANGSFS_RECORDS_MNP;
    return to_base(alleles[0][0]) == ANGSFS_UNLISTED ? ANGSFS_RECORDS_UNKNOWN_ALLELE
                                                     : ANGSFS_RECORDS_USED;
}

static slots_t assign_slots(const bcf1_t *record, angsfs_record_t *out)
{
    slots_t slots = {.n_listed = record->n_allele};
    int other = record->n_allele == 1 ? 1 : -1; /* a lone REF is set against every other base */
    for (int i = 0; i < record->n_allele; i++) {
        const int base = to_base(record->d.allele[i][0]);
        if (is_any_other(record->d.allele[i])) {
            other = other < 0 ? i : other;
        } else if (base != ANGSFS_UNLISTED && out->slots[base] == ANGSFS_UNLISTED) {
            out->slots[base] = (uint8_t)slots.n_slots;
            slots.alleles[slots.n_slots++] = i;
        }
    }
    slots.other = other;
    out->first = (uint8_t)to_base(record->d.allele[0][0]);
    out->n_alleles = (uint8_t)slots.n_slots;
    if (other >= 0 && slots.n_slots < 4) {
        for (int base = 0; base < 4; base++)
            out->slots[base] = (uint8_t)MIN(out->slots[base], slots.n_slots);
        slots.alleles[slots.n_slots++] = other;
    }
    return slots;
}

/* It stays valid until another is loaded into that buffer. */
static field_t load(angsfs_vcf_t *self, buffer_t buffer, const char *name, int kind)
{
    /* htslib ends the process if a BCF stores anything but numbers under a field of numbers. */
    const bcf_fmt_t *stored = hts.bcf_get_fmt(self->header, self->record, name);
    const int as = stored ? stored->type : BCF_BT_NULL;
    if (as != BCF_BT_INT8 && as != BCF_BT_INT16 && as != BCF_BT_INT32 && as != BCF_BT_FLOAT)
        return (field_t){NO_FIELD, NULL, 0};
    const int type = kind == WHOLE || kind == GT ? BCF_HT_INT : BCF_HT_REAL;
    const int n = hts.bcf_get_format_values(self->header, self->record, name, &self->values[buffer],
                                            &self->capacities[buffer], type);
    const int width = n > 0 ? n / bcf_hdr_nsamples(self->header) : 0;
    return (field_t){width ? kind : NO_FIELD, self->values[buffer], width};
}

/* The first that the record has of several fields of whole numbers, whose names end with NULL. */
static field_t load_numbers(angsfs_vcf_t *self, buffer_t buffer, const char *const *names)
{
    field_t field = {NO_FIELD, NULL, 0};
    for (; *names && !field.width; names++)
        field = load(self, buffer, *names, WHOLE);
    return field;
}

static field_t load_likelihoods(angsfs_vcf_t *self, buffer_t buffer, const char *phred,
                                const char *logs)
{
    field_t field = load(self, buffer, phred, WHOLE);
    field = field.width ? field : load(self, buffer, phred, REAL_PL);
    return field.width ? field : load(self, buffer, logs, GL);
}

static const int32_t *values_of(const field_t *field, int32_t sample)
{
    return field->values + (size_t)sample * (size_t)field->width;
}

/* Leaves NO_VALUES as the ploidy of a sample that has none. */
static int decode_samples(angsfs_vcf_t *self, const angsfs_vcf_options_t *options,
                          const slots_t *slots, angsfs_batch_t *batch, int32_t *culprit)
{
    field_t field = {NO_FIELD, NULL, 0}, local = field, alleles = field;
    if (options->calls_as_certain || slots->n_listed == 1) /* without an ALT, PL has one value */
        field = load(self, MAIN_BUFFER, "GT", GT);
    if (options->calls_as_certain && !field.width && slots->n_listed > 1)
        field = load(self, MAIN_BUFFER, "GP", GP);
    if (!options->calls_as_certain && slots->n_listed > 1) {
        field = load_likelihoods(self, MAIN_BUFFER, "PL", "GL");
        if ((alleles = load(self, SECOND_BUFFER, "LAA", WHOLE)).width)
            local = load_likelihoods(self, THIRD_BUFFER, "LPL", "LGL");
    }
    angsfs_record_t *record = &batch->records[batch->n_records];
    record->has_likelihoods = local.width || (field.width && field.kind != GT && field.kind != GP);
    if (!field.width && !local.width)
        record->fate = ANGSFS_RECORDS_NO_LIKELIHOODS - ANGSFS_RECORDS_USED;
    const size_t row = batch->n_records * options->n_samples;
    for (size_t d = 0; d < options->n_samples; d++) {
        const int32_t sample = options->samples[d];
        float *out = batch->logs + (row + d) * ANGSFS_GENOTYPES;
        int ploidy = NO_VALUES;
        if (field.width)
            ploidy =
                angsfs_vcf_sample(&field, values_of(&field, sample), slots, out, &batch->n_partial);
        if (ploidy == NO_VALUES && local.width) {
            const slots_t own = angsfs_slots_of_local(slots, &alleles, values_of(&alleles, sample));
            ploidy =
                angsfs_vcf_sample(&local, values_of(&local, sample), &own, out, &batch->n_partial);
        }
        if (ploidy < 0 && !options->is_peek) {
            *culprit = (int32_t)d;
            return ploidy;
        }
        batch->ploidies[row + d] = (uint8_t)MAX(ploidy, 0);
    }
    return 0;
}

static void decode_depths(angsfs_vcf_t *self, const angsfs_vcf_options_t *options, uint32_t *depths)
{
    const char *const others[] = {"AD", "LAD", "MIN_DP", NULL};
    const field_t total = load(self, MAIN_BUFFER, "DP", WHOLE);
    const field_t field = total.width ? total : load_numbers(self, MAIN_BUFFER, others);
    for (size_t d = 0; d < options->n_samples; d++)
        for (int i = 0; i < (total.width ? 1 : field.width); i++)
            depths[d] += (uint32_t)MAX(values_of(&field, options->samples[d])[i], 0);
}

/* Not if its depth is unknown. */
static bool is_uncovered(const int32_t *depths, int n)
{
    bool has_reads = false;
    for (int i = 0; i < n; i++)
        has_reads |= depths[i] > 0;
    return depths[0] == 0 && !has_reads;
}

/* GATK often gives a call of REF only its quality, which is the heterozygote's PL. Returns the
 * ploidy, or 0 for another call. */
static uint8_t decode_quality(const field_t *calls, const int32_t *call, int32_t quality,
                              int n_slots, float *out)
{
    int n_missing;
    const int n = count_values(calls, call, &n_missing);
    if (n_missing || n < 1 || n > 2 || bcf_gt_allele(call[0]) || bcf_gt_allele(call[n - 1]))
        return 0;
    const double given = quality * -M_LN10 / 10;
    const double homozygote = n == 1 ? given : given / HETEROZYGOTE_COST;
    double logs[ANGSFS_GENOTYPES] = {0};
    for (int b = 1; b < n_slots; b++)
        for (int a = 0; a <= b; a++)
            logs[genotype_index(a, b)] = a ? homozygote : homozygote * HETEROZYGOTE_COST;
    angsfs_table_store(logs, n_slots, out);
    return (uint8_t)n;
}

/* For the samples without likelihoods. Some callers write 0/0 for one without a read. */
static void settle_samples(angsfs_vcf_t *self, const angsfs_vcf_options_t *options,
                           const slots_t *slots, angsfs_batch_t *batch)
{
    angsfs_record_t *record = &batch->records[batch->n_records];
    const size_t n = options->n_samples, row = batch->n_records * n;
    uint8_t *ploidies = batch->ploidies + row;
    if (record->has_likelihoods && !memchr(ploidies, NO_VALUES, n))
        return;
    const field_t depths =
        load_numbers(self, MAIN_BUFFER, (const char *[]){"DP", "AD", "LAD", NULL});
    const field_t calls = load(self, SECOND_BUFFER, "GT", GT);
    const field_t qualities = load_numbers(self, THIRD_BUFFER, (const char *[]){"RGQ", "GQ", NULL});
    record->has_qualities = calls.width && qualities.width && !options->calls_as_certain &&
                            (record->has_likelihoods || record->n_alleles == 1);
    record->fate = record->has_qualities ? 0 : record->fate;
    for (size_t d = 0; d < n; d++) {
        const int32_t sample = options->samples[d];
        float *out = batch->logs + (row + d) * ANGSFS_GENOTYPES;
        if (record->has_likelihoods && ploidies[d] != NO_VALUES)
            continue;
        const int32_t quality = record->has_qualities ? *values_of(&qualities, sample) : -1;
        uint8_t ploidy = 0;
        if (depths.width && is_uncovered(values_of(&depths, sample), depths.width)) {
            memset(out, 0, ANGSFS_GENOTYPES * sizeof *out);
            ploidies[d] = 0;
        } else if (quality >= 0 && (ploidy = decode_quality(&calls, values_of(&calls, sample),
                                                            quality, slots->n_slots, out))) {
            ploidies[d] = quality ? ploidy : 0;
        } else if (ploidies[d] == NO_VALUES) {
            batch->n_called_only += record->has_likelihoods && record->n_alleles > 1 &&
                                    calls.width && !is_missing(&calls, *values_of(&calls, sample));
            ploidies[d] = 0;
        }
    }
}

/* Blocks by FORMAT/LEN are read only where they are those of all samples together. */
static int decode_lengths(angsfs_vcf_t *self, const angsfs_vcf_options_t *options,
                          angsfs_batch_t *batch)
{
    angsfs_record_t *record = &batch->records[batch->n_records];
    const uint8_t *ploidies = batch->ploidies + batch->n_records * options->n_samples;
    const field_t field = load(self, MAIN_BUFFER, "LEN", WHOLE);
    const bool is_amid_gapped_block =
        record->contig == self->gapped_end.contig && record->start < self->gapped_end.position;
    if (!field.width && !is_amid_gapped_block)
        return 0;
    int32_t shortest = INT32_MAX, longest = 0;
    bool has_gap = false;
    for (size_t d = 0; d < options->n_samples; d++) {
        const int32_t length = field.width ? *values_of(&field, options->samples[d]) : 0;
        if (length > 0 || ploidies[d]) {
            shortest = MIN(shortest, MAX(length, 1));
            longest = MAX(longest, MAX(length, 1));
        } else {
            has_gap = true;
        }
    }
    const bool is_block_at_variant = longest > 1 && record->n_alleles > 1;
    if (longest && (is_amid_gapped_block || shortest != longest || is_block_at_variant))
        return ANGSFS_ERR_OWN_BLOCKS;
    if (field.width && !longest) /* it is another sample's block, and must cover none of ours */
        record->fate = ANGSFS_RECORDS_OUTSIDE - ANGSFS_RECORDS_USED;
    if (field.width && longest)
        record->end = MIN(record->start + longest, ANGSFS_MOST_POSITION);
    if (longest > 1 && has_gap)
        self->gapped_end = (angsfs_place_t){record->contig, record->end};
    return 0;
}

static void decode_info(angsfs_vcf_t *self, angsfs_record_t *out)
{
    const bcf_info_t *info = hts.bcf_get_info(self->header, self->record, "AA");
    if (info && info->type == BCF_BT_CHAR && info->len > 0) { /* such as "a", or "A|||" */
        const char *text = (const char *)info->vptr;
        out->has_ancestral = true;
        if (info->len == 1 || text[1] == '|' || text[1] == '\0')
            out->ancestral = (uint8_t)to_base(text[0]);
    }
    info = out->n_alleles == 1 ? hts.bcf_get_info(self->header, self->record, "END") : NULL;
    if (info && info->len == 1 && info->type >= BCF_BT_INT8 && info->type <= BCF_BT_INT64)
        out->end = MIN(MAX(out->end, info->v1.i), ANGSFS_MOST_POSITION);
}

int angsfs_vcf_decode(angsfs_vcf_t *self, const angsfs_vcf_options_t *options,
                      angsfs_batch_t *batch, int32_t *culprit)
{
    bcf1_t *record = self->record;
    angsfs_record_t *out = &batch->records[batch->n_records];
    *out = (angsfs_record_t){.start = record->pos, .end = record->pos + 1, .contig = record->rid,
                             .first = ANGSFS_UNLISTED, .ancestral = ANGSFS_UNLISTED};
    memset(out->slots, ANGSFS_UNLISTED, sizeof out->slots);
    if (hts.bcf_unpack(record, BCF_UN_ALL) < 0 ||
        (record->n_fmt && (int)record->n_sample != bcf_hdr_nsamples(self->header)))
        return ANGSFS_ERR_RECORD;
    int fate = record->pos < 0 ? ANGSFS_RECORDS_STRUCTURAL : judge_alleles(record);
    if (fate == ANGSFS_RECORDS_USED && record->n_allele == 1 &&
        hts.bcf_get_info(self->header, record, "INDEL")) /* one that bcftools did not call */
        fate = ANGSFS_RECORDS_INDEL;
    const bool passes = record->d.n_flt == 0 || (record->d.n_flt == 1 && record->d.flt[0] == 0);
    if (fate == ANGSFS_RECORDS_USED && !passes && !options->keep_filtered)
        fate = ANGSFS_RECORDS_FILTERED;
    out->fate = (uint8_t)(fate - ANGSFS_RECORDS_USED);
    if (fate != ANGSFS_RECORDS_USED)
        return 0;
    const slots_t slots = assign_slots(record, out);
    decode_info(self, out);
    int error = decode_samples(self, options, &slots, batch, culprit);
    if (error)
        return error;
    settle_samples(self, options, &slots, batch);
    if (batch->depths)
        decode_depths(self, options, batch->depths + batch->n_records * options->n_samples);
    if (!out->fate)
        error = decode_lengths(self, options, batch);
    angsfs_batch_join_next(batch, options->n_samples);
    return options->is_peek ? 0 : error;
}
