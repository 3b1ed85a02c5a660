"""Lets the share of variable sites change with depth.

Diverse stretches lose reads. One prior for all sites is mostly that of the deep ones, which say
more, so it finds too few alleles at the shallow ones. Here the prior odds that a site is variable
follow a curve in its depth, and the expected counts are taken under that.
"""

import functools

import numpy as np
from numpy.typing import NDArray

from angsfs._kernels import native
from angsfs.saf.block import LEVELS_PER_DOUBLING, joint_levels
from angsfs.spectrum.fit.site_sums import Array, SiteSums, Task, View

_N_LEVELS = 256
_LOG_ODDS = np.arange(-40, 41) / 2  # a site's posterior odds of being variable, in classes
_CLEAR_GAIN = 6.0  # in log-likelihood; without a trend, one input in 400 gives as much
_SPREAD = 1.0  # of the ln odds for each standard deviation of depth, before any site is seen
_MOST_DEVIATIONS = 3.0  # beyond which the curve is flat, since few sites hold it there
# The curve is not fitted to sites with one read, which cannot show two alleles. Nor is it to those
# with under an eighth of the usual depth, whose reads are mostly strays; they get the usual odds.
_LEVEL_OF_TWO_READS, _STRAY_DOUBLINGS = 1 + LEVELS_PER_DOUBLING, 3


def expected_by_depth(sums: SiteSums, shares: Array) -> Array | None:
    """Returns the sites that each cell is expected to have, given the reads and a prior of the
    shape `shares`; or None if they have no depths, or show no trend."""
    is_variable = np.ones(shares.shape, bool)
    is_variable.flat[[0, -1]] = False
    parts = shares * ~is_variable, shares * is_variable
    if not (sums.may_have_levels and parts[0].any() and parts[1].any()):
        return None
    n_sites, n_variable = sums.total(functools.partial(_tally, parts))
    if (gains := _fit_gains(n_sites, n_variable, float(parts[1].sum() / shares.sum()))) is None:
        return None
    return sums.total(functools.partial(_expected, parts, gains))


def _chances(parts: tuple[Array, Array], sites: native.Sites) -> Array:
    """Returns the posterior chance that each site is variable."""
    fixed, variable = (sites.likelihoods(native.Cells(own)) for own in parts)
    return np.asarray(variable / np.maximum(fixed + variable, 1e-300))


def _tally(parts: tuple[Array, Array], view: View, task: Task) -> Array:
    """Counts the sites, and sums their chances, by their level and the class of that chance."""
    totals, edges = np.zeros((2, _N_LEVELS * (len(_LOG_ODDS) + 1))), 1 / (1 + np.exp(-_LOG_ODDS))
    for blocks in task:
        chances = _chances(parts, native.Sites([block.bands for block in blocks]))
        copies = view.copies(blocks[0].keys) if view.copies else np.ones(len(chances))
        cells = joint_levels(blocks).astype(np.intp) * (len(edges) + 1) + edges.searchsorted(
            chances
        )
        totals += [np.bincount(cells, own, totals.shape[1]) for own in (copies, copies * chances)]
    return totals.reshape(2, _N_LEVELS, -1)


def _fit_gains(n_sites: Array, n_variable: Array, prior: float) -> NDArray[np.float64] | None:
    """Returns the factor on the prior odds at each level, by Newton's method."""
    by_level, levels = n_sites.sum(axis=1), np.arange(_N_LEVELS)
    by_level[0] = 0  # whose depth is unknown
    median = int(np.searchsorted(by_level.cumsum(), by_level.sum() / 2))
    least_sound = max(median - _STRAY_DOUBLINGS * LEVELS_PER_DOUBLING, 1)
    lowest = max(least_sound, _LEVEL_OF_TWO_READS)
    by_level[:lowest] = 0
    if np.count_nonzero(by_level) < 2:
        return None
    offsets = np.maximum(levels, lowest) - np.average(levels, weights=by_level)
    offsets[:least_sound] = 0
    offsets /= np.sqrt(np.average(offsets**2, weights=by_level))
    offsets = offsets.clip(-_MOST_DEVIATIONS, _MOST_DEVIATIONS)
    terms = np.column_stack([np.ones(_N_LEVELS), offsets, offsets**2 / 2])
    is_filled = (n_sites > 0) & (levels >= lowest)[:, None]
    rows, n = terms[np.nonzero(is_filled)[0]], n_sites[is_filled]
    chances = np.minimum(n_variable[is_filled] / n, 1)

    def fitted(rows: Array) -> tuple[Array, float]:
        curve = np.zeros(rows.shape[1])
        for _ in range(100):
            gains = np.exp(rows @ curve)
            found, usual = (1 + own * (gains - 1) for own in (chances, prior))
            scores = rows.T * (chances / found - prior / usual) * gains
            information = (scores * n) @ scores.T + np.eye(len(curve)) / _SPREAD**2
            step = np.linalg.solve(information, scores @ n - curve / _SPREAD**2)
            if np.abs(step).max() < 1e-7:
                break
            curve += step / max(1, 2 * np.abs(step).max())
        return curve, float(n @ np.log(found / usual))

    (curve, with_trend), (_, without) = fitted(rows), fitted(rows[:, :1])
    return np.exp(terms @ curve) if with_trend - without > _CLEAR_GAIN else None


def _expected(parts: tuple[Array, Array], gains: Array, view: View, task: Task) -> Array:
    prior, total = native.Cells(parts[0] + parts[1]), np.zeros(parts[0].shape)
    for blocks in task:
        bands, own = [block.bands for block in blocks], gains[joint_levels(blocks)]
        copies = view.copies(blocks[0].keys) if view.copies else 1
        weights = copies / (1 + _chances(parts, native.Sites(bands)) * (own - 1))
        for part, weight in zip(parts, (weights, weights * own), strict=True):
            gradient = native.Cells(np.zeros(total.shape))
            native.Sites(bands, weight, view.negligible).add_sums(prior, gradient)
            total += part * gradient.array
    return total
