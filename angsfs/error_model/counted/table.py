"""Counted errors with the rates that follow from them."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from angsfs._exceptions import warn
from angsfs._kernels import native
from angsfs.error_model.counted.counts import CYCLE_CLASSES, ErrorCounts
from angsfs.error_model.counted.model import ErrorModel
from angsfs.error_model.error_table import ErrorTable, Floats


class CountedTable(ErrorTable):
    """It has rates for each sample, whatever its libraries."""

    words = native.WORDS_CYCLE

    def __init__(self, counts: ErrorCounts) -> None:
        self.counts, self.samples, self.options = counts, counts.samples, counts.options

    @functools.cached_property
    def model(self) -> ErrorModel:
        return ErrorModel(self.counts)

    def refuse(self, message: str) -> None:
        """The release that made such tables allowed it."""
        warn(message)

    def terms(self, sample: str, libraries: Sequence[str]) -> native.ErrorTerms:
        rows = np.tile(self.model.rows, (len(libraries), 1))
        return native.ErrorTerms(rows, self.model.probabilities(self.samples.index(sample)))

    def _totals(self, groups: NDArray[np.integer], n_groups: int) -> Floats:
        qualities = (self.counts.cells // CYCLE_CLASSES).astype(np.float64)
        totals = []
        for sample, counts in enumerate(self.counts.by_cell):
            bases = counts.sum(axis=2).astype(np.float64)
            right = self.model.probabilities(sample)[: len(bases), range(4), range(4)]
            n = bases.sum(axis=1)
            by_cell = n, n * 10 ** (-qualities / 10), (bases * (1 - right)).sum(axis=1)
            totals.append([np.bincount(groups, part, n_groups) for part in by_cell])
        return np.array(totals)

    def by_quality(self) -> Floats:
        return self._totals(self.counts.cells // CYCLE_CLASSES, native.QUALITIES)

    def by_cycle(self) -> tuple[Sequence[int], Floats]:
        totals = self._totals(self.counts.cells % CYCLE_CLASSES, CYCLE_CLASSES)
        return native.CYCLE_STARTS, totals.sum(axis=0).reshape(3, 2, -1)

    def stored(self) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
        counts = self.counts
        header = {"version": 1, "samples": counts.samples, "cells": len(counts.cells)}
        header |= {"options": counts.options, "counts": counts.filter_counts}
        return header, {
            "cells": counts.cells.astype("<u2"),
            "by_cell": counts.by_cell.astype("<u8", copy=False),
            "by_support": counts.by_support.astype("<u8", copy=False),
        }
