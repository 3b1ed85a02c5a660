"""Warns of an -anc that does not belong, which a folded spectrum would not show."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from angsfs._exceptions import warn
from angsfs._kernels import native
from angsfs.sources.blocks import UNKNOWN_BASE, LikelihoodBlock
from angsfs.sources.consumer import Watcher

Totals = NDArray[np.int64]  # of the bases that differ from it, and of all

_SITES_OF_A_BLOCK = 256
_FEWEST_DIFFERING, _MOST_DIFFERING = 1000, 0.2


@dataclass(frozen=True)
class AncestorAlarm(Watcher[LikelihoodBlock, Totals]):
    path: str

    def empty(self) -> Totals:
        return np.zeros(2, np.int64)

    def consume(self, block: LikelihoodBlock, control: native.Control) -> Totals:
        part = replace(block, end=min(block.start + _SITES_OF_A_BLOCK, block.end))
        known = np.flatnonzero(part.codes() < UNKNOWN_BASE)
        bases = part.bases()
        n_all, n_same = bases[known].sum(), bases[known, part.codes()[known]].sum()
        return np.array([n_all - n_same, n_all], np.int64)

    def add(self, total: Totals, later: Totals) -> Totals:
        return total + later

    def review(self, seen: Totals) -> None:
        n_differing, n_all = seen
        if n_differing > max(_MOST_DIFFERING * n_all, _FEWEST_DIFFERING):
            warn(
                f"{self.path}: {n_differing / n_all:.0%} of the reads' bases differ from it, which "
                "distorts even a folded spectrum; check that it is in the coordinates of the reads"
            )
