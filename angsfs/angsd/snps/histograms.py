"""Histograms of depth and base quality at the called sites."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from angsfs._kernels import native
from angsfs.calling.calling import CalledBlock
from angsfs.sources.consumer import Consumer

Histogram = NDArray[np.int64]


@dataclass(frozen=True)
class Depths(Consumer[CalledBlock, Histogram]):
    """A row for each sample, and a last one for all together. The last bin has all deeper sites."""

    n_samples: int
    deepest: int

    def empty(self) -> Histogram:
        return np.zeros((self.n_samples + 1, self.deepest + 1), np.int64)

    def consume(self, block: CalledBlock, control: native.Control) -> Histogram:
        depths = block.calls.genotypes["depths"].sum(axis=2, dtype=np.int64)
        bins = np.minimum(np.column_stack([depths, depths.sum(axis=1)]), self.deepest)
        n_rows, n_bins = self.n_samples + 1, self.deepest + 1
        cells = bins + np.arange(n_rows) * n_bins
        return np.bincount(cells.ravel(), minlength=n_rows * n_bins).reshape(n_rows, n_bins)

    def add(self, total: Histogram, later: Histogram) -> Histogram:
        return np.asarray(np.add(total, later, out=total))


class Qualities(Consumer[CalledBlock, Histogram]):
    def empty(self) -> Histogram:
        return np.zeros(256, np.int64)

    def consume(self, block: CalledBlock, control: native.Control) -> Histogram:
        return native.count_qualities(block.block.piles, block.calls.sites, block.calls.genotypes)

    def add(self, total: Histogram, later: Histogram) -> Histogram:
        return total + later
