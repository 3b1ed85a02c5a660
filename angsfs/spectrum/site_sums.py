"""The one way in which a fit sees its data: as sums over the blocks of a SAF."""

from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from angsfs._kernels import native
from angsfs._resources import Workers
from angsfs.saf.saf import Saf
from angsfs.saf.store import Loader

Result = TypeVar("Result")

_BLOCKS_PER_TASK = 4


class SiteSums:
    """Blocks are added up in their order, so results do not depend on the number of threads."""

    def __init__(self, saf: Saf, workers: Workers) -> None:
        self.name = saf._header.name
        self.shape = (saf.n_chromosomes + 1,)
        self.n_sites = len(saf)
        self._workers = workers
        loaders = saf._load().loaders
        size = min(max(len(loaders) // 8, 1), _BLOCKS_PER_TASK)
        self._tasks = [loaders[start : start + size] for start in range(0, len(loaders), size)]

    def _map(self, function: Callable[[Iterator[native.Bands]], Result]) -> Iterator[Result]:
        def run(task: list[Loader]) -> Result:
            return function(load().bands for load in task)

        return self._workers.map(run, self._tasks)

    def gradient(self, spectrum: NDArray[np.float64]) -> tuple[float, NDArray[np.float64]]:
        """The sums over sites of ln(spectrum . h) and of h / (spectrum . h)."""
        total, gradient = 0.0, np.zeros(self.shape)
        for results in self._map(lambda task: [bands.fit_sums(spectrum) for bands in task]):
            for log_likelihood, part in results:
                total += log_likelihood
                gradient += part
        return total, gradient

    def curvature(
        self, spectrum: NDArray[np.float64], columns: NDArray[np.int32], thinning: int
    ) -> NDArray[np.float64]:
        """The sum of u u' / (spectrum . h)^2, where u[c] adds up the bins whose column is c."""
        size = int(columns.max()) + 1

        def add_up(task: Iterator[native.Bands]) -> NDArray[np.float64]:
            upper = np.zeros((size, size))
            for bands in task:
                bands.add_curvature(spectrum, columns, thinning, upper)
            return upper

        total = np.zeros((size, size))
        for upper in self._map(add_up):
            total += upper
        return total + np.triu(total, 1).T
