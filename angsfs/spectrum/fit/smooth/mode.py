"""Finds the most probable spectrum under the prior, while the data tune that prior."""

import itertools
import math

import numpy as np

from angsfs.spectrum.fit.objective import Matrix, Objective, Point, Vector
from angsfs.spectrum.fit.smooth.evidence import Evidence, Tuning
from angsfs.spectrum.fit.smooth.prior import Prior

_FIRST_EM_STEPS = 2
_FIRST_STEP_WITH_FEATURES = 3  # before it, the counts are too far off to show them
_MOST_TUNING_STEPS = 14
_LONGEST_RISE, _LONGEST_FALL = 2.0, 3.0  # of a ln count in one step
_ROUGH = 5.0
_LEAST_LOG_COUNT = -40.0

# The fit has converged when a step would move the counts, all together, by under a quarter of a
# standard error, and on average by under one per cent.
_SQUARED_ERRORS_LEFT = 0.05
_CHANGE_LEFT = 0.01
_CHANGE_FOR_NEW_INFORMATION = 0.05


class Mode:
    """Newton's method in the ln counts. A copy can go on from here with other data."""

    def __init__(self, prior: Prior) -> None:
        self.counts: Vector = np.exp(prior.mean)
        self._prior = prior
        self._tuning = Tuning(prior.typical**2)
        self._root: Matrix | None = None

    @property
    def spikes(self) -> list[int]:
        """The free counts that stand apart from their neighbours."""
        return [feature for feature in self._tuning.features if feature < len(self.counts)]

    @property
    def is_rough(self) -> bool:
        """Whether the data asked far more of the prior than spectra typically do."""
        ratios = np.sqrt(self._tuning.variances) / self._prior.typical
        return bool(ratios.max() > _ROUGH or len(self._tuning.features) > 2)

    def predictive_score(self, objective: Objective) -> float:
        """The log-likelihood to expect of as many new sites (Akaike)."""
        assert self._root is not None
        evidence = Evidence(self._prior, self._tuning, self._root, np.zeros(objective.size))
        return objective.evaluate(self.counts).log_likelihood - evidence.degrees_of_freedom()

    def find(self, objective: Objective) -> None:
        for _ in range(_FIRST_EM_STEPS):
            point = objective.evaluate(self.counts)
            self.counts = point.em_step + 1e-3 * point.counts
        self._climb(objective, tune=True)

    def follow(self, objective: Objective) -> None:
        """Tuning again lets doubt about the prior show, but costs a joint spectrum too much."""
        self._climb(objective, tune=not self._prior.is_joint)

    def _climb(self, objective: Objective, tune: bool) -> None:
        moved, share, last_distance = 0.0, 1.0, math.inf
        for n_steps in itertools.count():
            point = objective.evaluate(self.counts)
            if self._root is None or moved > _CHANGE_FOR_NEW_INFORMATION * (1 if tune else 4):
                self._root, moved = _root_of_information(objective, point), 0
            logs, slope = np.log(point.counts), point.em_step - point.counts
            deviation = logs - self._prior.mean
            if tune and 0 < n_steps < _MOST_TUNING_STEPS:
                values = self._root.T @ deviation + np.linalg.solve(self._root, slope)
                self._tune(Evidence(self._prior, self._tuning, self._root, values), n_steps)

            # Where the prior holds a count above the data's wish, the curvature is that much more.
            curvature = self._root @ self._root.T + np.diag(np.maximum(-slope, 0))
            covariance = self._tuning.covariance(self._prior)
            system = covariance @ curvature + np.eye(len(logs))
            step = np.linalg.solve(system, covariance @ slope - deviation)
            step -= point.counts @ step / objective.n_sites  # the total is not free
            distance = float(step @ curvature @ step)
            change = float(np.sqrt(np.mean((np.minimum(point.counts, 1) * step) ** 2)))
            if n_steps > _MOST_TUNING_STEPS * tune:  # the target now stands still
                share = min(1.2 * share, 1) if distance < last_distance else max(share / 2, 0.05)
            step = np.clip(share * step, -_LONGEST_FALL, _LONGEST_RISE)
            self.counts = np.exp(np.maximum(logs + _straightened(step), _LEAST_LOG_COUNT))
            tuned = not tune or n_steps >= _FIRST_STEP_WITH_FEATURES
            if tuned and distance < _SQUARED_ERRORS_LEFT and change < _CHANGE_LEFT:
                return
            moved, last_distance = moved + share * change, distance

    def _tune(self, evidence: Evidence, n_steps: int) -> None:
        most_steps = 8 if len(self.counts) < 200 else 2 if len(self.counts) < 500 else 1
        evidence = evidence.with_better_variances(most_steps)
        if n_steps >= _FIRST_STEP_WITH_FEATURES and self._prior.is_joint:
            evidence = evidence.with_more_spikes()
        elif n_steps >= _FIRST_STEP_WITH_FEATURES:
            evidence = evidence.with_better_features(most_steps)
        self._tuning = evidence.tuning


def _straightened(step: Vector) -> Vector:
    """The data fix sums of counts, ever more tightly as they grow, and a straight step in the
    logarithms would curve away from those. So small steps are taken in the counts themselves."""
    near = np.clip(step, -0.5, 1)
    return np.asarray(np.log1p(near) + (step - near))


def _root_of_information(objective: Objective, point: Point) -> Matrix:
    """A Cholesky factor of the information in the ln counts."""
    counts = point.counts
    matrix = objective.curvature(counts, np.arange(objective.size)) * np.outer(counts, counts)
    # Sites that are expected but not found inform too, though no site's score shows it.
    missing = counts * np.maximum(1 - point.gradient, 0) ** 2
    matrix += np.diag(missing + 1e-4 * np.minimum(counts, 1) + 1e-8 * np.diag(matrix))
    return np.asarray(np.linalg.cholesky(matrix), np.float64)
