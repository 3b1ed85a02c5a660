"""What the -do flags of an `angsd` line ask of each site."""

import math

from angsfs.angsd.flags import Flag, Flags
from angsfs.calling import alleles
from angsfs.calling.caller import EVERY_SITE, Caller
from angsfs.genome.site_table import SiteTable
from angsfs.saf.recursion import Recursion, check_options
from angsfs.samples.inbreeding import read_inbreeding
from angsfs.sources.source import Source
from angsfs.spectrum.prior import load_prior

FROM_LIKELIHOODS, FROM_COUNTS = 3, 8  # bits of -doMaf

FLAGS = [
    Flag("-doSaf 1|2|5", "Write a SAF: 1 by -anc; 2 for inbred samples; 5 of the minor allele."),
    Flag("-indF FILE", "Each sample's inbreeding coefficient, for -doMaf, -doPost and -doSaf 2."),
    Flag("-isHap 0|1", "The SAF's samples are haploid."),
    Flag("-scoreTol X", "It leaves out likelihoods under this share. Default: 1e-9."),
    Flag("-noTrans 0|1", "The SAF drops transitions, and counts only transversions."),
    Flag("-rmTrans 0|1", "The same, and the other files drop sites of A and G, or C and T."),
    Flag("-doMajorMinor N", "By 1 likelihoods, 2 counts, 3 -sites, 4 -ref or 5 -anc."),
    Flag("-doMaf N", "Frequencies; the sum of 1 (that minor allele), 2 (any) and 8 (by counts)."),
    Flag("-minMaf X", "Drop sites with a rarer allele."),
    Flag("-SNP_pval X", "Drop sites whose p-value is larger."),
    Flag("-doPost 1|2|3", "The prior of genotypes: 1 the frequency, 2 flat, or 3 -pest."),
    Flag("-pest FILE", "For -doPost 3: a spectrum."),
]


def estimates_of(flags: Flags) -> int:
    """The bits of -doMaf. A negative value only writes no file."""
    value = flags.integer("-doMaf", 0, low=-math.inf)
    if abs(value) & ~(FROM_LIKELIHOODS | FROM_COUNTS):
        flags.fail(f"-doMaf {value} is not supported; give a sum of 1, 2 and 8")
    return abs(value)


def genotype_columns(flags: Flags) -> int:
    """The same of -doGeno."""
    return abs(flags.integer("-doGeno", 0, low=-63, high=63))


def least_frequency(flags: Flags) -> float:
    return flags.number("-minMaf", 0, low=-1, high=0.5)


def omits_transitions(flags: Flags) -> bool:
    """Of the SAF."""
    return flags.switch("-noTrans") | flags.switch("-rmTrans")


def keeps_only_snps(flags: Flags) -> bool:
    """By a test, or by a list of their alleles."""
    is_listed = flags.integer("-doMajorMinor", 0) == alleles.BY_TABLE
    return is_listed or flags.number("-SNP_pval", 1) != 1 or least_frequency(flags) > 0


def check_needs(flags: Flags) -> None:
    """Each flag that is on needs all that follow it."""
    saf = flags.choice("-doSaf", {"0": 0, "1": 1, "2": 2, "5": 5}, 0)
    rule, post = flags.integer("-doMajorMinor", 0, high=5), flags.integer("-doPost", 0, high=3)
    glf = flags.integer("-doGlf", 0, high=4)
    if saf and post != 3:
        flags.refuse(
            "with -doSaf is not supported; give the spectrum to `realSFS saf2theta`", "-pest"
        )
    is_reads, estimates = "-b" in flags or "-i" in flags, estimates_of(flags)
    counts = {name: flags.integer(name, 0) for name in ("-doDepth", "-doQsDist", "-dumpCounts")}
    has_rows = bool(glf) or any(counts.values())
    has = {
        "-GL": "-GL" in flags or not is_reads,
        "-doMajorMinor": rule or any(name in flags for name in ("-vcf-pl", "-vcf-gl", "-glf3")),
        "-doMaf": estimates,
        "-doMaf 1 or 2": estimates & FROM_LIKELIHOODS,
        "-doCounts 1 on reads": flags.switch("-doCounts") and is_reads,
        "-doSaf": saf,
        "-doPost": post,
        "-doPost 3": post == 3,
    } | {name: name in flags for name in ("-anc", "-ref", "-sites", "-pest")}
    needs = {
        f"-doSaf {saf}": {
            0: [],
            1: ["-GL", "-anc"],
            2: ["-GL", "-anc", "-doMaf"],
            5: ["-GL", "-doMajorMinor"],
        }[saf],
        f"-doMajorMinor {rule}": [
            [],
            ["-GL"],
            ["-doCounts 1 on reads"],
            ["-sites"],
            ["-GL", "-ref"],
            ["-GL", "-anc"],
        ][rule],
        f"-doMaf{' 8' * (estimates >= FROM_COUNTS)}": (
            ["-GL"] * bool(estimates & FROM_LIKELIHOODS)
            + ["-doMajorMinor"] * bool(estimates)
            + ["-doCounts 1 on reads"] * (estimates >= FROM_COUNTS)
        ),
        f"-doGlf {glf}": ["-GL"] * bool(glf) + ["-doMajorMinor"] * (glf in (2, 3)),
        f"-doPost {post}": [
            [],
            ["-doMaf 1 or 2"],
            ["-GL", "-doMajorMinor"],
            ["-GL", "-doMajorMinor", "-pest"],
        ][post],
        "-doGeno": ["-doPost"] * bool(genotype_columns(flags)),
        "-rmTrans": ["-doMajorMinor"] * (flags.switch("-rmTrans") and has_rows),
    } | {name: ["-doCounts 1 on reads"] for name, value in counts.items() if value}
    of_options = {
        "-doMaf": ("-minMaf",),
        "-doMaf 1 or 2": ("-SNP_pval",) + ("-indF",) * (saf != 2),
        "-doSaf": ("-scoreTol",) + ("-isHap",) * flags.switch("-isHap"),
        "-doPost 3": ("-pest",),
        "-doCounts 1 on reads": ("-maxDepth", "-geno_minDepth", "-geno_maxDepth"),
    }
    needs |= {name: [need] for need, names in of_options.items() for name in names if name in flags}
    for name, wanted in needs.items():
        if lacking := [need for need in wanted if not has[need]]:
            flags.fail(f"{name} needs {' and '.join(lacking)}")


def make_recursion(flags: Flags, source: Source) -> Recursion:
    own = source._copy()
    own.alleles, own.polarised = "anchored", True  # the format cannot say otherwise
    own.ploidy = (1,) * len(own.ploidy) if flags.switch("-isHap") else own.ploidy
    if omits_transitions(flags):
        own.site_filters = {**own.site_filters, "no_transitions": True}
    inbreeding = flags.path("-indF") if flags.integer("-doSaf", 0) == 2 else None
    options = check_options(epsilon=flags.number("-scoreTol", 1e-9), keep_triallelic=True)
    groups = {own.name: range(len(own.samples))}
    return Recursion(own, groups, options, inbreeding or 0.0, progress=True)


def make_caller(flags: Flags, source: Source, table: SiteTable | None) -> Caller:
    threshold = flags.number("-SNP_pval", 1)
    if threshold > 1:  # a bound on the test's statistic
        threshold = math.erfc(math.sqrt(threshold / 2))
    post = flags.integer("-doPost", 0) * bool(genotype_columns(flags))
    spectrum = None
    if path := flags.path("-pest"):
        spectrum = load_prior(path, (sum(source.ploidy) + 1,), source.name).fold()
    if post and min(source.ploidy) < 2:
        flags.fail("-doGeno has no form for haploids; use `angsfs call`")
    return Caller(
        *(source, "major-minor", ("none", "frequency", "flat", "spectrum")[post]),
        *(EVERY_SITE if threshold == 1 else max(threshold, 1e-300), spectrum),
        read_inbreeding(flags.path("-indF") or 0.0, source),
        fill_facts=alleles.allele_filler(_rule(flags), source, table, flags.text("-sites")),
        estimates=estimates_of(flags) & FROM_LIKELIHOODS,
        least_frequency=least_frequency(flags),
    )


def _rule(flags: Flags) -> int:
    is_vcf = "-vcf-pl" in flags or "-vcf-gl" in flags
    return flags.integer("-doMajorMinor", 0) or (alleles.BY_REFERENCE if is_vcf else 0)
