"""Chooses a part of the genome that stands for the whole."""

import numpy as np

from angsfs.calibration.mask import WINDOW_BITS, Mask
from angsfs.genome.regions import Selection
from angsfs.sources.mask import strands
from angsfs.sources.mask import survey as rows
from angsfs.sources.mask.survey import Survey

_STRETCH_BITS = 10
_REACH = 2  # stretches on each side that count too, so that chance chooses few
_CROWDED_RATIO = 2.0  # over the median stretch, which the coalescent alone often comes near
_Z_LIMIT = 2.0  # of the excess; a sound stretch that is left out does no harm


def spread_windows(mask: Mask, n_bases: float, most_sites: float) -> Selection:
    """Evenly spaced windows, whose unmasked sites have about so many bases and are no more."""
    sites, bases = mask.by_window
    share = min(n_bases / max(bases.sum(), 1), most_sites / max(sites.sum(), 1), 1)
    starts = mask.windows[bases > 0]
    is_chosen = np.diff(np.floor(np.arange(len(starts) + 1) * share + 0.5)) > 0
    starts = starts[is_chosen] if is_chosen.any() else starts[:1]
    return Selection.union(starts, starts + (1 << WINDOW_BITS))


def atypical_stretches(survey: Survey) -> Selection:
    """Finds the kilobases that have far more alleles than usual which several samples show.

    They are diverse, or have stray reads that no mask could prove. Either way their mismatches say
    little of the sequencer, and would pass for errors everywhere else.
    """
    numbers, sums = [], []
    for bins, own in survey.chunks():
        of_bins = bins[rows.NUMBER, own] >> _STRETCH_BITS - rows.BIN_BITS
        firsts = np.flatnonzero(np.diff(of_bins, prepend=-1))
        numbers.append(of_bins[firsts])
        sums.append(np.add.reduceat(bins[rows.BASES, own], firsts))
    stretches, parts = np.unique(np.concatenate(numbers), return_inverse=True)
    n_bases, n_shared = np.bincount(parts, np.concatenate(sums)), np.zeros(len(stretches))
    for sites in survey.sites():
        keys = sites["key"][strands.is_shared(sites)]
        np.add.at(n_shared, np.searchsorted(stretches, keys >> _STRETCH_BITS), 1)

    table = np.array([stretches, n_bases, n_shared], np.int64)
    bases, shared = rows.nearby_sums(table, [1, 2], _REACH)
    usual = bases * np.median((shared + 0.5)[bases > 0] / bases[bases > 0])
    is_crowded = shared > _CROWDED_RATIO * usual + _Z_LIMIT * np.sqrt(usual)
    starts = stretches[is_crowded] << _STRETCH_BITS
    return Selection.union(starts, starts + (1 << _STRETCH_BITS))
