"""-doIBS: a single base of each sample, and the matrices of pairs."""

import math

import numpy as np

from angsfs._exceptions import warn
from angsfs.angsd.flags import Flag, Flags
from angsfs.angsd.snps.single_reads import Matrix, PairSummer, PairSums, SingleReads
from angsfs.angsd.snps.site_tables import SiteFile, Summary
from angsfs.calling.caller import CalledSites
from angsfs.calling.selection import Bound, Measure
from angsfs.sources.blocks import LETTERS, UNKNOWN_BASE

FLAGS = [
    Flag("-doIBS 1|2", "Write a base of each sample: 1 any read's, or 2 the commonest."),
    Flag("-makeMatrix 0|1", "Write the share of those that differ, for each pair."),
    Flag("-doCov 0|1", "Write their covariance. Needs -doMajorMinor."),
    Flag("-minMinor N", "Drop sites where fewer of them are of the minor allele."),
    Flag("-minFreq X", "Drop sites where a smaller share of them is."),
    Flag("-maxMis N", "Drop sites where more samples have no read."),
    Flag("-output01 0|1", "Without -doMajorMinor: 1 for the major allele, 0 for others."),
    Flag("-seed N", "Of the draws."),
]


def mode_of(flags: Flags) -> int:
    """A negative value only writes no rows."""
    return flags.integer("-doIBS", 0, low=-2, high=2)


def _of_pair(flags: Flags) -> bool:
    return flags.integer("-doMajorMinor", 0) > 0


def steps(flags: Flags) -> list[Measure | Bound]:
    seed = flags.integer("-seed", 0, low=-math.inf) % 2**63
    if not mode_of(flags):
        return []
    found: list[Measure | Bound] = [SingleReads(abs(mode_of(flags)) == 2, _of_pair(flags), seed)]
    if (most := flags.count("-maxMis", -1, -1, math.inf)) >= 0:
        found.append(Bound("few_samples", "n_without_reads", high=most))
    if least := flags.count("-minMinor", 0, 0, math.inf):
        found.append(Bound("rare", "n_drawn_minor", least))
    if share := flags.number("-minFreq", 0, high=1):
        found.append(Bound("rare", "drawn_frequency", share))
    return found


def site_files(flags: Flags, n_samples: int) -> list[SiteFile]:
    if mode_of(flags) <= 0:
        return []
    of_pair, as_numbers = _of_pair(flags), flags.switch("-output01")
    # The shorter words end in a NUL, which is taken out of the rows.
    words = np.array(["0\t", "1\t", "", "", "-1\t"], "S3")
    if not (of_pair or as_numbers):
        words = np.array([f"{letter}\t" for letter in LETTERS], "S3")

    def render(calls: CalledSites) -> bytes:
        lines: list[bytes] = []
        for contig, own in calls.by_contig():
            drawn, major = own.values["drawn"], own.values["drawn_major"][:, None]
            if as_numbers and not of_pair:
                drawn = np.where(drawn == UNKNOWN_BASE, drawn, drawn == major)
            alleles = LETTERS[own.sites["alleles"] if of_pair else major]
            cells = np.hstack([np.char.add(alleles, "\t").astype("S3"), words[drawn]])
            rows = cells.view(f"S{3 * cells.shape[1]}").ravel().tolist()
            line = contig.replace("%", "%%").encode() + b"\t%d\t%s\n"
            lines += map(line.__mod__, zip((own.positions + 1).tolist(), rows, strict=True))
        return b"".join(lines).replace(b"\0", b"")

    names = ["chr", "pos", "major", *(["minor"] if of_pair else [])]
    names += [f"ind{number}" for number in range(n_samples)]
    return [SiteFile(".ibs.gz", "\t".join(names) + "\n", render)]


def matrices(flags: Flags, n_samples: int) -> list[Summary[PairSums]]:
    files = {}
    if flags.switch("-makeMatrix"):
        files[".ibsMat"] = lambda sums: _matrix_text(sums.distances(), "distance")
    if flags.switch("-doCov"):
        files[".covMat"] = lambda sums: _matrix_text(sums.covariance(), "covariance")
    return [Summary(PairSummer(n_samples), files)] if files else []


def _matrix_text(matrix: Matrix, name: str) -> str:
    if n_pairs := np.triu(np.isnan(matrix), 1).sum():
        warn(f"{n_pairs:,} pairs of samples share no usable site, so their {name} is nan")
    return ("%f\t" * len(matrix) + "\n") * len(matrix) % tuple(matrix.ravel().tolist())
