"""How deep the cohort's sites are."""

import math

import numpy as np
from numpy.typing import NDArray

from angsfs._kernels import native
from angsfs.sources.blocks import LikelihoodBlock
from angsfs.sources.consumer import Consumer

Histogram = NDArray[np.int64]

_DEEPEST = 1 << 20


class CohortDepths(Consumer[LikelihoodBlock, Histogram]):
    """Counts the sites by their bases in all samples together."""

    def empty(self) -> Histogram:
        return np.zeros(1, np.int64)

    def consume(self, block: LikelihoodBlock, control: native.Control) -> Histogram:
        depths = block.piles.count_by_base(block.start, block.end).sum(axis=1, dtype=np.int64)
        return np.bincount(np.minimum(depths, _DEEPEST))

    def add(self, total: Histogram, later: Histogram) -> Histogram:
        longer, shorter = (total, later) if len(total) >= len(later) else (later, total)
        longer[: len(shorter)] += shorter
        return longer


def usual_depth_limit(histogram: Histogram) -> int:
    """Collapsed repeats are a few of the sites but many of the bases, and lie above this."""
    covered = histogram[1:].cumsum()
    median = 1 + int(np.searchsorted(covered, covered[-1] / 2))
    return int(median + max(median / 2, 3 * math.sqrt(median)))
