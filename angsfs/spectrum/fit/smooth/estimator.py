"""The counts that are expected given the reads, with the most probable spectrum as the prior."""

import contextlib
import copy

import numpy as np

from angsfs.saf.selection import HELD_OUT
from angsfs.spectrum.fit.knots import Knots, choose_knots
from angsfs.spectrum.fit.maximum import MaximumEstimator
from angsfs.spectrum.fit.objective import Objective, OutOfPasses, Passes, Vector
from angsfs.spectrum.fit.site_sums import SiteSums
from angsfs.spectrum.fit.smooth.mode import Mode
from angsfs.spectrum.fit.smooth.prior import Prior

_MOST_COUNTS_FOR_A_RIVAL = 12_000
_MANY_SHARPENING_STEPS = 2
_CLEAR_LEAD = 4.0  # in log-likelihood; a maximum chosen by chance costs far more than one missed
_EMPTY = 1e-6
_MOST_REFINED_SPIKES = 3
_MOST_SHARPENING_STEPS = 100
_LEAST_SHARE_OF_GAIN = 0.005  # of all steps so far, that one more must add
_SHARPENING_PSEUDO_COUNT = 2.0  # a cell with fewer sites than this stays near the interpolation


class SmoothEstimator:
    """The first call tunes the prior. Later ones, for replicates, start from it."""

    def __init__(self, folded: bool) -> None:
        self._folded = folded
        self._mode: Mode | None = None
        self._n_sharpening_steps, self._sharpening_gain = 0, 0.0
        self._maximum: MaximumEstimator | None = None

    def __call__(self, sums: SiteSums, passes: Passes) -> tuple[Vector, bool]:
        """The free counts of the spectrum, and whether the fit converged."""
        if self._maximum:
            return self._maximum(sums, passes)
        is_first, converged = self._mode is None, False
        mode = copy.copy(self._mode) or self._start(choose_knots(sums.shape), sums)
        with contextlib.suppress(OutOfPasses):
            if is_first:
                mode.find(self._at_knots(sums, passes))
            else:
                mode.follow(self._at_knots(sums, passes))
            if is_first and len(sums.shape) == 1 and mode.spikes:
                finer = self._knots[0].refined(mode.spikes[:_MOST_REFINED_SPIKES])
                if len(finer.bins) > len(self._knots[0].bins):
                    mode = self._start([finer], sums)
                    mode.find(self._at_knots(sums, passes))
            converged = True

        coarse = self._at_knots(sums, passes)
        cells = coarse.cells(mode.counts)
        for axis, of_axis in enumerate(self._knots):
            cells = of_axis.spread(cells, axis)
        objective = Objective(sums, self._folded, passes)
        counts = smooth = objective.free_counts(cells / cells.sum() * sums.n_sites)
        try:
            if is_first and objective.size > coarse.size:
                self._n_sharpening_steps = self._count_useful_steps(sums, smooth, passes)
            for _ in range(self._n_sharpening_steps):
                counts = _sharpen(objective, counts, smooth)
            is_rough = mode.is_rough or self._n_sharpening_steps > _MANY_SHARPENING_STEPS
            if is_first and is_rough and objective.size <= _MOST_COUNTS_FOR_A_RIVAL:
                score = mode.predictive_score(coarse) + self._sharpening_gain
                counts = self._maximum_if_better(objective, sums, passes, score, counts)
            return objective.evaluate(counts).em_step, converged
        except OutOfPasses:
            return counts / counts.sum() * sums.n_sites, False

    def _maximum_if_better(
        self, objective: Objective, sums: SiteSums, passes: Passes, score: float, counts: Vector
    ) -> Vector:
        """A spectrum of a few spikes suits no smooth prior, and the maximum finds it well."""
        maximum = MaximumEstimator(self._folded, "lbfgsb")
        rival, converged = maximum(sums, passes)
        n_filled = np.count_nonzero(rival > _EMPTY)
        if converged and objective.evaluate(rival).log_likelihood - n_filled > score + _CLEAR_LEAD:
            self._maximum = maximum
            return rival
        return counts

    def _start(self, knots: list[Knots], sums: SiteSums) -> Mode:
        self._knots, self._mode = knots, Mode(Prior(knots, self._folded, sums.n_sites))
        return self._mode

    def _at_knots(self, sums: SiteSums, passes: Passes) -> Objective:
        return Objective(sums.at_knots(self._knots), self._folded, passes)

    def _count_useful_steps(self, sums: SiteSums, smooth: Vector, passes: Passes) -> int:
        """Knots miss detail that EM steps recover, until they fit noise: held-out sites tell."""
        parts = sums.part(held_out=False), sums.part(held_out=True)
        if not all(part.n_sites for part in parts):
            return 0
        training, test = (Objective(part, self._folded, passes) for part in parts)
        counts = smooth
        first = best = test.evaluate(counts).log_likelihood
        for n_steps in range(_MOST_SHARPENING_STEPS):
            counts = _sharpen(training, counts, smooth)
            score = test.evaluate(counts).log_likelihood
            if score - best < max(0.1, _LEAST_SHARE_OF_GAIN * (best - first)):
                return n_steps * HELD_OUT // (HELD_OUT - 1)  # all sites bear more steps
            best, self._sharpening_gain = score, HELD_OUT * (score - first)
        return _MOST_SHARPENING_STEPS


def _sharpen(objective: Objective, counts: Vector, smooth: Vector) -> Vector:
    """An EM step, with a gamma prior on each count's ratio to the smooth one."""
    expected: Vector = smooth * objective.n_sites / smooth.sum()
    found = objective.evaluate(counts).em_step
    return smooth * (found + _SHARPENING_PSEUDO_COUNT) / (expected + _SHARPENING_PSEUDO_COUNT)
