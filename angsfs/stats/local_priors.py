"""The ways in which a stretch's prior may differ from the genome's, and their fit to many
stretches at once, which also learns how far they vary."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from angsfs._kernels import native
from angsfs.stats.formulas import Array

# Where the classes of a population's variable bins meet, in the logit of the minor frequency. Rare
# alleles are the least certain, so one population alone has finer classes there.
_EDGES = {1: (0.35, 1.0, 1.6, 2.2, 2.9, 3.7, 4.6, 5.8), 2: (0.6, 2.0)}
# In ln units. They are only where the learning starts, so they matter if stretches are few.
_TYPICAL_LEVEL, _TYPICAL_SHAPE = 0.3, 0.15

_WIDE = 7.0  # times the typical spread: a prior that lets the data speak
_TAIL_DEGREES = 3.0  # of Student's t, whose long tails leave a sweep nearly as its reads show it
_IMAGINED_STRETCHES = 2.0  # with the typical spread, which matter only if there are few real ones
_MOST_STEPS = 40  # a guard against a stretch that never settles
_LONGEST_STEP = 1.5  # in ln diversity; further off, the likelihood is far from quadratic
# A fit ends within 0.07 standard errors of its mode; the first, which is only a start, within 0.7.
_SQUARED_ERRORS_LEFT, _SQUARED_ERRORS_LEFT_AT_FIRST = 0.005, 0.5


class Features(NamedTuple):
    """A stretch multiplies the prior of each class of cells by exp(values . its coefficients)."""

    classes: NDArray[np.int32]  # of each cell
    shares: Array  # of each class in the genome
    values: Array  # (classes, features)
    typical: Array  # how far each coefficient varies among stretches, before any is seen

    def weights(self, coefficients: Array) -> Array:
        """Return each stretch's factor on each class, such that the shares still sum to 1."""
        logs = (coefficients[:, None, :] * self.values).sum(axis=2)
        weights = np.exp((logs - logs.max(axis=1, keepdims=True)).clip(-60))
        return np.asarray(weights / (weights * self.shares).sum(axis=1, keepdims=True))


def no_features(prior: Array) -> Features:
    return Features(np.zeros(prior.shape, np.int32), np.ones(1), np.zeros((1, 0)), np.zeros(0))


def features_of(prior: Array, is_tied: bool) -> Features:
    """Let a stretch change the level of diversity, that of fixed differences, and the shape. If the
    prior `is_tied`, nothing tells an allele from the other, and no feature may."""
    by_axis = [_classes_of_bins(size - 1, _EDGES[prior.ndim]) for size in prior.shape]
    classes = np.ravel_multi_index(np.ix_(*by_axis), [own[-1] + 1 for own in by_axis])
    shares = np.bincount(classes.ravel(), prior.ravel()).astype(np.float64)
    is_variable = np.ones(len(shares))
    is_variable[[0, -1]] = 0
    columns, typical = [is_variable], [_TYPICAL_LEVEL]

    variable = shares * is_variable / (shares @ is_variable + 1e-300)
    for shape in _shapes(prior.shape, is_tied):
        means = np.bincount(classes.ravel(), (prior * shape).ravel()) / shares * is_variable
        for earlier in columns:  # so that each coefficient has a meaning of its own
            means -= earlier * (variable @ (means * earlier))
        if (spread := np.sqrt(variable @ means**2)) > 1e-6:
            columns.append(means / spread)
            typical.append(_TYPICAL_SHAPE)
    if not is_tied:
        columns.append(np.eye(len(shares))[-1])
        typical.append(_TYPICAL_LEVEL)
    return Features(classes.astype(np.int32), shares, np.column_stack(columns), np.array(typical))


def _classes_of_bins(m: int, edges: tuple[float, ...]) -> NDArray[np.intp]:
    j = np.arange(1, m)
    sides = np.sign(2 * j - m) * np.searchsorted(edges, np.abs(np.log(j) - np.log(m - j)))
    return np.unique([-99, *sides, 99], return_inverse=True)[1]


def _shapes(shape: tuple[int, ...], is_tied: bool) -> list[Array]:
    """List the changes of shape: the tilt towards rare alleles, and for a pair its differentiation
    and which is more diverse, or else the excess of common derived alleles."""
    counts = np.indices(shape)
    total, m = counts.sum(axis=0), sum(shape) - len(shape)
    tilt = np.log((total + 0.1) * (m - total + 0.1))
    if len(shape) == 1:
        return [tilt] if is_tied else [tilt, total / m]
    p, q = (own / (size - 1) for own, size in zip(counts, shape, strict=True))
    first, second = (np.sqrt(own * (1 - own)) for own in (p, q))
    return [tilt, np.abs(p - q), (first - second) / (first + second + 1e-9)]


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
