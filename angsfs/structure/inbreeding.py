"""Each sample's heterozygosity against the diversity of its own population.

That diversity is how far the sample differs from the unrelated samples that are nearest to it, so
no population need be named, and structure does not pass for inbreeding.
"""

from typing import NamedTuple

import numpy as np

from angsfs.structure.moments import Array, Moments, error_of_mean

_MOST_KINSHIP = 0.088
_FEWEST_NEIGHBOURS, _MOST_NEIGHBOURS, _SAMPLES_PER_NEIGHBOUR = 2, 10, 8


class Inbreeding(NamedTuple):
    """NaN for a sample that cannot be judged, or that has only relatives."""

    f: Array
    se: Array
    diversity: Array  # of its population, a SNP


def estimate_inbreeding(moments: Moments) -> Inbreeding:
    # Strangers differ as much as the alleles of the less heterozygous one do. Unlike KING, that
    # holds if the other is contaminated.
    h, n = moments.h.mean(axis=0), len(moments.is_judged)
    is_related = moments.differences(slice(None)) < (1 - _MOST_KINSHIP) * np.minimum.outer(h, h)
    is_barred = (
        is_related | np.eye(n, dtype=bool) | ~moments.is_judged | ~moments.is_judged[:, None]
    )
    count = np.clip(n // _SAMPLES_PER_NEIGHBOUR, _FEWEST_NEIGHBOURS, _MOST_NEIGHBOURS)
    diversity, own = np.empty_like(moments.h), np.arange(n)[:, None]
    halves = slice(0, None, 2), slice(1, None, 2)
    # Chance makes some seem near, so they are chosen on one half and measured on the other.
    for choosing, measuring in (halves, halves[::-1]):
        distances = np.where(is_barred, np.inf, moments.differences(choosing))
        nearest = np.argsort(distances, axis=1)[:, :count]
        g, counts = moments.g[measuring], ~is_barred[own, nearest]
        differences = (g[:, own] + g[:, nearest] - moments.gg[measuring][:, own, nearest]) / 2
        with np.errstate(invalid="ignore"):
            diversity[measuring] = (differences * counts).sum(axis=2) / counts.sum(axis=1)
    expected = diversity.mean(axis=0)
    ratios = h / expected
    scatter = error_of_mean(moments.h - ratios * diversity) / expected
    # Heterozygotes that are missing cause no scatter, yet they may be missing by chance.
    of_missing = (1 - ratios).clip(0) / (expected * moments.n_telling).clip(1)
    errors = moments.widening * np.sqrt(scatter**2 + of_missing)
    # Contamination distorts a sample's own figure, and not that of its neighbours.
    around = np.where(counts, np.nan_to_num(expected[nearest]), 0).sum(axis=1)
    return Inbreeding(1 - ratios, errors, around / counts.sum(axis=1).clip(1))
