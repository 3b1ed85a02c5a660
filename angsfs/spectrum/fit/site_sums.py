"""The one way in which a fit sees its data: as sums over the blocks of one or more SAFs."""

import copy
import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from angsfs._io import cluster
from angsfs._io.resources import Workers
from angsfs._kernels import native
from angsfs.genome.regions import Keys
from angsfs.saf.block import Block, concatenate
from angsfs.saf.remote import Part
from angsfs.saf.selection import Sieve
from angsfs.saf.store import BlockStore
from angsfs.spectrum.fit.knots import Knots

if TYPE_CHECKING:
    from distributed import Client, Future

Result = TypeVar("Result")
Array = NDArray[np.float64]
Copies = Callable[[Keys], NDArray[np.uint8]]  # how often each site of a block counts
Task = Iterable[Sequence[Block]]  # of the same sites in each population

_TASKS = 16  # a small number, since each has a gradient or a Hessian of its own
_MOST_BLOCKS_PER_TASK = 16
_ROWS_AT_ONCE = 512
_NEGLIGIBLE = 1e-10  # a tenth of what a SAF itself leaves out


@dataclass(frozen=True)
class _View:
    """What a pass makes of the blocks. It goes to a cluster's workers, so it holds no site."""

    knots: Sequence[Knots] = ()
    copies: Copies | None = None

    def sites(self, blocks: Sequence[Block]) -> native.Sites:
        bands = [block.bands for block in blocks]
        for axis, knots in enumerate(self.knots):
            bands[axis] = knots.coarsen(bands[axis])
        cut = _NEGLIGIBLE**1.5 if self.knots else _NEGLIGIBLE  # at knots, h peaks below 1
        return native.Sites(bands, self.copies(blocks[0].keys) if self.copies else None, cut)

    def gradient(self, spectrum: Array, task: Task) -> Array:
        """Flat, with the log-likelihood after it."""
        cells, part = native.Cells(spectrum), native.Cells(np.zeros(spectrum.shape))
        total = sum(self.sites(blocks).add_sums(cells, part) for blocks in task)
        return np.append(part.array, total)

    def curvature(
        self, counts: Array, columns: NDArray[np.int32], quotas: Array, task: Task
    ) -> Array:
        size = int(columns.max()) + 1
        arguments = native.Cells(counts), columns, native.Cells(quotas)
        part, scratch = np.zeros((size, size)), np.empty((_ROWS_AT_ONCE, size))
        waiting: list[Array] = []
        for blocks in task:
            for rows in self.sites(blocks).scores(*arguments, blocks[0].keys, scratch):
                is_enough = sum(map(len, waiting)) + len(rows) >= _ROWS_AT_ONCE // 2
                waiting.append(rows if is_enough else rows.copy())
                if is_enough:
                    _add_products(waiting, part)
        _add_products(waiting, part)
        return part


def _add_products(waiting: list[Array], total: Array) -> None:
    if waiting:
        rows = np.concatenate(waiting) if len(waiting) > 1 else waiting[0]
        total += rows.T @ rows
        waiting.clear()


def _of_keys(function: Callable[[Keys], Result], task: Task) -> list[Result]:
    return [function(blocks[0].keys) for blocks in task]


def _thin(keeps: Sieve, task: Task) -> list[Block]:
    """One block for each population."""
    chosen = ((blocks, np.flatnonzero(keeps(blocks[0].keys))) for blocks in task)
    rows = [[block.take(sites) for block in blocks] for blocks, sites in chosen]
    return [concatenate(blocks) for blocks in zip(*rows, strict=True)]


class SiteSums:
    """Sums are added up in the order of the sites, whatever the number of threads.

    How the sites are divided into blocks changes only their rounding.
    """

    def __init__(
        self, stores: Sequence[BlockStore], shape: Sequence[int], workers: Workers
    ) -> None:
        self.shape, self.n_sites, self._view = tuple(shape), stores[0].n_sites, _View()
        self._stores, self._workers = stores, workers
        n_blocks = len(stores[0].loaders)
        size = min(max(n_blocks // _TASKS, 1), _MOST_BLOCKS_PER_TASK)
        self._tasks = [range(n_blocks)[start : start + size] for start in range(0, n_blocks, size)]

    def _map(self, function: Callable[[Task], Result]) -> Iterable[Result]:
        def run(task: range) -> Result:
            numbers = self._workers.until_cancelled(task)
            return function([store.loaders[at]() for store in self._stores] for at in numbers)

        return self._workers.map(run, self._tasks)

    def _total(self, function: Callable[[Task], Array]) -> Array:
        return _sum(self._map(function))

    def of_keys(self, function: Callable[[Keys], Result]) -> Iterator[Result]:
        """For each block in order."""
        for results in self._map(functools.partial(_of_keys, function)):
            yield from results

    def thinned(self, keeps: Sieve) -> "SiteSums":
        """Of a copy of a few of the sites, which is on disk if any of these are."""
        stores = [BlockStore((), 0 if s.has_spilled else s.n_bytes_held) for s in self._stores]
        for blocks in self._map(functools.partial(_thin, keeps)):
            for store, block in zip(stores, blocks, strict=True) if len(blocks[0]) else ():
                store.add(block)
        return SiteSums(stores, self.shape, self._workers)

    def at_knots(self, knots: Sequence[Knots]) -> Self:
        """The sums for a spectrum that is given at the knots of each axis."""
        coarse = copy.copy(self)
        coarse._view = replace(self._view, knots=knots)
        coarse.shape = tuple(len(axis.bins) for axis in knots)
        return coarse

    def resampled(self, copies: Copies, n_sites: int) -> Self:
        replicate = copy.copy(self)
        replicate._view, replicate.n_sites = replace(self._view, copies=copies), n_sites
        return replicate

    def gradient(self, spectrum: Array) -> tuple[float, Array]:
        """The sums over sites of ln(spectrum . h) and of h / (spectrum . h)."""
        total = self._total(functools.partial(self._view.gradient, spectrum))
        return float(total[-1]), total[:-1].reshape(self.shape)

    def curvature(self, counts: Array, columns: NDArray[np.int32], n_sampled: int) -> Array:
        """The sum of u u' / (counts . h)^2, where u[c] adds up h in the cells whose column is c.

        It is estimated from at most about `n_sampled` sites, among which rare cells have their say.
        """
        claims = (np.cbrt(counts) + 1) * (columns >= 0).reshape(self.shape)
        quotas = n_sampled * claims / claims.sum()
        return self._total(functools.partial(self._view.curvature, counts, columns, quotas))


def _sum(parts: Iterable[Array]) -> Array:
    return functools.reduce(np.add, parts)


def _run(function: cluster.Shared[Callable[[Task], Result]], part: Part, n_axes: int) -> Result:
    return function.value(zip(*part.blocks[:n_axes], strict=True))


def _thin_part(keeps: Sieve, task: Task) -> Part:
    return Part([[block] if len(block) else [] for block in _thin(keeps, task)])


class RemoteSums(SiteSums):
    """Only sums come back from the workers."""

    def __init__(self, client: "Client", parts: "list[Future[Part]]", shape: Sequence[int]) -> None:
        self.shape, self._view = tuple(shape), _View()
        self._client, self._parts = client, parts
        self.n_sites = sum(self.of_keys(len))

    def _start(self, function: Callable[[Task], Any]) -> "list[Future[Any]]":
        shared = cluster.share(self._client, function)
        return [cluster.submit(self._client, _run, shared, p, len(self.shape)) for p in self._parts]

    def _map(self, function: Callable[[Task], Result]) -> Iterable[Result]:
        return cluster.gather(self._client, self._start(function))

    def thinned(self, keeps: Sieve) -> "SiteSums":
        parts = self._start(functools.partial(_thin_part, keeps))
        return RemoteSums(self._client, parts, self.shape)

    def _total(self, function: Callable[[Task], Array]) -> Array:
        sums = self._start(function)
        while len(sums) > _TASKS:
            groups = (sums[at : at + _TASKS] for at in range(0, len(sums), _TASKS))
            sums = [cluster.submit(self._client, _sum, group) for group in groups]
        return _sum(cluster.gather(self._client, sums))
