"""Resamples stretches of the genome, since neighbouring sites share their history."""

import functools
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from angsfs._exceptions import InputError, warn
from angsfs._messages import phrase
from angsfs.genome.regions import POSITION_MASK, Keys
from angsfs.spectrum.fit.site_sums import SiteSums

_FEW_STRETCHES = 20


class Resampler:
    """Users call the stretches blocks; here that word is taken by the blocks of a SAF."""

    def __init__(self, sums: SiteSums, length: int | None) -> None:
        """Without a length, the stretches are whole contigs."""
        starts, _, self._drawn = sums.stretches(length or POSITION_MASK + 1)
        self._n_stretches = n_stretches = len(starts)
        if length is None:
            if n_stretches == 1:
                raise InputError("all sites lie on one contig; resample sites, and not contigs")
            if n_stretches < _FEW_STRETCHES:
                warn(f"with only {n_stretches} contigs to resample, intervals will be too narrow")
        elif n_stretches == 1:
            raise InputError(
                f"all sites lie in one block of {length:,} bases, so there is nothing to "
                "resample; " + phrase("lower {block_size}")
            )
        elif n_stretches < _FEW_STRETCHES:
            warn(
                f"the bootstrap has only {n_stretches} blocks of {length:,} bases, so its "
                "intervals will be too narrow; "
                + phrase("lower {block_size}", "give more of the genome")
            )

    def replicates(self, n_replicates: int, seed: int) -> Iterator[SiteSums]:
        rng = np.random.default_rng(seed)
        n = self._n_stretches
        for _ in range(n_replicates):
            yield self._drawn(np.bincount(rng.integers(n, size=n), minlength=n).astype(np.uint8))


def resample_sites(sums: SiteSums, n_replicates: int, seed: int) -> Iterator[SiteSums]:
    """Single sites, as if they were unlinked."""
    rng = np.random.default_rng(seed)
    firsts, sizes = np.array(list(sums.of_keys(lambda keys: (keys[0], len(keys))))).T

    def copies(draws: NDArray[np.int64], salt: int, keys: Keys) -> NDArray[np.uint8]:
        """Drawn again in each pass, so that nothing is kept for each site."""
        block = int(np.searchsorted(firsts, keys[0]))
        sites = np.random.default_rng([salt, block]).integers(len(keys), size=draws[block])
        return np.bincount(sites, minlength=len(keys)).astype(np.uint8)

    for _ in range(n_replicates):
        draws, salt = rng.multinomial(sums.n_sites, sizes / sums.n_sites), int(rng.integers(2**63))
        yield sums.resampled(functools.partial(copies, draws, salt), sums.n_sites)
