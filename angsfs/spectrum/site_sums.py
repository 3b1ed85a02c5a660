"""The one way in which a fit sees its data: as sums over the blocks of one or more SAFs."""

import copy
from collections.abc import Callable, Iterator, Sequence
from typing import Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from angsfs._kernels import native
from angsfs._resources import Workers
from angsfs.saf.store import BlockStore
from angsfs.spectrum.knots import Knots

Result = TypeVar("Result")

_TASKS = 16  # a small number, since each has a gradient or a Hessian of its own
_MOST_BLOCKS_PER_TASK = 16
_ROWS_AT_ONCE = 512
_NEGLIGIBLE = 1e-10  # a tenth of what a SAF itself leaves out


class SiteSums:
    """Blocks are added up in their order, so results do not depend on the number of threads."""

    def __init__(
        self, stores: Sequence[BlockStore], shape: Sequence[int], workers: Workers
    ) -> None:
        self.shape = tuple(shape)
        self.n_sites = stores[0].n_sites
        self._stores, self._workers = stores, workers
        self._knots: Sequence[Knots] = ()
        self._copies: Callable[[int], NDArray[np.uint8]] | None = None
        n_blocks = len(stores[0].loaders)
        size = min(max(n_blocks // _TASKS, 1), _MOST_BLOCKS_PER_TASK)
        self._tasks = [range(n_blocks)[start : start + size] for start in range(0, n_blocks, size)]

    def block_keys(self) -> Iterator[NDArray[np.int64]]:
        return (block.keys for block in self._stores[0])

    def at_knots(self, knots: Sequence[Knots]) -> Self:
        """The sums for a spectrum that is given at the knots of each axis."""
        coarse = copy.copy(self)
        coarse._knots, coarse.shape = knots, tuple(len(axis.bins) for axis in knots)
        return coarse

    def resampled(self, copies: Callable[[int], NDArray[np.uint8]], n_sites: int) -> Self:
        """`copies` says, for the number of a block, how often each of its sites counts."""
        replicate = copy.copy(self)
        replicate._copies, replicate.n_sites = copies, n_sites
        return replicate

    def _load(self, number: int) -> native.Sites:
        bands = [store.loaders[number]().bands for store in self._stores]
        for axis, knots in enumerate(self._knots):
            bands[axis] = knots.coarsen(bands[axis])
        cut = _NEGLIGIBLE**1.5 if self._knots else _NEGLIGIBLE  # at knots, h peaks below 1
        return native.Sites(bands, self._copies(number) if self._copies else None, cut)

    def _map(self, function: Callable[[Iterator[native.Sites]], Result]) -> Iterator[Result]:
        def run(task: range) -> Result:
            return function(map(self._load, self._workers.until_cancelled(task)))

        return self._workers.map(run, self._tasks)

    def gradient(self, spectrum: NDArray[np.float64]) -> tuple[float, NDArray[np.float64]]:
        """The sums over sites of ln(spectrum . h) and of h / (spectrum . h)."""
        cells = native.Cells(spectrum)

        def add_up(task: Iterator[native.Sites]) -> tuple[float, NDArray[np.float64]]:
            part = native.Cells(np.zeros(self.shape))
            return sum(sites.add_sums(cells, part) for sites in task), part.array

        total, gradient = 0.0, np.zeros(self.shape)
        for log_likelihood, part in self._map(add_up):
            total += log_likelihood
            gradient += part
        return total, gradient

    def curvature(
        self, counts: NDArray[np.float64], columns: NDArray[np.int32], n_sampled: int
    ) -> NDArray[np.float64]:
        """The sum of u u' / (counts . h)^2, where u[c] adds up h in the cells whose column is c.

        It is estimated from at most about `n_sampled` sites, among which rare cells have their say.
        """
        size = int(columns.max()) + 1
        cells = native.Cells(counts)
        claims = (np.cbrt(counts) + 1) * (columns >= 0).reshape(self.shape)
        quotas = native.Cells(n_sampled * claims / claims.sum())

        def add_up(task: Iterator[native.Sites]) -> NDArray[np.float64]:
            part, scratch = np.zeros((size, size)), np.empty((_ROWS_AT_ONCE, size))
            waiting: list[NDArray[np.float64]] = []
            for sites in task:
                for rows in sites.scores(cells, columns, quotas, scratch):
                    waiting.append(rows.copy())
                    if sum(map(len, waiting)) >= _ROWS_AT_ONCE:
                        _add_products(waiting, part)
            _add_products(waiting, part)
            return part

        total = np.zeros((size, size))
        for part in self._map(add_up):
            total += part
        return total


def _add_products(waiting: list[NDArray[np.float64]], total: NDArray[np.float64]) -> None:
    if waiting:
        rows = np.concatenate(waiting)
        total += rows.T @ rows
        waiting.clear()
