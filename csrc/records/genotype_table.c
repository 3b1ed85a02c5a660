/* Likelihoods that a record lacks, and records that are each a part of one site. */
#include "records/genotype_table.h"

#include <math.h>
#include <string.h>

#include "likelihoods/likelihoods.h"

/* Up to a constant, a homozygote's ln likelihood is in proportion to the reads of its allele, and a
 * heterozygote's is nearly the sum of its two homozygotes'. */
static double heterozygote_of(const double *logs, int a, int b, bool are_calls)
{
    const double one = logs[genotype_index(a, a)], other = logs[genotype_index(b, b)];
    const double with_first = logs[genotype_index(0, a)] + logs[genotype_index(0, b)];
    if (isnan(with_first) || isnan(logs[0]))
        return MAX(one, other) - HETEROZYGOTE_COST * fabs(one - other);
    if (are_calls) /* a split 1/2 is a heterozygote in both its records */
        return with_first - logs[0];
    /* Half of each heterozygote with REF, less what the reads of the two alleles cost those. */
    return with_first / 2 + (1 - HETEROZYGOTE_COST) * ((one + other) / 2 - logs[0]);
}

void angsfs_table_complete(double *logs, int n_slots, bool are_calls)
{
    double known[ANGSFS_GENOTYPES], worst_with[4] = {NAN, NAN, NAN, NAN}, worst = NAN;
    bool has_homozygote[4];
    memcpy(known, logs, (size_t)genotype_index(0, n_slots) * sizeof *logs);
    for (int b = 0; b < n_slots; b++) {
        has_homozygote[b] = !isnan(known[genotype_index(b, b)]);
        for (int a = 0; a < n_slots; a++)
            worst_with[b] = fmin(worst_with[b], known[genotype_index(a, b)]);
        worst = fmin(worst, worst_with[b]);
    }
    /* An allele without values does as badly as the worst with them, as an unlisted base does. */
    for (int b = 0; b < n_slots; b++)
        for (int a = 0; a <= b; a++)
            if (isnan(known[genotype_index(a, b)]))
                logs[genotype_index(a, b)] =
                    has_homozygote[a] && has_homozygote[b] ? heterozygote_of(known, a, b, are_calls)
                    : has_homozygote[a]                    ? worst_with[a]
                    : has_homozygote[b]                    ? worst_with[b]
                                                           : worst;
}

bool angsfs_table_store(const double *logs, int n_slots, float *out)
{
    const int size = genotype_index(0, n_slots);
    double top = -HUGE_VAL;
    for (int g = 0; g < size; g++)
        top = logs[g] > top ? logs[g] : top;
    bool has_data = false;
    for (int g = 0; g < size; g++) {
        out[g] = logs[g] < top ? (float)MAX(logs[g] - top, (double)ANGSFS_LEAST_LOG) : 0;
        has_data |= logs[g] < top;
    }
    return has_data;
}

/* The slots of two records together. from[part][slot] is the part's own number for one, or -1. */
typedef struct {
    int n_slots, from[2][4];
    uint8_t n_alleles, of_base[4];
} joined_slots_t;

/* The slot that a record has for all the bases that it does not name, or -1. */
static int other_slot(const angsfs_record_t *record)
{
    return memchr(record->slots, record->n_alleles, 4) && record->n_alleles < 4 ? record->n_alleles
                                                                                : -1;
}

static joined_slots_t join_slots(const angsfs_record_t *const *parts)
{
    joined_slots_t joined = {0};
    memset(joined.of_base, ANGSFS_UNLISTED, sizeof joined.of_base);
    for (int turn = 0; turn < 4; turn++) {
        const int base = parts[0]->first ^ turn;
        for (int part = 0; part < 2; part++) {
            const int own = parts[part]->slots[base];
            joined.from[part][joined.n_slots] = own < parts[part]->n_alleles ? own : -1;
        }
        if (MAX(joined.from[0][joined.n_slots], joined.from[1][joined.n_slots]) >= 0)
            joined.of_base[base] = (uint8_t)joined.n_slots++;
    }
    joined.n_alleles = (uint8_t)joined.n_slots;
    if (joined.n_slots < 4 && MAX(other_slot(parts[0]), other_slot(parts[1])) >= 0) {
        for (int base = 0; base < 4; base++)
            joined.of_base[base] = MIN(joined.of_base[base], joined.n_alleles);
        joined.from[0][joined.n_slots] = other_slot(parts[0]);
        joined.from[1][joined.n_slots++] = other_slot(parts[1]);
    }
    return joined;
}

/* The parts may be scaled apart, but both have the homozygote of REF. */
static void join_sample(float *const *logs, const bool *has_data, const joined_slots_t *slots,
                        bool are_calls)
{
    double joined[ANGSFS_GENOTYPES];
    for (int b = 0; b < slots->n_slots; b++)
        for (int a = 0; a <= b; a++) {
            double *value = &joined[genotype_index(a, b)];
            *value = NAN;
            for (int part = 0; part < 2 && isnan(*value); part++) {
                const int x = slots->from[part][a], y = slots->from[part][b];
                if (has_data[part] && x >= 0 && y >= 0)
                    *value = (double)logs[part][genotype_index(x, y)] - (double)logs[part][0];
            }
        }
    angsfs_table_complete(joined, slots->n_slots, are_calls);
    angsfs_table_store(joined, slots->n_slots, logs[0]);
}

static bool is_one_site(const angsfs_record_t *record)
{
    return record->fate == 0 && !record->is_joined && record->end == record->start + 1;
}

/* The first usable record of the same site, or NULL. */
static angsfs_record_t *find_earlier(angsfs_batch_t *batch, const angsfs_record_t *late)
{
    angsfs_record_t *found = NULL;
    for (size_t row = batch->n_records; row-- > 0;) {
        angsfs_record_t *own = &batch->records[row];
        if (own->start != late->start || own->contig != late->contig)
            break;
        found = is_one_site(own) ? own : found;
    }
    return found;
}

static bool adds_samples(const uint8_t *early_ploidies, const uint8_t *late_ploidies, size_t n)
{
    for (size_t d = 0; d < n; d++)
        if (late_ploidies[d] && !early_ploidies[d])
            return true;
    return false;
}

/* GATK can end a reference block on the variant that follows it. */
static void free_last_site(angsfs_record_t *block, const angsfs_record_t *variant)
{
    if (block->contig == variant->contig && block->start < variant->start &&
        block->end == variant->end)
        block->end--;
}

void angsfs_batch_join_next(angsfs_batch_t *batch, size_t n_samples)
{
    angsfs_record_t *late = &batch->records[batch->n_records];
    if (!batch->n_records || !is_one_site(late))
        return;
    if (late->n_alleles > 1)
        free_last_site(late - 1, late);
    angsfs_record_t *early = find_earlier(batch, late);
    if (!early || early->first != late->first)
        return;
    const size_t rows[2] = {(size_t)(early - batch->records), batch->n_records};
    const joined_slots_t slots = join_slots((const angsfs_record_t *[]){early, late});
    const bool adds_alleles =
        slots.n_alleles > early->n_alleles || (other_slot(early) < 0 && other_slot(late) >= 0);
    if (!adds_alleles && !adds_samples(batch->ploidies + rows[0] * n_samples,
                                       batch->ploidies + rows[1] * n_samples, n_samples))
        return; /* a repeat, which is counted as one */

    /* A record without an ALT has only calls, which must not outweigh the other's likelihoods. */
    const bool has_likelihoods = early->has_likelihoods || late->has_likelihoods;
    for (size_t d = 0; d < n_samples; d++) {
        const size_t at[2] = {rows[0] * n_samples + d, rows[1] * n_samples + d};
        float *logs[2];
        bool has_data[2];
        uint8_t ploidy = 0;
        for (int part = 0; part < 2; part++) {
            logs[part] = batch->logs + at[part] * ANGSFS_GENOTYPES;
            has_data[part] = batch->ploidies[at[part]] &&
                             batch->records[rows[part]].has_likelihoods == has_likelihoods;
            ploidy = has_data[part] ? MAX(ploidy, batch->ploidies[at[part]]) : ploidy;
        }
        if (ploidy)
            join_sample(logs, has_data, &slots, !has_likelihoods);
        else
            memset(logs[0], 0, ANGSFS_GENOTYPES * sizeof(float));
        batch->ploidies[at[0]] = ploidy;
        if (batch->depths)
            batch->depths[at[0]] = MAX(batch->depths[at[0]], batch->depths[at[1]]);
    }
    memcpy(early->slots, slots.of_base, sizeof early->slots);
    early->n_alleles = slots.n_alleles;
    early->has_likelihoods = has_likelihoods;
    early->has_ancestral |= late->has_ancestral;
    early->ancestral = MIN(early->ancestral, late->ancestral);
    late->is_joined = true;
}
