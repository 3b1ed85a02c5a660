"""The count of what was used and what was dropped, by reason."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from angsfs._kernels import native

Counts = dict[str, dict[str, int]]

# In the order of the counts in csrc/angsfs.h.
_NAMES = {
    "reads": (
        "used",
        "unmapped",
        "secondary",
        "supplementary",
        "duplicate",
        "qc_failed",
        "improper_pair",
        "low_mapq",
        "no_sequence",
        "no_qualities",
    ),
    "bases": ("used", "ambiguous", "low_baseq", "mate_overlap"),
    "sites": ("used", "no_data", "unknown_allele", "triallelic"),
}


class Tally:
    def __init__(self, counts: NDArray[np.uint64] | None = None) -> None:
        self._totals = np.zeros(native.N_COUNTS, np.uint64) if counts is None else counts
        self._by_sample: NDArray[np.uint64] | None = None

    def add(self, counts: NDArray[np.uint64]) -> None:
        """One row for all samples, or a row for each."""
        if counts.ndim == 1:
            self._totals += counts
        else:
            self._by_sample = counts if self._by_sample is None else self._by_sample + counts

    def add_all(self, other: "Tally") -> None:
        self.add(other._totals)
        if other._by_sample is not None:
            self.add(other._by_sample)

    def of_samples(self, samples: Sequence[int]) -> "Tally":
        """What was counted for these samples, or for all."""
        own = 0 if self._by_sample is None else self._by_sample[list(samples)].sum(axis=0)
        return Tally(self._totals + own)

    def counts(self) -> Counts:
        """Each read, base and site is under one reason: the first that applies."""
        totals = iter(self._totals.tolist())
        return {unit: {name: next(totals) for name in names} for unit, names in _NAMES.items()}

    @property
    def clipped_sites(self) -> int:
        return int(self._totals[-1])
