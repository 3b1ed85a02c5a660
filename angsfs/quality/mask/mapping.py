"""Stretches where more reads than usual are poorly mapped, improperly paired or clipped."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from angsfs.quality.mask import survey as rows
from angsfs.quality.mask.survey import Bins

# Bins on each side, the bases that count as one read there, and the least share beyond the usual.
# A read whose mate went elsewhere tells of a fault within a fragment's length, hence the second.
_SCALES = ((0, 32, 0.1), (16, 125, 0.02))
_ERRORS = 1.45  # in the square root of the number of reads, where chance gives 0.5
_STEPS = 1000
_PLAINLY_UNUSUAL = 0.05  # beyond twice the median


def usual_share(chunks: Iterable[tuple[Bins, NDArray[np.bool_]]]) -> float:
    """The mean over the marked bins, without those that are plainly unusual."""
    sites = np.zeros(_STEPS + 1)
    for bins, is_kept in chunks:
        reads, doubtful = rows.nearby_sums(bins, [rows.READS, rows.DOUBTFUL], _SCALES[1][0])[
            :, is_kept
        ]
        steps = np.rint(_STEPS * doubtful / np.maximum(reads, 1)).astype(np.int64)
        sites += np.bincount(steps, bins[rows.COVERED, is_kept], _STEPS + 1)
    shares = np.arange(_STEPS + 1) / _STEPS
    median = shares[np.searchsorted(sites.cumsum(), sites.sum() / 2)]
    sites[shares > 2 * median + _PLAINLY_UNUSUAL] = 0
    return float(shares @ sites / max(sites.sum(), 1))


def is_ambiguous(bins: Bins, usual: float) -> NDArray[np.bool_]:
    found = np.zeros(bins.shape[1], bool)
    for reach, read_length, excess in _SCALES:
        reads, doubtful = rows.nearby_sums(bins, [rows.READS, rows.DOUBTFUL], reach) / read_length
        is_clear = np.sqrt(doubtful) - np.sqrt(usual * reads) > _ERRORS
        found |= is_clear & (doubtful > (usual + excess) * reads)
    return found
