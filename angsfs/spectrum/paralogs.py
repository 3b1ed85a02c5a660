"""The sign that collapsed paralogs leave in a spectrum."""

import itertools

import numpy as np
from numpy.typing import NDArray

from angsfs.spectrum import folding
from angsfs.spectrum.counts import SpectrumCounts


def describe_spike(spectrum: SpectrumCounts) -> str | None:
    """For all populations together, or else for those that show a spike alone."""
    cells = folding.symmetrise(spectrum.counts)
    everyone = " and ".join(spectrum.populations) or ("every population" if cells.ndim > 1 else "")
    excess, where = _excess_at_one_half(cells), everyone and f" in {everyone}"
    if not excess and cells.ndim > 1:
        axes = set(range(cells.ndim))
        names = spectrum.populations or [f"population {axis + 1}" for axis in axes]
        alone = [_excess_at_one_half(cells.sum(axis=tuple(axes - {axis}))) for axis in axes]
        excess, where = max(alone), " in " + " and ".join(itertools.compress(names, alone))
    if not excess:
        return None
    return (
        f"about {excess:,.0f} more sites than expected have a frequency of exactly one "
        f"half{where}. Collapsed paralogs do this, as can hybrids or two distinct groups; "
        "look at the depth and heterozygosity of those sites, and mask such regions"
    )


def _excess_at_one_half(cells: NDArray[np.float64]) -> float:
    """Over the tallest cell nearby, not the mean, which every tooth of a noisy comb is above."""
    if any(size % 2 == 0 or size < 5 for size in cells.shape):
        return 0
    middles = [size // 2 for size in cells.shape]
    nearby = [np.arange(max(half // 3, 1), 2 * half - max(half // 3, 1) + 1) for half in middles]
    frequency = sum(np.ix_(*nearby)) / (2 * sum(middles))
    heights = cells[np.ix_(*nearby)] * 4 * frequency * (1 - frequency)  # flat, if neutral
    heights.flat[heights.size // 2] = 0
    expected = heights.max()
    excess = float(cells[tuple(middles)] - expected)
    return excess if excess > max(expected, 5 * np.sqrt(expected), 20) else 0
