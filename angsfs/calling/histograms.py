"""The files of an `angsd` line that add up over its sites."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from angsfs._kernels import native
from angsfs.angsd.flags import Flag, Flags
from angsfs.calling.caller import Calls
from angsfs.sources.source import LikelihoodBlock, Source

Table = NDArray[np.int64]
Files = dict[str, Callable[[Table], str]]  # by suffix

_MOST_CELLS = 1 << 24

FLAGS = [
    Flag("-doDepth 0|1", "Write histograms of depth."),
    Flag("-maxDepth N", "Their last bin. Default: 100."),
    Flag("-doQsDist 0|1", "Write a histogram of base qualities. Not with -GL 1."),
]


@dataclass(frozen=True)
class Histogram:
    totals: Table
    count: Callable[[Calls, LikelihoodBlock], Table]
    files: Files


def of_line(flags: Flags, source: Source) -> list[Histogram]:
    histograms = []
    if flags.switch("-doDepth"):
        n_rows = len(source.samples) + 1
        deepest = flags.integer("-maxDepth", 100, low=1, high=_MOST_CELLS // n_rows)
        totals = np.zeros((n_rows, deepest + 1), np.int64)
        files: Files = {".depthSample": _sample_text, ".depthGlobal": _global_text}
        histograms.append(Histogram(totals, lambda calls, _: _depths(calls, deepest), files))
    if flags.switch("-doQsDist"):
        if flags.integer("-GL") == 1:  # whose piles hold qualities that MAPQ has capped
            flags.fail("-doQsDist is not supported with -GL 1; give it a line without -GL")
        histograms.append(Histogram(np.zeros(256, np.int64), _qualities, {".qs": _quality_text}))
    return histograms


def _depths(calls: Calls, deepest: int) -> Table:
    """A row for each sample, and a last one for all together."""
    depths = calls.genotypes["depths"].sum(axis=2, dtype=np.int64)
    bins = np.minimum(np.column_stack([depths, depths.sum(axis=1)]), deepest)
    cells = bins + np.arange(bins.shape[1]) * (deepest + 1)
    return np.bincount(cells.ravel(), minlength=bins.shape[1] * (deepest + 1)).reshape(
        -1, deepest + 1
    )


def _sample_text(totals: Table) -> str:
    return "".join(map(_row_text, totals[:-1]))


def _global_text(totals: Table) -> str:
    return _row_text(totals[-1])


def _row_text(row: Table) -> str:
    return "".join(f"{n}\t" for n in row.tolist()) + "\n"


def _qualities(calls: Calls, block: LikelihoodBlock) -> Table:
    assert isinstance(block.likelihoods, native.Piles)
    return native.count_qualities(block.likelihoods, calls.sites, calls.genotypes)


def _quality_text(totals: Table) -> str:
    seen = np.flatnonzero(totals)
    qualities = range(seen[0], seen[-1] + 1) if len(seen) else range(len(totals))
    return "qscore\tcounts\n" + "".join(f"{q}\t{totals[q]}\n" for q in qualities)
