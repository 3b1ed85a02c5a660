"""Which sites each row's prior is fitted to. A range is a first site and a stop."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from angsfs.genome.regions import POSITION_MASK
from angsfs.saf.block import starts_of
from angsfs.saf.pools.located import Located
from angsfs.stats.intervals import Intervals

Numbers = NDArray[np.int64]

_FEWEST_VARIABLE_SITES = 60  # that a support is expected to have; fewer say little at 1x
# A longer row is cut, since diversity and depth vary within it. Shorter pieces than this, for each
# coefficient that is fitted, are pulled towards the genome's shape, which raises Fst.
_VARIABLE_SITES_PER_COEFFICIENT = 100
# These bound a task's memory, most of which its single sites take.
_MOST_SITES, _MOST_SINGLES = 1 << 18, 1 << 13
_STEPS_IN_A_DENSE_ROW = 16  # so a shared support's ends are within a 32nd of a row of its own


class Pieces(NamedTuple):
    """The rows that have sites, with long ones cut."""

    rows: Numbers
    ranges: Numbers
    supports: Numbers
    wholes: Numbers  # the range of each one's row


class Supports:
    def __init__(self, located: Located, variable_share: float, n_coefficients: int) -> None:
        self._located, pooled = located, located.pooled
        self.most = min(_MOST_SINGLES * pooled.n_sites // (pooled.singles.n_sites + 1), _MOST_SITES)
        self.most = max(self.most, _MOST_SINGLES)
        wanted = n_coefficients * _VARIABLE_SITES_PER_COEFFICIENT / (variable_share + 1e-9)
        self.longest = int(min(wanted or self.most, self.most))
        self.fewest = int(min(_FEWEST_VARIABLE_SITES / (variable_share + 1e-9), self.most / 2))

    def pieces(self, rows: Intervals, is_dense: bool = False) -> Pieces:
        """Cut rows into pieces with supports, which rows share if they are dense and alike."""
        whole = self._located.sites_before(np.column_stack([rows.starts, rows.ends]))
        sizes = whole[:, 1] - whole[:, 0]
        n_pieces = -(-sizes // self.longest)
        owners = np.repeat(np.arange(len(whole)), n_pieces)
        numbers = (np.arange(len(owners)) - starts_of(n_pieces)[owners])[:, None] + [0, 1]
        ranges = whole[owners, :1] + sizes[owners, None] * numbers // n_pieces[owners, None]

        supports, sizes = ranges.copy(), np.diff(ranges)
        if is_dense:
            units = 1 << np.log2(np.maximum(sizes // _STEPS_IN_A_DENSE_ROW, 1)).astype(np.int64)
            supports = (ranges + units // 2) // units * units
        if (is_small := sizes[:, 0] < self.fewest).any():
            unit = max(self.fewest // 4, 1)
            middles = (ranges[is_small].sum(axis=1, keepdims=True) + unit) // (2 * unit) * unit
            supports[is_small] = middles + 2 * unit * np.array([-1, 1])
        if is_dense or is_small.any():
            origins, contigs = np.unique(rows.starts[owners] & ~POSITION_MASK, return_inverse=True)
            limits = self._located.sites_before(origins[:, None] + [0, POSITION_MASK])[contigs]
            supports = supports.clip(limits[:, :1], limits[:, 1:])
        return Pieces(owners, ranges, supports, whole[owners])
