"""The stretches of genome that get a row, and the sums of the sites in each."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from angsfs._errors import OptionError
from angsfs.genome.regions import POSITION_BITS, POSITION_MASK
from angsfs.stats.formulas import Array

Keys = NDArray[np.int64]

_MOST_ADDITIONS = 20_000_000
_MOST_WINDOWS = 5_000_000


@dataclass(frozen=True)
class Intervals:
    """From each start up to its end, as keys. They may overlap, and be in any order."""

    starts: Keys
    ends: Keys

    def add_up(self, sites: Iterator[tuple[Keys, Array]], n_sums: int) -> Array:
        """Each site goes to one piece between two edges, so no window sees another's rounding."""
        edges = np.union1d(self.starts, self.ends)
        pieces = np.zeros((len(edges) + 1, n_sums))
        for keys, values in sites:
            numbers = np.searchsorted(edges, keys, side="right")
            firsts = np.flatnonzero(np.diff(numbers, prepend=-1))
            pieces[numbers[firsts]] += np.add.reduceat(values, firsts)
        order = np.argsort(self.starts, kind="stable")  # or reduceat would sum the gaps between
        bounds = np.column_stack([self.starts, self.ends])[order].ravel()
        places = np.searchsorted(edges, bounds, side="right")
        sums = np.empty((len(order), n_sums))
        if (places[1::2] - places[::2]).sum() <= _MOST_ADDITIONS:
            sums[order] = np.add.reduceat(pieces, places)[::2]
        else:  # many windows over each piece: running totals, with digits to spare
            for column, of_pieces in zip(sums.T, pieces.T, strict=True):
                running = of_pieces.cumsum(dtype=np.longdouble)
                column[order] = running[places[1::2] - 1] - running[places[::2] - 1]
        return sums


def contig_ends(block_keys: Iterable[Keys]) -> Keys:
    """One past the last site of each contig that has any."""
    lasts = np.concatenate([_last_of_each_contig(keys) for keys in block_keys])
    return _last_of_each_contig(lasts) + 1


def _last_of_each_contig(keys: Keys) -> Keys:
    return np.asarray(keys[np.diff(keys >> POSITION_BITS, append=-1) != 0])


def whole_contigs(ends: Keys, lengths: Sequence[int]) -> Intervals:
    starts = ends & ~POSITION_MASK
    return Intervals(starts, starts + np.take(lengths, ends >> POSITION_BITS) if lengths else ends)


def windows(ends: Keys, lengths: Sequence[int], size: int, step: int) -> Intervals:
    """From each contig's first base to its last site; cut at its end, if that is known."""
    counts = -(-(ends & POSITION_MASK) // step)
    if counts.sum() > _MOST_WINDOWS:
        raise OptionError(
            f"a step of {step:,} makes {counts.sum():,} windows, and the limit is "
            f"{_MOST_WINDOWS:,}; take a longer one, one contig at a time, or each site"
        )
    origins = np.repeat(ends & ~POSITION_MASK, counts)
    offsets = (np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)) * step
    limits = np.take(lengths, origins >> POSITION_BITS) if lengths else POSITION_MASK
    return Intervals(origins + offsets, origins + np.minimum(offsets + size, limits))
