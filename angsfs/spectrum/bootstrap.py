"""Resamples stretches of the genome, since neighbouring sites share their history."""

import functools
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from angsfs._errors import InputError, warn
from angsfs.sources.regions import POSITION_MASK
from angsfs.spectrum.site_sums import SiteSums

_FEW_STRETCHES = 20


class Resampler:
    """Users call the stretches blocks; here that word is taken by the blocks of a SAF."""

    def __init__(self, sums: SiteSums, length: int | None) -> None:
        """Without a length, the stretches are whole contigs."""
        self._sums = sums
        # For each block of the SAF: its first stretch, and its number of sites in each.
        self._runs: list[tuple[int, NDArray[np.intp]]] = []
        n_stretches, last = 0, -1
        for keys in sums.block_keys():
            offsets = (keys & POSITION_MASK) % (length or POSITION_MASK + 1)
            starts, sizes = np.unique(keys - offsets, return_counts=True)
            first = n_stretches - int(starts[0] == last)
            self._runs.append((first, sizes))
            n_stretches, last = first + len(sizes), starts[-1]
        self._sizes = np.zeros(n_stretches, np.int64)
        for first, sizes in self._runs:
            self._sizes[first : first + len(sizes)] += sizes
        if length is None:
            if n_stretches == 1:
                raise InputError("all sites lie on one contig; resample sites, and not contigs")
            if n_stretches < _FEW_STRETCHES:
                warn(f"with only {n_stretches} contigs to resample, intervals will be too narrow")
        elif n_stretches == 1:
            raise InputError(
                f"all sites lie in one block of {length:,} bases, so there is nothing to "
                "resample; lower --block-size"
            )
        elif n_stretches < _FEW_STRETCHES:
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


def resample_sites(sums: SiteSums, n_replicates: int, seed: int) -> Iterator[SiteSums]:
    """Single sites, as if they were unlinked."""
    rng = np.random.default_rng(seed)
    sizes = np.array([len(keys) for keys in sums.block_keys()])

    def copies(draws: NDArray[np.int64], key: int, block: int) -> NDArray[np.uint8]:
        """Drawn again in each pass, so that nothing is kept for each site."""
        sites = np.random.default_rng([key, block]).integers(sizes[block], size=draws[block])
        return np.bincount(sites, minlength=sizes[block]).astype(np.uint8)

    for _ in range(n_replicates):
        draws, key = rng.multinomial(sums.n_sites, sizes / sums.n_sites), int(rng.integers(2**63))
        yield sums.resampled(functools.partial(copies, draws, key), sums.n_sites)
