"""Chooses a part of the genome that stands for the whole."""

import numpy as np

from angsfs.genome.regions import Selection
from angsfs.quality.mask.mask import WINDOW_BITS, Mask


def spread_windows(mask: Mask, n_bases: float, most_sites: float) -> Selection:
    """Evenly spaced windows, whose unmasked sites have about so many bases and are no more."""
    sites, bases = mask.by_window
    share = min(n_bases / max(bases.sum(), 1), most_sites / max(sites.sum(), 1), 1)
    starts = mask.windows[bases > 0]
    is_chosen = np.diff(np.floor(np.arange(len(starts) + 1) * share + 0.5)) > 0
    starts = starts[is_chosen] if is_chosen.any() else starts[:1]
    return Selection.union(starts, starts + (1 << WINDOW_BITS))
