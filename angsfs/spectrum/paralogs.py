"""The sign that collapsed paralogs leave in a spectrum."""

import numpy as np
from numpy.typing import NDArray

from angsfs._errors import warn
from angsfs.spectrum import folding
from angsfs.spectrum.spectrum import Spectrum


def warn_of_spikes(spectrum: Spectrum) -> None:
    cells = folding.symmetrise(spectrum.counts)
    for axis in range(cells.ndim):
        counts = cells.sum(axis=tuple(other for other in range(cells.ndim) if other != axis))
        if excess := _excess_at_one_half(counts):
            name = f" in {spectrum.populations[axis]}" if spectrum.populations else ""
            warn(
                f"about {excess:,.0f} more sites than expected have a frequency of exactly one "
                f"half{name}. Collapsed paralogs do this, as can hybrids or two distinct groups; "
                "look at the depth and heterozygosity of those sites, and mask such regions"
            )


def _excess_at_one_half(counts: NDArray[np.float64]) -> float:
    """Over the tallest bin nearby, not the mean, which every tooth of a noisy comb is above."""
    n_chromosomes = len(counts) - 1
    if n_chromosomes % 2 or n_chromosomes < 4:
        return 0
    middle = n_chromosomes // 2
    nearby = np.arange(max(middle // 3, 1), middle)
    expected = (counts[nearby] * nearby * (n_chromosomes - nearby)).max() / middle**2
    excess = float(counts[middle] - expected)
    return excess if excess > max(expected, 5 * np.sqrt(expected), 20) else 0
