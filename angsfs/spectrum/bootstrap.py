"""Resamples stretches of the genome, since neighbouring sites share their history."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from angsfs._errors import InputError, warn
from angsfs.sources.regions import POSITION_MASK
from angsfs.spectrum.site_sums import SiteSums

_FEW_STRETCHES = 20


class Resampler:
    """Users call the stretches blocks; here that word is taken by the blocks of a SAF."""

    def __init__(self, sums: SiteSums, length: int) -> None:
        self._sums = sums
        # For each block of the SAF: its first stretch, and its number of sites in each.
        self._runs: list[tuple[int, NDArray[np.intp]]] = []
        n_stretches, last = 0, -1
        for keys in sums.block_keys():
            starts, sizes = np.unique(keys - (keys & POSITION_MASK) % length, return_counts=True)
            first = n_stretches - int(starts[0] == last)
            self._runs.append((first, sizes))
            n_stretches, last = first + len(sizes), starts[-1]
        self._sizes = np.zeros(n_stretches, np.int64)
        for first, sizes in self._runs:
            self._sizes[first : first + len(sizes)] += sizes
        if n_stretches == 1:
            raise InputError(
                f"all sites lie in one block of {length:,} bases, so there is nothing to "
                "resample; lower --block-size"
            )
        if n_stretches < _FEW_STRETCHES:
            warn(
                f"the bootstrap has only {n_stretches} blocks of {length:,} bases, so its "
                "intervals will be too narrow; lower --block-size, or give more of the genome"
            )

    def replicates(self, n_replicates: int, seed: int) -> Iterator[SiteSums]:
        rng = np.random.default_rng(seed)
        n = len(self._sizes)
        for _ in range(n_replicates):
            yield self._drawn(np.bincount(rng.integers(n, size=n), minlength=n).astype(np.uint8))

    def _drawn(self, draws: NDArray[np.uint8]) -> SiteSums:
        def copies(block: int) -> NDArray[np.uint8]:
            first, sizes = self._runs[block]
            return np.repeat(draws[first : first + len(sizes)], sizes)

        return self._sums.resampled(copies, int(draws @ self._sizes))
