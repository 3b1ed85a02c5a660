"""What an `angsd` line should know: flags that do nothing, and results that are not ANGSD's."""

from collections.abc import Mapping

from angsfs._exceptions import note, warn
from angsfs.angsd import analysis
from angsfs.angsd.flags import Flags
from angsfs.angsd.snps import ibs, snp_tests

_MOST_SNPS, _FEW_SITES = 0.4, 1000


def note_idle_flags(flags: Flags) -> None:
    if "-hetbias_pval" in flags and not analysis.genotype_columns(flags):
        warn("-hetbias_pval drops no site without -doGeno, here or in ANGSD")
    if flags.integer("-maxDepth") is not None and not flags.switch("-doDepth"):
        warn("-maxDepth is only the last bin of -doDepth; -setMaxDepth drops deep sites")
    if flags.switch("-noTrans") and not (flags.integer("-doSaf", 0) or flags.switch("-rmTrans")):
        warn("-noTrans affects only a SAF; -rmTrans drops transitions from the other files")


def note_differences(flags: Flags) -> None:
    """Those of docs/angsd.md that a flag brings about, and that can change a result by much."""
    saf = flags.integer("-doSaf", 0)
    differences = {
        "-setMinDepthInd makes a shallower sample missing; without -doCounts 1, ANGSD's only sets "
        "who counts for -minInd": "-setMinDepthInd" in flags and not flags.switch("-doCounts"),
        "-trim5 and -trim3 trim those ends of every read; ANGSD's trim the 5' end of forward and "
        "of reverse reads": flags.integer("-trim5", 0) or flags.integer("-trim3", 0),
        "the SAF drops transitions and keeps every invariant site, where ANGSD's does not": saf
        and (flags.switch("-noTrans") or flags.switch("-rmTrans")),
        "-doSaf 2 stores likelihoods; ANGSD's stores posteriors": saf == 2,
        "-doMaf 2 can differ from ANGSD's where samples lack data; with -doMaf 3, ANGSD's "
        "-SNP_pval barely filters": analysis.estimates_of(flags) & 2,
        "with -indF, frequencies are the most likely ones, which ANGSD's are not": "-indF" in flags,
        "the tests of Hardy-Weinberg reach the maximum; ANGSD's stop short, most of all in F": (
            snp_tests.hwe_mode(flags) or "-HWE_pval_F" in flags
        ),
        "-rmTriallelic keeps some sound sites whose major allele is A, which ANGSD drops": (
            "-rmTriallelic" in flags
        ),
        "-output01 writes 1 for the major allele, where ANGSD writes only 0": (
            ibs.mode_of(flags) and flags.switch("-output01") and "-doMajorMinor" not in flags
        ),
        "unflagged indels are skipped, and unlisted bases are unlikely; in ANGSD they are SNPs, "
        "and impossible": "-vcf-pl" in flags or "-vcf-gl" in flags,
    }
    for text, applies in differences.items():
        if applies:
            note(text)


def review_snps(flags: Flags, sites: Mapping[str, int]) -> None:
    """Where the major allele is a FASTA's, a fixed difference from that passes for a SNP."""
    fasta = {4: "-ref", 5: "-anc"}.get(flags.integer("-doMajorMinor", 0))
    is_tested = flags.number("-SNP_pval", 1) != 1 and "-sites" not in flags
    n_tested = sites["used"] + sites.get("not_variable", 0)
    if fasta and is_tested and sites["used"] > max(_MOST_SNPS * n_tested, _FEW_SITES):
        warn(
            f"{sites['used'] / n_tested:.0%} of the sites differ from {fasta}; check that it is in "
            "the coordinates of the reads"
        )
