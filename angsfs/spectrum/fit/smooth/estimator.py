"""The counts that are expected given the reads, with the most probable spectrum as the prior."""

import contextlib
import copy
import functools
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from angsfs.genome.regions import Keys
from angsfs.saf.selection import random_share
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
_SITES_WORTH_A_PILOT, _PILOT_SITES, _MOST_PILOT_PASSES = 5_000_000, 1_000_000, 50
_PILOT_SEED = 0x9E3779B97F4A7C15  # the seed of a subsample would draw the same sites
_HELD_OUT = 4  # one site in so many


class SmoothEstimator:
    """The first call tunes the prior. Later ones, for replicates, start from it."""

    def __init__(self, folded: bool, contigs: Sequence[str]) -> None:
        self._folded, self._contigs = folded, contigs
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
            pilot = self._pilot_of(sums) if is_first else None
            if is_first:
                self._find(mode, sums, pilot, passes)
            else:
                mode.follow(self._at_knots(sums, passes))
            if is_first and len(sums.shape) == 1 and mode.spikes:
                finer = self._knots[0].refined(mode.spikes[:_MOST_REFINED_SPIKES])
                if len(finer.bins) > len(self._knots[0].bins):
                    mode = self._start([finer], sums)
                    self._find(mode, sums, pilot, passes)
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

    def _pilot_of(self, sums: SiteSums) -> SiteSums | None:
        if sums.n_sites < _SITES_WORTH_A_PILOT:
            return None
        return sums.thinned(random_share(_PILOT_SITES / sums.n_sites, _PILOT_SEED, self._contigs))

    def _find(self, mode: Mode, sums: SiteSums, pilot: SiteSums | None, passes: Passes) -> None:
        """Most steps only bring the counts near, which a few of the sites do as well."""
        near = None
        if pilot:
            rough = Mode(Prior(self._knots, self._folded, pilot.n_sites))
            with contextlib.suppress(OutOfPasses):
                rough.find(self._at_knots(pilot, Passes(_MOST_PILOT_PASSES)))
            near = rough.counts
        mode.find(self._at_knots(sums, passes), near)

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
        n_held_out = sum(sums.of_keys(_count_held_out))
        if not 0 < n_held_out < sums.n_sites:
            return 0

        def part(held_out: bool, n_sites: int) -> Objective:
            copies = functools.partial(_copies, held_out)
            return Objective(sums.resampled(copies, n_sites), self._folded, passes)

        training, test = part(False, sums.n_sites - n_held_out), part(True, n_held_out)
        counts = smooth
        first = best = test.evaluate(counts).log_likelihood
        for n_steps in range(_MOST_SHARPENING_STEPS):
            counts = _sharpen(training, counts, smooth)
            score = test.evaluate(counts).log_likelihood
            if score - best < max(0.1, _LEAST_SHARE_OF_GAIN * (best - first)):
                return n_steps * _HELD_OUT // (_HELD_OUT - 1)  # all sites bear more steps
            best, self._sharpening_gain = score, _HELD_OUT * (score - first)
        return _MOST_SHARPENING_STEPS


def _copies(held_out: bool, keys: Keys) -> NDArray[np.uint8]:
    """By multiples of the root of 2, which follow no pattern that a choice of sites could share."""
    draws = keys.astype(np.uint32) * np.uint32(0x6A09E667)
    return np.asarray((draws < 2**32 // _HELD_OUT) == held_out, np.uint8)


def _count_held_out(keys: Keys) -> int:
    return int(_copies(True, keys).sum())


def _sharpen(objective: Objective, counts: Vector, smooth: Vector) -> Vector:
    """An EM step, with a gamma prior on each count's ratio to the smooth one."""
    expected: Vector = smooth * objective.n_sites / smooth.sum()
    found = objective.evaluate(counts).em_step
    return smooth * (found + _SHARPENING_PSEUDO_COUNT) / (expected + _SHARPENING_PSEUDO_COUNT)
