"""The ways in which a stretch's prior may differ from the genome's."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from angsfs.stats.formulas import Array

# Where the classes of a population's variable bins meet, in the logit of the minor frequency. Rare
# alleles are the least certain, so one population alone has finer classes there.
_EDGES = {1: (0.35, 1.0, 1.6, 2.2, 2.9, 3.7, 4.6, 5.8), 2: (0.6, 2.0)}
# In ln units. They are only where the learning starts, so they matter if stretches are few.
_TYPICAL_LEVEL, _TYPICAL_SHAPE = 0.3, 0.15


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
