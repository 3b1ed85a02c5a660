"""Random numbers that depend only on their site and sample, and so not on blocks or threads."""

import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.integer]


def _mixed(bits: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """The finaliser of SplitMix64 (Steele et al. 2014)."""
    bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9
    bits = (bits ^ bits >> 27) * 0x94D049BB133111EB
    return np.asarray(bits ^ bits >> 31)


def draw_below(ends: Integers, keys: Integers, samples: Integers, seed: int) -> NDArray[np.int64]:
    """Uniform from 0, for arrays that broadcast together. An end of 0 gives 0."""
    streams = _mixed(_mixed(keys.astype(np.uint64)) ^ np.uint64(seed))
    bits = _mixed(streams + samples.astype(np.uint64))
    return np.asarray((bits >> 32) * ends.astype(np.uint64) >> 32, np.int64)
