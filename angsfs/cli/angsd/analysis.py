"""What the -do flags of an `angsd` line ask of each site."""

import math

import numpy as np
from numpy.typing import NDArray

from angsfs._kernels import native
from angsfs.calling.caller import EVERY_SITE, UNKNOWN_BASE, Caller, Calls
from angsfs.calling.prior import load_prior
from angsfs.cli.angsd import alleles
from angsfs.cli.angsd.flags import Flag, Flags
from angsfs.saf.recursion import Recursion, check_options
from angsfs.sources.site_table import SiteTable
from angsfs.sources.source import LikelihoodBlock, Source

FLAGS = [
    Flag("-doSaf 1|2|5", "Write a SAF: 1 by -anc; 2 for inbred samples; 5 of the minor allele."),
    Flag("-indF FILE", "For -doSaf 2: each sample's inbreeding coefficient."),
    Flag("-isHap 0|1", "The SAF's samples are haploid."),
    Flag("-scoreTol X", "It leaves out likelihoods under this share. Default: 1e-9."),
    Flag("-doMajorMinor N", "By 1 likelihoods, 2 counts, 3 -sites, 4 -ref or 5 -anc."),
    Flag("-doMaf 1|2|3", "Frequencies: of 1 that minor allele, 2 an unknown one, or 3 both."),
    Flag("-minMaf X", "Drop sites with a rarer allele."),
    Flag("-SNP_pval X", "Drop sites whose p-value is larger."),
    Flag("-doPost 1|2|3", "The prior of genotypes: 1 the frequency, 2 flat, or 3 -pest."),
    Flag("-pest FILE", "For -doPost 3: a spectrum."),
]


def check_needs(flags: Flags) -> None:
    """Each flag that is on needs all that follow it."""
    saf = flags.choice("-doSaf", {"0": 0, "1": 1, "2": 2, "5": 5}, 0)
    rule, post = flags.integer("-doMajorMinor", 0, high=5), flags.integer("-doPost", 0, high=3)
    glf = flags.integer("-doGlf", 0, high=4)
    if saf and post != 3:
        flags.refuse(
            "with -doSaf is not supported; give the spectrum to `realSFS saf2theta`", "-pest"
        )
    is_reads = "-b" in flags or "-i" in flags
    has = {
        "-GL": "-GL" in flags or not is_reads,
        "-doMajorMinor": rule or any(name in flags for name in ("-vcf-pl", "-vcf-gl", "-glf3")),
        "-doMaf": flags.integer("-doMaf", 0, low=-3, high=3),
        "-doCounts 1 on reads": flags.switch("-doCounts") and is_reads,
        "-doSaf": saf,
        "-doSaf 2": saf == 2,
        "-doPost": post,
        "-doPost 3": post == 3,
        "-doGeno": flags.integer("-doGeno", 0),
        "-doDepth": flags.switch("-doDepth"),
    } | {name: name in flags for name in ("-anc", "-ref", "-sites", "-pest")}
    needs = {
        f"-doSaf {saf}": {
            0: [],
            1: ["-GL", "-anc"],
            2: ["-anc", "-doMaf"],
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
        "-doMaf": ["-GL", "-doMajorMinor"] * bool(has["-doMaf"]),
        f"-doGlf {glf}": ["-GL"] * bool(glf) + ["-doMajorMinor"] * (glf in (2, 3)),
        f"-doPost {post}": [
            [],
            ["-doMaf"],
            ["-GL", "-doMajorMinor"],
            ["-GL", "-doMajorMinor", "-pest"],
        ][post],
        "-doGeno": ["-doPost"] * bool(has["-doGeno"]),
        "-doDepth": ["-doCounts 1 on reads"] * bool(has["-doDepth"]),
        "-dumpCounts": ["-doCounts 1 on reads"] * bool(flags.integer("-dumpCounts", 0)),
    }
    of_options = {
        "-doMaf": ("-minMaf", "-SNP_pval"),
        "-doSaf": ("-scoreTol",) + ("-isHap",) * flags.switch("-isHap"),
        "-doSaf 2": ("-indF",),
        "-doPost 3": ("-pest",),
        "-doDepth": ("-maxDepth",),
        "-doCounts 1 on reads": ("-geno_minDepth", "-geno_maxDepth"),
    }
    needs |= {name: [need] for need, names in of_options.items() for name in names if name in flags}
    for name, wanted in needs.items():
        if lacking := [need for need in wanted if not has[need]]:
            flags.fail(f"{name} needs {' and '.join(lacking)}")


def make_recursion(flags: Flags, source: Source) -> Recursion:
    own = source._copy()
    own.alleles, own.polarised = "anchored", True  # the format cannot say otherwise
    own.ploidy = (1,) * len(own.ploidy) if flags.switch("-isHap") else own.ploidy
    options = check_options(epsilon=flags.number("-scoreTol", 1e-9), keep_triallelic=True)
    groups = {own.name: range(len(own.samples))}
    return Recursion(own, groups, options, flags.path("-indF") or 0.0, progress=True)


def make_caller(flags: Flags, source: Source, table: SiteTable | None) -> Caller:
    threshold = flags.number("-SNP_pval", 1)
    if threshold > 1:  # a bound on the test's statistic
        threshold = math.erfc(math.sqrt(threshold / 2))
    post = flags.integer("-doPost", 0) * bool(flags.integer("-doGeno", 0))
    spectrum = None
    if path := flags.path("-pest"):
        spectrum = load_prior(path, (sum(source.ploidy) + 1,), source.name).fold()
    if post and min(source.ploidy) < 2:
        flags.fail("-doGeno has no form for haploids; use `angsfs call`")
    return Caller(
        *(source, "major-minor", ("none", "frequency", "flat", "spectrum")[post]),
        *(EVERY_SITE if threshold == 1 else max(threshold, 1e-300), spectrum, None),
        fill_facts=alleles.allele_filler(_rule(flags), source, table, flags.text("-sites")),
        estimates=abs(flags.integer("-doMaf", 0, low=-3)),
        least_frequency=flags.number("-minMaf", 0, low=-1, high=0.5),
    )


def _rule(flags: Flags) -> int:
    is_vcf = "-vcf-pl" in flags or "-vcf-gl" in flags
    return flags.integer("-doMajorMinor", 0) or (alleles.BY_REFERENCE if is_vcf else 0)


def with_known_bases(flags: Flags, calls: Calls) -> Calls:
    """A site that lacks the base which its SAF or its major allele needs is in no file."""
    facts, saf, rule = calls.sites["facts"], flags.integer("-doSaf", 0), _rule(flags)
    kept = np.ones(len(facts), bool)
    if saf in (1, 2) or rule == alleles.BY_ANCESTOR:
        kept &= facts["ancestral"] != UNKNOWN_BASE
    if flags.integer("-doMajorMinor", 0) == alleles.BY_REFERENCE:
        kept &= facts["reference"] != UNKNOWN_BASE
    if saf == 2:
        kept &= (calls.sites["alleles"] == facts["ancestral"][:, None]).any(axis=1)
    return (
        calls if kept.all() else Calls(calls.keys[kept], calls.sites[kept], calls.genotypes[kept])
    )


def with_genotypes_called(flags: Flags, calls: Calls) -> Calls:
    """Under -doGeno, -minInd counts the called samples, for every file."""
    if not flags.integer("-doGeno", 0):
        return calls
    least, most = (flags.integer(name, -1, low=-1) for name in ("-geno_minDepth", "-geno_maxDepth"))
    genotypes, depths = calls.genotypes, calls.genotypes["depths"].sum(axis=2)
    if flags.integer("-doPost", 0) == 1:  # which would call a sample from the prior alone
        genotypes["posterior"][~genotypes["logs"].any(axis=2)] = 1 / 3
    cutoff = max(flags.number("-postCutoff", 0, high=1), 1 / 3 + 1e-6)
    is_called = (genotypes["posterior"].max(axis=2) >= cutoff) & (depths >= least)
    is_called &= (depths <= most) | (most < 0)
    genotypes["ploidy"][~is_called] = 0
    n_called = is_called.sum(axis=1)
    if not flags.integer("-doSaf", 0):  # which has its own count for nInd
        calls.sites["n_with_data"] = n_called
    kept = n_called >= max(flags.count("-minInd", 1, -1, math.inf), 1)
    return Calls(calls.keys[kept], calls.sites[kept], genotypes[kept])


def saf_codes(mode: int, calls: Calls, block: LikelihoodBlock) -> NDArray[np.uint8]:
    """Only the called sites; and but for -doSaf 1, only their two alleles."""
    sites, codes = (
        calls.sites["site"] - block.start,
        np.full(block.end - block.start, native.SKIPPED, np.uint8),
    )
    if mode == 1:
        codes[sites] = block.codes()[sites]
    else:
        major, minor = calls.sites["alleles"].T
        anchors = major if mode == 5 else calls.sites["facts"]["ancestral"]
        codes[sites] = anchors | 0xF0 ^ 16 << major ^ 16 << minor
    return codes
