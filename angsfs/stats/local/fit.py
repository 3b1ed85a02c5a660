"""Fits the coefficients of many stretches at once, and learns how far they vary."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from angsfs._kernels import native
from angsfs.stats.formulas import Array
from angsfs.stats.local.features import Features

_WIDE = 7.0  # times the typical spread: a prior that lets the data speak
_TAIL_DEGREES = 3.0  # of Student's t, whose long tails leave a sweep nearly as its reads show it
_IMAGINED_STRETCHES = 2.0  # with the typical spread, which matter only if there are few real ones
_MOST_STEPS = 40  # a guard against a stretch that never settles
_LONGEST_STEP = 1.5  # in ln diversity; further off, the likelihood is far from quadratic
# A fit ends within 0.07 standard errors of its mode; the first, which is only a start, within 0.7.
_SQUARED_ERRORS_LEFT, _SQUARED_ERRORS_LEFT_AT_FIRST = 0.005, 0.5


class Spread(NamedTuple):
    """The prior of the coefficients, around 0. Centres that were learnt would take on the skew of
    small stretches' likelihoods, and so bias them all."""

    scales: Array

    @classmethod
    def wide(cls, features: Features) -> Self:
        return cls(_WIDE * features.typical)

    def precisions(self, coefficients: Array, variances: Array) -> Array:
        """Return the precisions of the normal that stands for the t near these coefficients."""
        return (_TAIL_DEGREES + 1) / (_TAIL_DEGREES * self.scales**2 + coefficients**2 + variances)


class Slopes(NamedTuple):
    """Each stretch's log-likelihood, with its slopes and curvature in the coefficients."""

    log_likelihoods: Array
    scores: Array
    information: Array


class Tally(NamedTuple):
    """The sites of some stretches, as a fit needs them."""

    items: native.Tallies
    gains: Array  # the distinct factors that depth puts on the odds that a site is variable
    counts: Array  # (stretches, gains): the sites that have each


def slopes_at(
    coefficients: Array, tally: Tally, chosen: NDArray[np.int64], features: Features
) -> Slopes:
    weights, values = features.weights(coefficients), features.values
    logs, found, products = tally.items.moments(chosen, weights, values)
    n_sites = found.sum(axis=1, keepdims=True)
    shares = weights * features.shares
    if len(tally.gains):  # a site's prior must sum to 1 with its gain too
        totals = 1 + shares[:, 1:-1].sum(axis=1, keepdims=True) * (tally.gains - 1)
        logs -= (tally.counts[chosen] * np.log(totals)).sum(axis=1)
        parts = tally.counts[chosen] / totals / np.maximum(n_sites, 1)
        shares[:, [0, -1]] *= parts.sum(axis=1, keepdims=True)
        shares[:, 1:-1] *= (parts * tally.gains).sum(axis=1, keepdims=True)
    means, sums = shares @ values, found @ values
    scores = sums - n_sites * means
    information = products - _outer(sums, means) - _outer(means, scores)
    # Sites that are expected but not found inform too, though no site's score shows it.
    missing = np.maximum(n_sites * shares - found, 0) ** 2 / np.maximum(n_sites * shares, 1e-300)
    information += values.T * missing[:, None, :] @ values
    return Slopes(logs, scores, information)


class LocalFit:
    """Fits by Newton's method, first under a wide prior, so that no unusual stretch is missed."""

    def __init__(self, tally: Tally, features: Features) -> None:
        self._tally, self._features, n_stretches = tally, features, len(tally.counts)
        self.coefficients = np.zeros((n_stretches, len(features.typical)))
        self.slopes = slopes_at(self.coefficients, tally, np.arange(n_stretches), features)
        self.covariances = 0 * self.slopes.information
        self.climb(Spread.wide(features), _SQUARED_ERRORS_LEFT_AT_FIRST)

    def climb(self, spread: Spread, errors_left: float = _SQUARED_ERRORS_LEFT) -> None:
        active, reach = np.arange(len(self.coefficients)), np.ones(len(self.coefficients))
        for _ in range(_MOST_STEPS):
            now, slopes = self.coefficients[active], Slopes(*(own[active] for own in self.slopes))
            precisions = spread.precisions(now, _diagonals(self.covariances[active]))
            self.covariances[active] = covariances = _inverses(slopes.information, precisions)
            pulls = slopes.scores - precisions * now
            steps = _times(covariances, pulls)
            is_far = (steps * pulls).sum(axis=1) * reach[active] > errors_left
            if not is_far.any():
                return
            longest = np.abs(steps * self._features.typical).max(axis=1) / self._features.typical[0]
            tried = now + steps * (reach[active] / np.maximum(longest / _LONGEST_STEP, 1))[:, None]
            active, now, tried, precisions = (
                own[is_far] for own in (active, now, tried, precisions)
            )
            new = slopes_at(tried, self._tally, active, self._features)
            costs = precisions * (tried**2 - now**2) / 2
            gains = new.log_likelihoods - self.slopes.log_likelihoods[active] > costs.sum(axis=1)
            reach[active] = np.minimum(reach[active] * np.where(gains, 2, 0.3), 1)
            for kept, values in zip((self.coefficients, *self.slopes), (tried, *new), strict=True):
                kept[active[gains]] = values[gains]


def learnt_spread(coefficients: Array, slopes: Slopes, typical: Array) -> Spread:
    """Learn how far coefficients vary, by variational EM on quadratic log-likelihoods."""
    pulls = _times(slopes.information, coefficients) + slopes.scores
    spread, variances = Spread(typical), 0 * coefficients
    for _ in range(60):
        precisions = spread.precisions(coefficients, variances)
        covariances = _inverses(slopes.information, precisions)
        coefficients = _times(covariances, pulls)
        variances = _diagonals(covariances)
        weights = precisions * spread.scales**2
        # MacKay's update, which takes far fewer rounds than EM's own.
        squares = (weights * coefficients**2).sum(axis=0)
        n_determined = (1 - precisions * variances).sum(axis=0)
        squares += _IMAGINED_STRETCHES * typical**2
        spread = Spread(np.sqrt(squares / (n_determined + _IMAGINED_STRETCHES)))
    return spread


def _outer(first: Array, second: Array) -> Array:
    return first[:, :, None] * second[:, None, :]


def _times(matrices: Array, vectors: Array) -> Array:
    return np.asarray((matrices * vectors[:, None, :]).sum(axis=2))


def _diagonals(matrices: Array) -> Array:
    return np.diagonal(matrices, axis1=1, axis2=2)


def _inverses(matrices: Array, diagonals: Array) -> Array:
    total = matrices + diagonals[:, :, None] * np.eye(diagonals.shape[1])
    return np.asarray(np.linalg.inv(total), np.float64)
