"""Stretches where more reads than usual are poorly mapped, improperly paired or clipped."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from statistics import NormalDist
from typing import Self

import numpy as np
from numpy.typing import NDArray

from angsfs.quality.mask import survey as rows
from angsfs.quality.mask.survey import Bins

Floats = NDArray[np.float64]

_LOCAL_EXCESS = 0.1  # of the reads over a bin, beyond the usual share
# A read whose mate went elsewhere tells of a fault within a fragment's length.
_REACH, _WIDE_EXCESS = 16, 0.03
_READ_LENGTH = 125

# The excess is judged in the square root of the number of reads, where chance gives 0.5.
_CHANCE = 0.5
_CLEAR = 1.45
_LOWER_BARS = np.arange(_CLEAR, 0.6, -0.05)
_WIDESPREAD = 0.1  # of the sites, that must pass the first bar
_MOST_FALSE_SHARE = 0.35  # of what a lower bar masks

_STEPS = 1000
_PLAINLY_UNUSUAL = 0.05  # beyond twice the median

Chunks = Iterable[tuple[Bins, NDArray[np.bool_]]]  # with the bins that count


@dataclass(frozen=True)
class Mapping:
    usual_share: float
    bar: float

    @classmethod
    def of(cls, chunks: Callable[[], Chunks]) -> Self:
        """Where much of the genome is faulty, a few reads are enough to suspect a stretch. So the
        bar is lowered for as long as chance explains little of what passes it."""
        usual, n_sites, n_above = _usual_share(chunks()), 0, np.zeros(len(_LOWER_BARS))
        for bins, is_kept in chunks():
            excess, sites = _wide_excess(bins, usual)[is_kept], bins[rows.COVERED, is_kept]
            n_sites += sites.sum()
            n_above += [sites[excess > bar].sum() for bar in _LOWER_BARS]
        by_chance = np.array([NormalDist(0, _CHANCE).cdf(-bar) for bar in _LOWER_BARS]) * n_sites
        is_sound = np.logical_and.accumulate(by_chance < _MOST_FALSE_SHARE * n_above)
        is_widespread = n_above[0] > _WIDESPREAD * n_sites
        return cls(usual, float(_LOWER_BARS[is_sound & is_widespread].min(initial=_CLEAR)))

    def is_ambiguous(self, bins: Bins) -> NDArray[np.bool_]:
        reads, doubtful = bins[[rows.READS, rows.DOUBTFUL]] / (1 << rows.BIN_BITS)
        is_local = _excess(reads, doubtful, self.usual_share, _LOCAL_EXCESS) > _CLEAR
        return np.asarray(is_local | (_wide_excess(bins, self.usual_share) > self.bar))


def _excess(reads: Floats, doubtful: Floats, usual: float, least: float) -> Floats:
    return np.asarray(
        (np.sqrt(doubtful) - np.sqrt(usual * reads)) * (doubtful > (usual + least) * reads)
    )


def _wide_excess(bins: Bins, usual: float) -> Floats:
    reads, doubtful = rows.nearby_sums(bins, [rows.READS, rows.DOUBTFUL], _REACH) / _READ_LENGTH
    return _excess(reads, doubtful, usual, _WIDE_EXCESS)


def _usual_share(chunks: Chunks) -> float:
    """The mean, without the stretches that are plainly unusual."""
    sites = np.zeros(_STEPS + 1)
    for bins, is_kept in chunks:
        reads, doubtful = rows.nearby_sums(bins, [rows.READS, rows.DOUBTFUL], _REACH)[:, is_kept]
        steps = np.rint(_STEPS * doubtful / np.maximum(reads, 1)).astype(np.int64)
        sites += np.bincount(steps, bins[rows.COVERED, is_kept], _STEPS + 1)
    shares = np.arange(_STEPS + 1) / _STEPS
    median = shares[np.searchsorted(sites.cumsum(), sites.sum() / 2)]
    sites[shares > 2 * median + _PLAINLY_UNUSUAL] = 0
    return float(shares @ sites / max(sites.sum(), 1))
