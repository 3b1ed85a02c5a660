"""The spectrum that a smaller sample of the same chromosomes is expected to have."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray


def project(counts: NDArray[np.float64], n_chromosomes: Sequence[int]) -> NDArray[np.float64]:
    """Along the last axes, one for each number; any before them are left alone."""
    for axis, kept in enumerate(n_chromosomes, counts.ndim - len(n_chromosomes)):
        counts = np.moveaxis(counts, axis, -1)
        while (m := counts.shape[-1] - 1) > kept:
            # Leaving out one chromosome at a time needs no binomial coefficient, nor a matrix.
            derived = np.arange(1, m + 1) / m
            counts = counts[..., :-1] * derived[::-1] + counts[..., 1:] * derived
        counts = np.moveaxis(counts, -1, axis)
    return counts
