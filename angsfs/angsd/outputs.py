"""The files of an `angsd` line that have a row for each site."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from angsfs.angsd import analysis
from angsfs.angsd.flags import Flag, Flags
from angsfs.calling import alleles
from angsfs.calling.caller import Calls
from angsfs.calling.output import format_calls
from angsfs.sources.source import Source

# The formats of csrc/calling.h.
_MAFS, _GENO, _GLF, _BEAGLE, _ALLELES, _DEPTH, _COUNTS = range(3, 10)
_BINARY_GENO = 32

FLAGS = [
    Flag("-doGlf 1|2|3|4", "Write likelihoods: ten binary, Beagle, three binary, or ten as text."),
    Flag("-doGeno N", "Write genotypes; the sum of 1, 2, 4, 8 and 16, or 32. Needs -doPost."),
    Flag("-postCutoff X", "A less probable genotype is missing. Default: 0.333333."),
    Flag("-geno_minDepth N", "So is one with fewer bases."),
    Flag("-geno_maxDepth N", "And one with more."),
    Flag("-dumpCounts 1|2|3|4", "Write depths: in all, by sample, by base, or by both."),
]


@dataclass(frozen=True)
class SiteFile:
    suffix: str
    header: str
    render: Callable[[Calls], bytes]


def site_files(flags: Flags, source: Source) -> list[SiteFile]:
    samples, estimates = range(len(source.samples)), flags.integer("-doMaf", 0, low=-math.inf)

    def text(suffix: str, header: list[str], format: int, columns: int = 0) -> SiteFile:
        line = "\t".join(header) + "\n" * bool(header)
        return SiteFile(suffix, line, lambda calls: format_calls(calls, source, format, 0, columns))

    files = []
    if estimates > 0:
        has_p_values = "-SNP_pval" in flags
        chosen = {"ref": 8 * ("-ref" in flags), "anc": 16 * ("-anc" in flags)}
        chosen |= {"knownEM": estimates & 1, "unknownEM": estimates & 2}
        chosen |= {"phat": 64 * bool(estimates & analysis.FROM_COUNTS)}
        chosen |= {
            "pK-EM": 4 * (has_p_values and estimates & 1),
            "pu-EM": 2 * (estimates & 2) * has_p_values,
        }
        is_counted = bool(flags.integer("-doSaf", 0) or analysis.genotype_columns(flags))
        is_counted |= estimates == analysis.FROM_COUNTS
        columns = sum(set(chosen.values())) + 32 * is_counted
        names = ["chromo", "position", "major", "minor", *filter(chosen.get, chosen), "nInd"]
        files.append(text(".mafs.gz", names, _MAFS, columns))
    beagle = ["marker", "allele1", "allele2", *(f"Ind{n}" for n in samples for _ in range(3))]
    files += {
        0: [],
        1: [SiteFile(".glf.gz", "", lambda calls: calls.genotypes["logs"].astype("<f8").tobytes())],
        2: [text(".beagle.gz", beagle, _BEAGLE)],
        3: [SiteFile(".glf.gz", "", _triples), text(".glf.pos.gz", [], _ALLELES)],
        4: [text(".glf.gz", [], _GLF)],
    }[flags.integer("-doGlf", 0, high=4)]
    if not analysis.genotype_columns(flags):
        flags.refuse("needs -doGeno", "-postCutoff", "-geno_minDepth", "-geno_maxDepth")
    elif flags.integer("-doGeno", 0, low=-math.inf) > 0:
        files.append(_genotypes(flags, source))
    if kind := flags.integer("-dumpCounts", 0, high=4):
        files.append(text(".pos.gz", ["chr", "pos", "totDepth"], _DEPTH))
    if kind > 1:
        names = {
            2: [*(f"ind{n}TotDepth" for n in samples), ""],
            3: [f"tot{base}" for base in "ACGT"],
            4: [*(f"ind{n}_{base}" for n in samples for base in "ACGT"), ""],
        }[kind]
        files.append(text(".counts.gz", names, _COUNTS, kind))
    return files


def _triples(calls: Calls) -> bytes:
    return alleles.triples(calls).astype("<f8").tobytes()


def _genotypes(flags: Flags, source: Source) -> SiteFile:
    columns = flags.integer("-doGeno", 0)

    def render(calls: Calls) -> bytes:
        if columns & _BINARY_GENO:
            return calls.genotypes["posterior"].astype("<f8").tobytes()
        return format_calls(calls, source, _GENO, 0, columns)

    return SiteFile(".geno.gz", "", render)
