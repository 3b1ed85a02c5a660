"""The log-likelihood as a function of the free counts of a spectrum, folded or not."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from angsfs.spectrum import folding
from angsfs.spectrum.site_sums import SiteSums

Vector = NDArray[np.float64]

_SITES_FOR_CURVATURE = 4000
_MOST_THINNING = 16


class OutOfPasses(Exception):
    pass


@dataclass(frozen=True)
class Point:
    """Counts that sum to the number of sites. At the maximum no gradient is above 1."""

    counts: Vector
    log_likelihood: float
    gradient: Vector
    gap: float

    @property
    def em_step(self) -> Vector:
        """The counts that are expected given the data, with these as the prior."""
        return self.counts * self.gradient


class Objective:
    def __init__(
        self, sums: SiteSums, folded: bool, max_passes: int, advance: Callable[[int], object]
    ) -> None:
        self._sums, self._folded = sums, folded
        self._max_passes, self._advance = max_passes, advance
        self.n_sites = sums.n_sites
        self.passes = 0
        self.best: Point | None = None

        # Folding ties each cell to its mirror, which in flat order is as far from the other end.
        cells = np.arange(math.prod(sums.shape))
        self._parameter_of = np.minimum(cells, cells[::-1]) if folded else cells
        self._n_tied = np.bincount(self._parameter_of)
        self.size = len(self._n_tied)

    def _cells(self, counts: Vector) -> Vector:
        return (counts / self._n_tied)[self._parameter_of].reshape(self._sums.shape)

    def spectrum(self, counts: Vector) -> Vector:
        cells = self._cells(counts)
        return folding.fold(cells) if self._folded else cells

    def evaluate(self, counts: Vector) -> Point:
        """One pass over the sites."""
        if self.passes == self._max_passes:
            raise OutOfPasses
        self.passes += 1
        self._advance(1)
        shares = counts / counts.sum()
        log_likelihood, by_cell = self._sums.gradient(self._cells(shares))
        gradient = np.bincount(self._parameter_of, by_cell.ravel()) / self._n_tied / self.n_sites
        gap = max(gradient.max() - 1, 0) * self.n_sites if log_likelihood > -math.inf else math.inf
        point = Point(shares * self.n_sites, log_likelihood, gradient, float(gap))
        if self.best is None or point.log_likelihood >= self.best.log_likelihood:
            self.best = point
        return point

    def curvature(self, counts: Vector, free: NDArray[np.intp]) -> NDArray[np.float64]:
        """Minus the Hessian in some of the counts, from a share of the invariant-looking sites."""
        columns = np.full(self.size, -1, np.int32)
        columns[free] = np.arange(len(free))
        thinning = min(max(self.n_sites // _SITES_FOR_CURVATURE, 1), _MOST_THINNING)
        tied = self._n_tied[free]
        matrix = self._sums.curvature(self._cells(counts), columns[self._parameter_of], thinning)
        return matrix / np.outer(tied, tied)

    def is_maximum(self, point: Point) -> bool:
        return point.gap <= max(0.1, 1e-7 * self.n_sites)
