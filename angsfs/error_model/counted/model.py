"""From counts to P(observed | true, quality, cycle).

The rates start as the reported ones. They are multiplied by a factor for each group of cells, from
the coarsest grouping to the single cell, first for all samples together and then for each. Every
factor is shrunk towards 1, so a sparse cell keeps what the larger groups around it say.
"""

import numpy as np
from numpy.typing import NDArray

from angsfs._kernels import native
from angsfs.error_model.counted.counts import CYCLE_CLASSES, N_CELLS, ErrorCounts
from angsfs.error_model.counted.hidden import hidden_variants

Floats = NDArray[np.float64]

_TRUE, _OBSERVED = np.nonzero(~np.eye(4, dtype=bool))  # the twelve substitutions
# The prior of a factor is worth this many errors. The upper limit lets one odd group with many
# bases stand out among others that agree.
_LEAST_PRIOR, _MOST_PRIOR = 0.5, 200.0
_HIGHEST_RATE = 0.25  # of one substitution, at which a base says nothing


class ErrorModel:
    """It has a row for each cell with counts, and then one a quality for all other cycles."""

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
        """For each row and substitution: the bases, the mismatches, and the expected variants."""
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
        """(rows, true base, observed base)."""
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
