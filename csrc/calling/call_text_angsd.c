/* Calls as lines of ANGSD's text files, trailing tabs included. */
#include <stdio.h>

#include "calling/text_pieces.h"

enum { P_VALUES = 4, REFERENCE = 8, ANCESTRAL = 16, ALL_WITH_DATA = 32, GIVEN_FREQUENCY = 64 };
enum { GENO_ALLELES = 1, GENO_NUMBER = 2, GENO_LETTERS = 4, GENO_ALL = 8, GENO_BEST = 16 };
enum { BCF_FREQUENCY = 1, BCF_GENOTYPES = 2, BCF_POSTERIORS = 4, BCF_DEPTHS = 8, BCF_ALL = 16 };

/* A tab, and a number with six decimals. */
static char *put_fixed(char *out, double value)
{
    uint64_t scaled = (uint64_t)(fabs(value) * 1e6 + 0.5);
    out = put_char(out, '\t');
    out = put_whole(value < 0 && scaled ? put_char(out, '-') : out, scaled / 1000000);
    put_whole(out, 1000000 + scaled % 1000000);
    return put_char(out, '.') + 6;
}

static char *put_base(char *out, int base) { return put_char(put_char(out, '\t'), LETTERS[base]); }

static char *put_p_value(char *out, double ratio)
{
    return out + sprintf(out, "\t%e", exp(log_p_value(ratio)));
}

static uint64_t count_samples(const angsfs_call_t *call, const angsfs_genotype_t *genotypes,
                              const angsfs_text_options_t *options, bool all_with_data)
{
    uint64_t n_informative = 0;
    for (size_t d = 0; d < options->n_samples; d++)
        n_informative += tells_pair_apart(&genotypes[d], call);
    return all_with_data ? (uint64_t)call->n_with_data : n_informative;
}

static char *put_mafs(char *out, const angsfs_call_t *call, const angsfs_genotype_t *genotypes,
                      const angsfs_text_options_t *options)
{
    const int columns = options->columns;
    if (columns & REFERENCE)
        out = put_base(out, call->facts.reference);
    if (columns & ANCESTRAL)
        out = put_base(out, call->facts.ancestral);
    if (columns & ANGSFS_KNOWN_MINOR)
        out = put_fixed(out, call->frequency);
    if (columns & ANGSFS_UNKNOWN_MINOR)
        out = put_fixed(out, call->unknown_frequency);
    if (columns & GIVEN_FREQUENCY)
        out = put_fixed(out, (double)call->facts.frequency);
    if (columns & P_VALUES && columns & ANGSFS_KNOWN_MINOR)
        out = put_p_value(out, call->ratio);
    if (columns & P_VALUES && columns & ANGSFS_UNKNOWN_MINOR)
        out = put_p_value(out, call->unknown_ratio);
    return put_whole(put_char(out, '\t'),
                     count_samples(call, genotypes, options, columns & ALL_WITH_DATA));
}

static char *put_geno(char *out, const angsfs_call_t *call, const angsfs_genotype_t *genotype,
                      const angsfs_text_options_t *options)
{
    const int best = genotype->ploidy ? best_genotype(genotype, 0) : -1;
    if (options->columns & GENO_NUMBER)
        out = best < 0 ? put_text(out, "\t-1") : put_whole(put_char(out, '\t'), (uint64_t)best);
    if (options->columns & GENO_LETTERS)
        out = put_char(put_base(out, best < 0 ? 4 : call->alleles[best > 1]),
                       LETTERS[best < 0 ? 4 : call->alleles[best > 0]]);
    if (options->columns & GENO_BEST)
        out = best < 0 ? put_text(out, "\t0.0") : put_fixed(out, (double)genotype->posterior[best]);
    for (int g = 0; g < 3 && options->columns & GENO_ALL; g++)
        out = put_fixed(out, (double)genotype->posterior[g]);
    return out;
}

static char *put_counts(char *out, const angsfs_genotype_t *genotypes,
                        const angsfs_text_options_t *options)
{
    uint64_t totals[4] = {0};
    for (size_t d = 0; d < options->n_samples; d++) {
        if (options->columns == 2)
            out = put_char(put_whole(out, depth_of(&genotypes[d])), '\t');
        for (int base = 0; base < 4; base++) {
            totals[base] += genotypes[d].depths[base];
            if (options->columns == 4)
                out = put_char(put_whole(out, genotypes[d].depths[base]), '\t');
        }
    }
    for (int base = 0; base < 4 && options->columns == 3; base++)
        out = put_whole(base ? put_char(out, '\t') : out, totals[base]);
    return out;
}

static char *put_bcf_sample(char *out, const angsfs_call_t *call, const angsfs_genotype_t *genotype,
                            int columns)
{
    static const char *const CALLS[] = {"./.:", "0/0:", "0/1:", "1/1:"};
    if (columns & BCF_GENOTYPES)
        out = put_text(out, CALLS[genotype->ploidy ? 1 + best_genotype(genotype, 0) : 0]);
    if (columns & BCF_DEPTHS)
        out = put_char(put_whole(out, depth_of(genotype)), ':');
    const int a = call->alleles[0], b = call->alleles[1];
    const float logs[3] = {genotype_log(genotype, a, a), genotype_log(genotype, a, b),
                           genotype_log(genotype, b, b)};
    double costs[3]; /* in powers of ten, against the best of all ten genotypes */
    for (int g = 0; g < 3; g++) {
        costs[g] = MIN(-(double)logs[g] / M_LN10, 1e5);
        out = put_real(costs[g] >= 5e-7 ? put_char(out, '-') : out, costs[g], 1000000);
        out = put_char(out, g < 2 ? ',' : ':');
    }
    for (int g = 0; g < 3; g++)
        out = put_real(g ? put_char(out, ',') : out, 10 * costs[g], 1);
    for (int g = 0; g < 3 && columns & BCF_POSTERIORS; g++)
        out = put_real(put_char(out, g ? ',' : ':'), (double)genotype->posterior[g], 1000000);
    return out;
}

/* As VCF, with the major allele for REF. */
static char *put_bcf(char *out, const angsfs_call_t *call, const angsfs_genotype_t *genotypes,
                     const angsfs_text_options_t *options)
{
    const int columns = options->columns;
    uint64_t depth = 0;
    for (size_t d = 0; d < options->n_samples; d++)
        depth += depth_of(&genotypes[d]);
    out = put_base(put_base(put_text(out, "\t."), call->alleles[0]), call->alleles[1]);
    out = put_whole(put_text(out, "\t.\tPASS\tNS="),
                    count_samples(call, genotypes, options, columns & BCF_ALL));
    if (columns & BCF_DEPTHS)
        out = put_whole(put_text(out, ";DP="), depth);
    if (columns & BCF_FREQUENCY)
        out = put_real(put_text(out, ";AF="), call->frequency, 1000000);
    out = put_text(out, columns & BCF_GENOTYPES ? "\tGT:" : "\t");
    out = put_text(out, columns & BCF_DEPTHS ? "DP:GL:PL" : "GL:PL");
    out = put_text(out, columns & BCF_POSTERIORS ? ":GP" : "");
    for (size_t d = 0; d < options->n_samples; d++)
        out = put_bcf_sample(put_char(out, '\t'), call, &genotypes[d], columns);
    return out;
}

char *angsfs_put_angsd(char *out, const angsfs_call_t *call, const angsfs_genotype_t *genotypes,
                       const angsfs_text_options_t *options)
{
    const int format = options->format, major = call->alleles[0], minor = call->alleles[1];
    if (format == ANGSFS_TEXT_MAFS || format == ANGSFS_TEXT_ALLELES ||
        (format == ANGSFS_TEXT_GENO && options->columns & GENO_ALLELES))
        out = put_base(put_base(out, major), minor);
    if (format == ANGSFS_TEXT_MAFS)
        return put_mafs(out, call, genotypes, options);
    if (format == ANGSFS_TEXT_BCF)
        return put_bcf(out, call, genotypes, options);
    if (format == ANGSFS_TEXT_COUNTS)
        return put_counts(out, genotypes, options);
    if (format == ANGSFS_TEXT_GL_BEAGLE)
        out = put_text(out, (char[]){'\t', (char)('0' + major), '\t', (char)('0' + minor), 0});
    uint64_t depth = 0;
    for (const angsfs_genotype_t *genotype = genotypes; genotype < genotypes + options->n_samples;
         genotype++) {
        depth += depth_of(genotype);
        if (format == ANGSFS_TEXT_GENO)
            out = put_geno(out, call, genotype, options);
        for (int g = 0; g < ANGSFS_GENOTYPES && format == ANGSFS_TEXT_GLF; g++)
            out = put_fixed(out, (double)genotype->logs[g]);
        if (format == ANGSFS_TEXT_GL_BEAGLE) {
            double l[3];
            linear_triple(genotype, major, minor, l);
            out = put_fixed(put_fixed(put_fixed(out, l[0]), l[1]), l[2]);
        }
    }
    return format == ANGSFS_TEXT_GENO    ? put_char(out, '\t')
           : format == ANGSFS_TEXT_DEPTH ? put_whole(put_char(out, '\t'), depth)
                                         : out;
}
