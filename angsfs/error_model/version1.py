"""Recalibration tables of version 1, which hold counts of mismatches.

None is made any more. This module is imported only when such a file is read.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from angsfs._kernels import native
from angsfs.error_model.error_table import ErrorTable, Floats

CYCLE_BINS = len(native.CYCLE_STARTS)
CYCLE_CLASSES = 2 * CYCLE_BINS  # the bins of first mates and single reads, then of second mates
N_CELLS = native.QUALITIES * CYCLE_CLASSES
SUPPORTS = 12

_BASES = np.arange(4)
_TRANSITIONS = (_BASES[:, None] ^ _BASES) == 2
_TRANSVERSIONS = (_BASES[:, None] ^ _BASES) % 2 == 1


_TRUE, _OBSERVED = np.nonzero(~np.eye(4, dtype=bool))  # the twelve substitutions
# The prior of a factor is worth this many errors. The upper limit lets one odd group with many
# bases stand out among others that agree.
_LEAST_PRIOR, _MOST_PRIOR = 0.5, 200.0
_HIGHEST_RATE = 0.25  # of one substitution, at which a base says nothing


@dataclass(frozen=True, eq=False)
class ErrorCounts:
    """A table's counts. The last two axes are the reference and the observed base, as sequenced."""

    samples: tuple[str, ...]
    cells: NDArray[np.uint16]  # those with a base, rising: quality * CYCLE_CLASSES + cycle class
    by_cell: NDArray[np.uint64]  # (samples, cells, 4, 4)
    by_support: NDArray[np.uint64]  # (samples, SUPPORTS, 4, 4): with 1, 2... other reads
    options: dict[str, Any]
    filter_counts: dict[str, dict[str, int]]


def hidden_variants(by_support: NDArray[np.uint64]) -> NDArray[np.float64]:
    """Estimate the chance that a counted base is a true variant, as (samples, reference, observed).

    A base is counted if its sample's k other reads show the reference. A heterozygote passes that
    test once in 2^k, and an error does not care about k. So mismatches have the rate e + h / 2^k,
    and its slope tells the variants from the errors without a model of the population.
    """
    counts = by_support.astype(np.float64)
    bases = counts.sum(axis=(2, 3))
    passing = 0.5 ** np.arange(1, counts.shape[1] + 1)
    mean_passing = bases @ passing / np.maximum(bases.sum(axis=1), 1)
    hidden = np.zeros((len(counts), 4, 4))
    for kind in (_TRANSITIONS, _TRANSVERSIONS):  # variants favour one, and errors need not
        slopes = _slopes(bases, counts[:, :, kind].sum(axis=2), passing - mean_passing[:, None])
        hidden[:, kind] = (slopes * mean_passing / kind[0].sum())[:, None]
    return hidden


def _slopes(
    bases: NDArray[np.float64], mismatches: NDArray[np.float64], centred: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Fit each sample's slope, shrunk to the cohort's as far as the samples agree."""
    spread = (bases * centred**2).sum(axis=1)
    slopes = np.zeros(len(bases))
    known = spread > 1  # the others have nearly all their bases at one depth
    if not known.any():
        return slopes
    own = (mismatches * centred).sum(axis=1)[known] / spread[known]
    rates = (mismatches.sum(axis=1) + 1)[known] / bases.sum(axis=1)[known]
    weights = spread[known] / rates
    between = 0.0
    if len(own) > 1:  # the variance among samples, beyond that of their estimates
        scatter = weights @ (own - np.average(own, weights=weights)) ** 2 - (len(own) - 1)
        between = max(scatter / (weights.sum() - weights @ weights / weights.sum()), 0)
    pooled = np.average(own, weights=1 / (between + 1 / weights))
    slopes[:] = pooled
    slopes[known] += (own - pooled) * between / (between + 1 / weights)
    return np.maximum(slopes, 0)


class ErrorModel:
    """P(observed | true, quality, cycle), with a row for each counted cell and then each quality.

    The rates start as the reported ones. They are multiplied by a factor for each group of cells,
    from the coarsest grouping to the single cell, first for all samples together and then for each.
    Every factor is shrunk towards 1, so a sparse cell keeps what the larger groups around it say.
    """

    def __init__(self, counts: ErrorCounts) -> None:
        self._counts = counts
        n_cells, spare = len(counts.cells), np.arange(native.QUALITIES)
        self.rows = (n_cells + np.arange(N_CELLS) // CYCLE_CLASSES).astype(np.uint16)
        self.rows[counts.cells] = np.arange(n_cells)
        qualities, cycles = np.divmod(counts.cells.astype(np.int64), CYCLE_CLASSES)
        quality = np.append(qualities, spare)[:, None]
        cycle = np.append(cycles, np.full_like(spare, CYCLE_CLASSES))[:, None]
        row, change = np.indices((len(quality), 12))
        groupings = (0, quality, cycle, change, quality * 12 + change, cycle * 12 + change, row)
        self._groupings = [
            np.broadcast_to(groups, row.shape).ravel() for groups in (*groupings, row * 12 + change)
        ]
        self.hidden = hidden_variants(counts.by_support)
        pooled = sum(map(self._evidence, range(len(counts.samples))), np.zeros((3, row.size)))
        reported = np.broadcast_to(10 ** (-quality / 10) / 3, row.shape).ravel()
        self._pooled = self._refine(reported, pooled)

    def _evidence(self, sample: int) -> Floats:
        """Return the bases, mismatches and expected variants of each row and substitution."""
        counts = np.pad(self._counts.by_cell[sample], ((0, native.QUALITIES), (0, 0), (0, 0)))
        bases = counts.sum(axis=2)[:, _TRUE]
        variants = bases * self.hidden[sample, _TRUE, _OBSERVED]
        return np.stack([bases, counts[:, _TRUE, _OBSERVED], variants]).reshape(3, -1)

    def _refine(self, rates: Floats, evidence: Floats) -> Floats:
        bases, mismatches, variants = evidence
        # Shrinking the finer groups moves the total a little, so the last step restores it.
        for groups in (*self._groupings, self._groupings[0]):
            sums = (np.bincount(groups, part) for part in (bases * rates, mismatches, variants))
            rates = rates * _factors(*sums)[groups]
        return np.minimum(rates, _HIGHEST_RATE)

    def probabilities(self, sample: int) -> Floats:
        """Return a sample's probabilities, as (rows, true base, observed base)."""
        rates = self._pooled
        if len(self._counts.samples) > 1:
            rates = self._refine(rates, self._evidence(sample))
        table = np.zeros((len(rates) // 12, 4, 4))
        table[:, _TRUE, _OBSERVED] = rates.reshape(-1, 12)
        table[:, range(4), range(4)] = 1 - table.sum(axis=2)
        return table


def _factors(
    expected: NDArray[np.number], mismatches: NDArray[np.number], variants: NDArray[np.number]
) -> Floats:
    """A group's mismatches are Poisson with the mean factor * expected + variants. The factors
    have a gamma prior of mean 1, whose variance is what the groups show beyond Poisson noise."""
    factors = np.ones(len(expected))
    seen = expected > 0
    if not seen.any():
        return factors
    m, x, v = (part[seen].astype(np.float64) for part in (expected, mismatches, variants))
    variance = ((x - v - m) ** 2 - x).sum() / (m @ m)
    prior = 1 / np.clip(variance, 1 / _MOST_PRIOR, 1 / _LEAST_PRIOR)
    # The mode of ln(factor) is the positive root of a f^2 + b f - c, here without cancellation.
    a, b, c = (m + prior) * m, (m + prior) * v - (x + prior) * m, prior * v
    root = np.sqrt(b * b + 4 * a * c) + np.abs(b)
    factors[seen] = np.where(b > 0, 2 * c / root, root / (2 * a))
    return factors


class CountedTable(ErrorTable):
    """A table with error rates for each sample, whatever its libraries."""

    words = native.WORDS_CYCLE

    def __init__(self, counts: ErrorCounts) -> None:
        self.counts, self.samples, self.options = counts, counts.samples, counts.options

    @functools.cached_property
    def model(self) -> ErrorModel:
        return ErrorModel(self.counts)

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


def decode(
    header: dict[str, Any], member: Callable[..., NDArray[Any]], most_bases: int
) -> CountedTable:
    """Check and return a file's table. `member` reads an array, given its name, type and shape."""
    samples, n_cells = tuple(header["samples"]), header["cells"]
    cells = member("cells", "<u2", n_cells)
    by_cell = member("by_cell", "<u8", len(samples), n_cells, 4, 4)
    by_support = member("by_support", "<u8", len(samples), SUPPORTS, 4, 4)
    if not (
        (cells[1:] > cells[:-1]).all()
        and cells.max() < N_CELLS
        and 0 < max(by_cell.max(), by_support.max()) < most_bases
        and np.array_equal(by_cell.sum(axis=1), by_support.sum(axis=1))
    ):
        raise ValueError("the parts disagree")
    return CountedTable(
        ErrorCounts(samples, cells, by_cell, by_support, header["options"], dict(header["counts"]))
    )
