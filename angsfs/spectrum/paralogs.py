"""The sign that collapsed paralogs leave in a spectrum."""

import itertools

import numpy as np
from numpy.typing import NDArray

from angsfs._messages import phrase
from angsfs.spectrum import folding
from angsfs.spectrum.counts import SpectrumCounts

_LEAST_LEAD = 1.3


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
        f"half{where}. Collapsed paralogs do this, as can hybrids or two distinct groups. "
        + phrase("Paralogs are masked with {qc} auto, which is the default for alignments")
    )


def _excess_at_one_half(cells: NDArray[np.float64]) -> float:
    """Over the cells around it. It must top every cell nearby too, or it may be a comb's tooth."""
    if any(size % 2 == 0 or size < 5 for size in cells.shape):
        return 0
    middles = [size // 2 for size in cells.shape]
    nearby = [np.arange(max(half // 3, 1), 2 * half - max(half // 3, 1) + 1) for half in middles]
    frequency = sum(np.ix_(*nearby)) / (2 * sum(middles))
    heights = cells[np.ix_(*nearby)] * 4 * frequency * (1 - frequency)  # flat, if neutral
    height = heights.flat[heights.size // 2]
    heights.flat[heights.size // 2] = 0
    expected = heights[tuple(slice(size // 2 - 1, size // 2 + 2) for size in heights.shape)].max()
    expected = max(expected, np.median(heights))
    is_clear = height - expected > max(expected, 5 * np.sqrt(expected), 20)
    return float(height - expected) if is_clear and height > _LEAST_LEAD * heights.max() else 0
