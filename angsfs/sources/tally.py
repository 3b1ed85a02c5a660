"""The count of what was used and what was dropped, by reason."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from angsfs._kernels import native

Counts = dict[str, dict[str, int]]

# In the order of the counts in csrc/angsfs.h.
NAMES = {
    "reads": (
        *("used", "unmapped", "secondary", "supplementary", "duplicate", "qc_failed"),
        *("improper_pair", "low_mapq", "no_sequence", "no_qualities", "not_unique"),
        *("other_sample", "no_read_group"),
    ),
    "bases": ("used", "ambiguous", "low_baseq", "mate_overlap", "trimmed"),
    "records": (
        *("used", "indel", "mnp", "structural", "unknown_allele", "filtered", "no_likelihoods"),
        *("repeated_position", "outside_regions"),
    ),
    "genotypes": ("used", "low_depth", "high_depth"),
    "sites": (
        *("used", "no_data", "unknown_allele", "triallelic", "few_samples", "low_depth"),
        *("high_depth", "transition", "excess_heterozygotes"),
    ),
}
COLUMNS = {
    pair: column
    for column, pair in enumerate((unit, name) for unit in NAMES for name in NAMES[unit])
}


class Tally:
    def __init__(self, counts: ArrayLike | None = None) -> None:
        self.totals = np.zeros(native.N_COUNTS, np.uint64)
        self.by_sample: NDArray[np.uint64] | None = (
            None  # beside the totals; never changed in place
        )
        self.notes: Counter[str] = Counter()  # of things that drop nothing, but deserve a warning
        self.has_data: NDArray[np.bool_] | None = None  # by sample, where no bases are counted
        if counts is not None:
            self.totals[:] = counts

    def add(self, counts: NDArray[np.uint64]) -> None:
        """One row for all samples, or a row for each."""
        if counts.ndim == 1:
            self.totals += counts
        else:
            self.by_sample = counts if self.by_sample is None else self.by_sample + counts

    def count(self, unit: str, name: str, n: int) -> None:
        self.totals[COLUMNS[unit, name]] += np.uint64(n)

    def add_all(self, other: "Tally") -> None:
        self.add(other.totals)
        self.notes.update(other.notes)
        if other.by_sample is not None:
            self.add(other.by_sample)
        if other.has_data is not None:
            self.note_data(other.has_data)

    def note_data(self, has_data: NDArray[np.bool_]) -> None:
        self.has_data = has_data if self.has_data is None else self.has_data | has_data

    def without_data(self) -> list[int]:
        """The samples that are known to have none."""
        if self.by_sample is not None:
            return np.flatnonzero(self.by_sample[:, COLUMNS["bases", "used"]] == 0).tolist()
        return [] if self.has_data is None else np.flatnonzero(~self.has_data).tolist()

    def copy(self) -> "Tally":
        tally = Tally()
        tally.add_all(self)
        return tally

    def of_samples(self, samples: Sequence[int] | None = None) -> "Tally":
        """What was counted for these samples (by default, for each), or for all."""
        rows = slice(None) if samples is None else list(samples)
        return Tally(self.totals + (0 if self.by_sample is None else self.by_sample[rows].sum(0)))

    def counts(self) -> Counts:
        """Each read, base, record and site is under one reason: the first that applies."""
        totals = iter(self.totals.tolist())
        return {unit: {name: next(totals) for name in names} for unit, names in NAMES.items()}

    def reported(self) -> Counts:
        """Without the units that this kind of input does not have."""
        return {unit: c for unit, c in self.counts().items() if any(c.values()) or unit == "sites"}

    @property
    def clipped_sites(self) -> int:
        return int(self.totals[-1])
