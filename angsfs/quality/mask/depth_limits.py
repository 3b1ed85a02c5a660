"""The usual depth of a cohort, and the limits beyond which a stretch is masked.

Depth is the mean over the covered sites nearby, so the edge of a target or a RAD locus does not
look shallow. Its spread is taken in square roots, in which chance alone gives at most 0.5.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from angsfs.quality.mask import survey as rows
from angsfs.quality.mask.survey import Bins

Floats = NDArray[np.float64]

_STEP = 0.01  # of the histogram, in ln depth
DEPTHS: Floats = np.exp(_STEP * np.arange(1600))
_STEPS_PER_CLASS = 50
_WINDOW_BITS = 14 - rows.BIN_BITS

# How many errors the limits lie from the mode: of the spread that chance could give, and of the
# rest. The lower limit is the nearer, since shallow sites say little and have lost reads.
_ERRORS_BELOW, _ERRORS_ABOVE = (2.6, 1.3), (3.1, 1.9)
_NARROWEST = 0.7, 1.35  # of the limits, over the mode
_LOWEST = 0.1
_PATCHY_SHARE, _ERRORS_OF_TARGETS = 0.25, 2.9
_BINS_OF_A_READ = 6  # that share their evidence of depth
_MOST_EVIDENCE = 12.0  # of so many


@dataclass(frozen=True)
class Scale:
    reach: int  # bins on each side
    by_chance: float  # the most spread that chance gives

    def depths(self, bins: Bins) -> Floats:
        covered, bases = rows.nearby_sums(bins, [rows.COVERED, rows.BASES], self.reach)
        return np.asarray(bases / np.maximum(covered, 1))


# About a read; and a kilobase, over which a loss of reads shows even in a shallow cohort.
SCALES = Scale(2, 0.5), Scale(16, 0.25)


class DepthHistogram:
    def __init__(self) -> None:
        self.sites = np.zeros(len(DEPTHS))
        self._windows_by_class = np.zeros(len(DEPTHS) // _STEPS_PER_CLASS)
        self._n_windows = 0

    def add(self, bins: Bins, depths: Floats) -> None:
        steps = np.rint(np.log(np.clip(depths, 1, DEPTHS[-1])) / _STEP).astype(np.int64)
        self.sites += np.bincount(steps, bins[rows.COVERED], len(DEPTHS))
        windows = np.cumsum(np.diff(bins[rows.NUMBER] >> _WINDOW_BITS, prepend=-1) != 0)
        seen = np.zeros((windows.max(initial=0) + 1, len(self._windows_by_class)), bool)
        seen[windows, steps // _STEPS_PER_CLASS] = True
        self._windows_by_class += seen.sum(axis=0)
        self._n_windows += len(seen) - 1

    def is_patchy(self) -> bool:
        """Whether the reads are of separate targets, as in capture and RAD data."""
        is_near = np.abs(np.log(DEPTHS / self.peak())) < math.log(3)
        return bool(self.sites[is_near].sum() < _PATCHY_SHARE * self._n_windows * (1 << 14))

    def peak(self) -> float:
        """Where most bases are, so that stray reads do not outweigh the targets of a capture.
        It must be found all over the genome, which the depth of an organelle is not."""
        bell = np.exp(-((np.arange(-45, 46) / 15) ** 2) / 2)
        density = np.convolve(self.sites * DEPTHS, bell, "same")
        enough = min(30, self._n_windows / 4, self._windows_by_class.max())
        is_widespread = np.repeat(self._windows_by_class >= enough, _STEPS_PER_CLASS)
        return float(DEPTHS[np.argmax(density * is_widespread)])


@dataclass(frozen=True)
class DepthLimits:
    scale: Scale
    mode: float
    spread: float
    low: float
    high: float

    @classmethod
    def of(cls, scale: Scale, histogram: DepthHistogram) -> Self:
        """A normal curve is fitted to the middle of the peak, whatever lies further out."""
        if histogram.is_patchy():
            return cls._of_targets(scale, histogram)
        roots, peak = np.sqrt(DEPTHS), math.sqrt(histogram.peak())
        centre, spread = peak, max(scale.by_chance, 0.1 * peak)
        for _ in range(30):
            weights = histogram.sites * (np.abs(roots - centre) <= 2 * spread)
            if not weights.any():
                break
            centre = float(np.clip(np.average(roots, weights=weights), 0.75 * peak, 1.1 * peak))
            # Cutting a normal curve at two of its errors leaves 0.88 of its spread.
            spread = math.sqrt(np.average((roots - centre) ** 2, weights=weights)) / 0.88
            spread = min(max(spread, scale.by_chance / 2), max(scale.by_chance, 0.3 * centre))
        by_chance = min(spread, scale.by_chance)
        beyond = math.sqrt(spread**2 - by_chance**2)
        below, above = (
            math.hypot(a * by_chance, b * beyond) for a, b in (_ERRORS_BELOW, _ERRORS_ABOVE)
        )
        mode = centre**2
        low = min(max(centre - below, 0) ** 2, _NARROWEST[0] * mode)
        high = max((centre + above) ** 2, _NARROWEST[1] * mode)
        return cls(scale, mode, spread, max(low, _LOWEST * mode), high)

    @classmethod
    def _of_targets(cls, scale: Scale, histogram: DepthHistogram) -> Self:
        """Targets differ many times over by their nature, so the curve is fitted to logarithms,
        and to bases, among which stray reads are few. The sites' curve lies a variance lower."""
        logs, peak = np.log(DEPTHS), histogram.peak()
        by_chance = 2 * scale.by_chance / math.sqrt(peak)
        centre, spread = math.log(peak), max(by_chance, 0.3)
        for _ in range(30):
            weights = histogram.sites * DEPTHS * (np.abs(logs - centre) <= 2 * spread)
            if not weights.any():
                break
            centre = float(np.average(logs, weights=weights))
            spread = math.sqrt(np.average((logs - centre) ** 2, weights=weights)) / 0.88
            spread = min(max(spread, by_chance, 0.1), 1.2)
        mode = math.exp(centre - spread**2)
        low, high = (mode * math.exp(sign * _ERRORS_OF_TARGETS * spread) for sign in (-1, 1))
        return cls(scale, mode, max(spread * math.sqrt(mode) / 2, 1e-3), low, high)

    def evidence_of_doubling(self, depths: Floats) -> Floats:
        """For each bin: the ln likelihood ratio of twice the usual depth."""
        rate = self.mode  # the mode is of the covered sites, and the rate of all
        for _ in range(50):
            rate = max(self.mode * -math.expm1(-rate), 1e-3)
        usual, double = math.sqrt(self.mode), math.sqrt(2 * rate / -math.expm1(-2 * rate))
        ratios = (double - usual) * (np.sqrt(depths) - (usual + double) / 2) / self.spread**2
        return np.asarray(np.clip(ratios, -_MOST_EVIDENCE, _MOST_EVIDENCE) / _BINS_OF_A_READ)
