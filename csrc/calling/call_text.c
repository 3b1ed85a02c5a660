/* Calls as lines of VCF, of Beagle likelihoods, or of a table of frequencies. */
#include "calling/text_pieces.h"

#define PHRED (-10 / M_LN10)
#define MOST_QUALITY 99999
#define MOST_PL 9999
#define MOST_GQ 99

/* REF and the ALTs. If REF is neither of the call's alleles, both are ALTs. */
typedef struct {
    int n, bases[3];
    int of_call[2]; /* where the call's two alleles are among them */
    char reference;
} vcf_alleles_t;

static vcf_alleles_t order_alleles(const angsfs_call_t *call)
{
    const int a = call->alleles[0], b = call->alleles[1], reference = call->facts.reference;
    if (reference == a || reference == b)
        return (vcf_alleles_t){2, {reference, a ^ b ^ reference}, {reference == b, reference == a},
                               LETTERS[reference]};
    int stand_in = 0; /* for an unknown base: one that the samples do not have */
    while (stand_in == a || stand_in == b)
        stand_in++;
    return (vcf_alleles_t){
        3, {reference < 4 ? reference : stand_in, a, b}, {1, 2}, LETTERS[reference]};
}

/* A value for each ALT, given that of the call's second allele and the total of both. */
static char *put_by_alt(char *out, const vcf_alleles_t *alleles, double second, double total,
                        uint32_t unit)
{
    for (int alt = 1; alt < alleles->n; alt++)
        out = put_real(alt > 1 ? put_char(out, ',') : out,
                       alt == alleles->of_call[1] ? second : total - second, unit);
    return out;
}

static char *put_vcf_sample(char *out, const angsfs_genotype_t *genotype,
                            const vcf_alleles_t *alleles, const angsfs_text_options_t *options)
{
    if (genotype->ploidy == 0)
        return put_text(out, "\t.");
    const bool haploid = genotype->ploidy == 1;
    const float *p = genotype->posterior;
    const int best = best_genotype(genotype, 0);
    const int one = alleles->of_call[best > 0], other = haploid ? one : alleles->of_call[best > 1];
    const bool is_sure = best_genotype(genotype, options->min_posterior) >= 0;
    out = put_char(put_char(out, '\t'), is_sure ? (char)('0' + MIN(one, other)) : '.');
    if (!haploid)
        out = put_char(put_char(out, '/'), is_sure ? (char)('0' + MAX(one, other)) : '.');
    float wrong = p[(best + 1) % 3] + p[(best + 2) % 3];
    out = put_real(put_char(out, ':'),
                   wrong > 1e-10f ? MIN(PHRED * (double)logf(wrong), MOST_GQ) : MOST_GQ, 1);

    float logs[6], top = -HUGE_VALF;
    int n = 0;
    for (int high = 0; high < alleles->n; high++)
        for (int low = haploid ? high : 0; low <= high; low++, n++) {
            int copies = (low == alleles->of_call[1] && !haploid) + (high == alleles->of_call[1]);
            bool is_possible = alleles->n == 2 || low > 0;
            out =
                put_real(put_char(out, n ? ',' : ':'), is_possible ? (double)p[copies] : 0, 10000);
            logs[n] = genotype_log(genotype, alleles->bases[low], alleles->bases[high]);
            top = MAX(top, logs[n]);
        }
    out = put_by_alt(put_char(out, ':'), alleles, (double)(p[1] + 2 * p[2]), genotype->ploidy,
                     10000);
    for (int g = 0; g < n; g++)
        out = put_real(put_char(out, g ? ',' : ':'), MIN(PHRED * (double)(logs[g] - top), MOST_PL),
                       1);
    if (!options->has_depths)
        return out;
    out = put_whole(put_char(out, ':'), depth_of(genotype));
    for (int allele = 0; allele < alleles->n; allele++) {
        bool is_known = allele > 0 || alleles->reference != 'N';
        out = put_whole(put_char(out, allele ? ',' : ':'),
                        is_known ? genotype->depths[alleles->bases[allele]] : 0);
    }
    return out;
}

static size_t count_chromosomes(const angsfs_genotype_t *genotypes, size_t n_samples)
{
    size_t m = 0;
    for (size_t d = 0; d < n_samples; d++)
        m += genotypes[d].ploidy;
    return m;
}

static double quality_of(const angsfs_call_t *call)
{
    return MIN(PHRED * call->log_not_variable, MOST_QUALITY);
}

/* The bounds of the count of one of the call's alleles. */
static char *put_interval(char *out, const angsfs_call_t *call, bool of_second, size_t m,
                          char between)
{
    size_t lower = (size_t)call->count.lower, upper = (size_t)call->count.upper;
    out = put_char(put_whole(out, of_second ? lower : m - upper), between);
    return put_whole(out, of_second ? upper : m - lower);
}

/* With three significant digits. */
static char *put_p_value(char *out, double p)
{
    if (p >= 0.01 || p < 1e-300)
        return put_real(out, p, p >= 0.1 ? 1000 : 10000);
    const double exponent = ceil(-log10(p));
    out = put_real(out, p * pow(10, exponent), 100);
    return put_whole(put_text(out, "e-"), (uint64_t)exponent);
}

static char *put_number(char *out, int kind, double value)
{
    if (kind == ANGSFS_FIELD_P_VALUE)
        return put_p_value(out, value);
    return put_real(value <= -0.0005 ? put_char(out, '-') : out, fabs(value), 1000);
}

static char *put_info_fields(char *out, const angsfs_fields_t *fields, const double *values,
                             const vcf_alleles_t *alleles)
{
    for (size_t i = 0; i < fields->n; i++) {
        if (isnan(values[i]))
            continue;
        out = put_char(put_text(put_char(out, ';'), fields->keys[i]), '=');
        out = fields->kinds[i] == ANGSFS_FIELD_FREQUENCY
                  ? put_by_alt(out, alleles, values[i], 1, 1000000)
                  : put_number(out, fields->kinds[i], values[i]);
    }
    return out;
}

static char *put_vcf(char *out, const angsfs_call_t *call, const angsfs_genotype_t *genotypes,
                     const double *values, const char *filter, const angsfs_text_options_t *options)
{
    const size_t n = options->n_samples, m = count_chromosomes(genotypes, n);
    const vcf_alleles_t alleles = order_alleles(call);
    uint64_t n_called = 0, n_second = 0, depth = 0;
    for (size_t d = 0; d < n; d++) {
        int best = best_genotype(&genotypes[d], options->min_posterior);
        n_called += best < 0 ? 0 : genotypes[d].ploidy;
        n_second += (uint64_t)MAX(best, 0);
        depth += depth_of(&genotypes[d]);
    }
    out = put_char(put_text(out, "\t.\t"), alleles.reference);
    for (int alt = 1; alt < alleles.n; alt++)
        out = put_char(put_char(out, alt > 1 ? ',' : '\t'), LETTERS[alleles.bases[alt]]);
    out = put_real(put_char(out, '\t'), quality_of(call), 100);
    out = put_text(put_char(out, '\t'), filter);
    out = put_by_alt(put_text(out, "\tAF="), &alleles, call->frequency, 1, 1000000);
    out = put_by_alt(put_text(out, ";AC="), &alleles, (double)n_second, (double)n_called, 1);
    out = put_whole(put_text(out, ";AN="), n_called);
    out = put_by_alt(put_text(out, ";EAC="), &alleles, call->count.mean, (double)m, 1000);
    out = put_interval(put_text(out, ";ACI="), call, alleles.of_call[1] > 0, m, ',');
    out = put_real(put_text(out, ";LRT="), call->ratio, 100);
    out = put_whole(put_text(out, ";NS="), (uint64_t)call->n_with_data);
    if (options->has_depths)
        out = put_whole(put_text(out, ";DP="), depth);
    if (call->facts.ancestral < 4)
        out = put_char(put_text(out, ";AA="), LETTERS[call->facts.ancestral]);
    out = put_info_fields(out, &options->fields, values, &alleles);
    out = put_text(put_text(out, "\tGT:GQ:GP:DS:PL"), options->has_depths ? ":DP:AD" : "");
    for (size_t d = 0; d < n; d++)
        out = put_vcf_sample(out, &genotypes[d], &alleles, options);
    return out;
}

/* Which of the call's alleles is the minor one. */
static int minor_of(const angsfs_call_t *call) { return call->frequency <= 0.5; }

static char *put_beagle(char *out, const angsfs_call_t *call, const angsfs_genotype_t *genotypes,
                        size_t n_samples)
{
    const int major = call->alleles[!minor_of(call)], minor = call->alleles[minor_of(call)];
    out = put_whole(put_char(out, '\t'), (uint64_t)major);
    out = put_whole(put_char(out, '\t'), (uint64_t)minor);
    for (const angsfs_genotype_t *genotype = genotypes; genotype < genotypes + n_samples;
         genotype++) {
        double l[3];
        linear_triple(genotype, major, minor, l);
        for (int g = 0; g < 3; g++)
            out = put_real(put_char(out, '\t'), l[g], 1000000);
    }
    return out;
}

static char *put_frequencies(char *out, const angsfs_call_t *call, size_t m)
{
    const int minor = minor_of(call);
    const int bases[] = {call->facts.reference, call->facts.ancestral, call->alleles[!minor],
                         call->alleles[minor]};
    const double mean = call->count.mean;
    for (int i = 0; i < 4; i++)
        out = put_char(put_char(out, '\t'), LETTERS[bases[i]]);
    out = put_real(put_char(out, '\t'), minor ? call->frequency : 1 - call->frequency, 1000000);
    out = put_real(put_char(out, '\t'), minor ? mean : (double)m - mean, 1000);
    out = put_interval(put_char(out, '\t'), call, minor, m, '\t');
    out = put_real(put_char(out, '\t'), quality_of(call), 100);
    out = put_real(put_char(out, '\t'), call->ratio, 100);
    return put_whole(put_char(out, '\t'), (uint64_t)call->n_with_data);
}

static char *put_column_fields(char *out, const angsfs_fields_t *fields, const double *values,
                               const angsfs_call_t *call)
{
    for (size_t i = 0; i < fields->n; i++) {
        out = put_char(out, '\t');
        if (isnan(values[i]))
            out = put_text(out, "NA");
        else if (fields->kinds[i] == ANGSFS_FIELD_FREQUENCY)
            out = put_real(out, minor_of(call) ? values[i] : 1 - values[i], 1000000);
        else
            out = put_number(out, fields->kinds[i], values[i]);
    }
    return out;
}

size_t angsfs_calls_print(const angsfs_call_t *calls, const angsfs_genotype_t *genotypes,
                          size_t n_calls, const char *contig, const int64_t *positions,
                          const angsfs_text_options_t *options, char *text)
{
    char *out = text;
    for (size_t c = 0; c < n_calls; c++, genotypes += options->n_samples) {
        const int format = options->format;
        const double *values = options->fields.values + c * options->fields.n;
        if (format != ANGSFS_TEXT_COUNTS) {
            bool is_marker = format == ANGSFS_TEXT_BEAGLE || format == ANGSFS_TEXT_GL_BEAGLE;
            out = put_char(put_text(out, contig), is_marker ? '_' : '\t');
            out = put_whole(out, (uint64_t)positions[c] + 1);
        }
        if (format == ANGSFS_TEXT_VCF)
            out = put_vcf(out, &calls[c], genotypes, values,
                          options->filters ? options->filters[c] : ".", options);
        else if (format == ANGSFS_TEXT_BEAGLE)
            out = put_beagle(out, &calls[c], genotypes, options->n_samples);
        else if (format == ANGSFS_TEXT_FREQUENCIES)
            out = put_frequencies(out, &calls[c], count_chromosomes(genotypes, options->n_samples));
        else
            out = angsfs_put_angsd(out, &calls[c], genotypes, options);
        if (format == ANGSFS_TEXT_FREQUENCIES)
            out = put_column_fields(out, &options->fields, values, &calls[c]);
        *out++ = '\n';
    }
    return (size_t)(out - text);
}
