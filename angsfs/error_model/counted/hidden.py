"""How many of the counted mismatches are true variants.

A base is counted if its sample's k other reads show the reference. A heterozygote passes that
test once in 2^k, and an error does not care about k. So mismatches have the rate e + h / 2^k, and
its slope tells the variants from the errors without a model of the population.
"""

import numpy as np
from numpy.typing import NDArray

_BASES = np.arange(4)
_TRANSITIONS = (_BASES[:, None] ^ _BASES) == 2
_TRANSVERSIONS = (_BASES[:, None] ^ _BASES) % 2 == 1


def hidden_variants(by_support: NDArray[np.uint64]) -> NDArray[np.float64]:
    """(samples, reference, observed): the chance that a counted base is that true variant."""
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
    """Each sample's least-squares slope, shrunk to the cohort's as far as the samples agree."""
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
