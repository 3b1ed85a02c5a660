"""One base for each sample and site, and the distances and covariance that these give."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from angsfs._kernels import native
from angsfs.calling.caller import CalledSites
from angsfs.calling.calling import CalledBlock
from angsfs.calling.selection import Values
from angsfs.genome.draws import draw_below
from angsfs.sources.blocks import UNKNOWN_BASE, LikelihoodBlock
from angsfs.sources.consumer import Consumer

Matrix = NDArray[np.float64]

_SITES_AT_ONCE = 2048


@dataclass(frozen=True)
class SingleReads:
    """A `Measure`. Its "drawn" is 0 for the major allele and 1 for the minor if only `of_pair`,
    and else the base; or UNKNOWN_BASE."""

    is_consensus: bool  # the commonest base, and not that of any read
    of_pair: bool
    seed: int

    def __call__(self, calls: CalledSites, block: LikelihoodBlock) -> Values:
        depths = calls.genotypes["depths"]
        if self.is_consensus:
            depths = depths * (depths == depths.max(axis=2, keepdims=True))
        ends = depths.cumsum(axis=2)
        reads = draw_below(ends[..., -1], calls.keys[:, None], np.arange(ends.shape[1]), self.seed)
        drawn = (ends <= reads[..., None]).sum(axis=2, dtype=np.uint8)
        n_without_reads = np.count_nonzero(drawn == UNKNOWN_BASE, axis=1)
        if self.of_pair:
            major, minor = calls.sites["alleles"].T[..., None]
            drawn = np.select([drawn == major, drawn == minor], [0, 1], UNKNOWN_BASE)
        counts = np.stack([(drawn == base).sum(axis=1) for base in range(4)], axis=1)
        n_drawn = counts.sum(axis=1)
        n_minor = n_drawn - counts.max(axis=1)
        return {
            "drawn": drawn.astype(np.uint8),
            "drawn_major": counts.argmax(axis=1),
            "n_without_reads": n_without_reads,
            "n_drawn_minor": n_minor,
            "drawn_frequency": n_minor / np.maximum(n_drawn, 1),
        }


@dataclass
class PairSums:
    """A pair's values are means over the sites where both have a base, and NaN if there is none."""

    waiting: list[NDArray[np.uint8]]
    sums: dict[str, Matrix] = field(default_factory=dict)

    def take_waiting(self) -> None:
        drawn = np.concatenate(self.waiting)
        self.waiting = [drawn[:0]]
        is_there = drawn != UNKNOWN_BASE
        self._add("shared", is_there)
        for base in range(4):
            self._add("same", (drawn == base)[(drawn == base).any(axis=1)])
        shares = (drawn == 1).sum(axis=1) / np.maximum(is_there.sum(axis=1), 1)
        varies = (shares > 0) & (shares < 1)
        q, is_there = shares[varies, None], is_there[varies]
        self._add("shared_variable", is_there)
        self._add("products", is_there * ((drawn[varies] == 1) - q) / np.sqrt(q * (1 - q)))

    def _add(self, name: str, rows: NDArray[np.bool_] | Matrix) -> None:
        values = rows.astype(np.float32) if rows.dtype == bool else rows  # small counts are exact
        self.sums[name] = self.sums.get(name, np.zeros(1)) + values.T @ values

    def _mean(self, name: str, over: str) -> Matrix:
        self.take_waiting()
        with np.errstate(invalid="ignore"):
            return self.sums[name] / self.sums[over]

    def distances(self) -> Matrix:
        return 1 - self._mean("same", "shared")

    def covariance(self) -> Matrix:
        """Of draws `of_pair`, at the sites where they differ."""
        return self._mean("products", "shared_variable")


@dataclass(frozen=True)
class PairSummer(Consumer[CalledBlock, PairSums]):
    n_samples: int

    def empty(self) -> PairSums:
        return PairSums([np.zeros((0, self.n_samples), np.uint8)])

    def consume(self, block: CalledBlock, control: native.Control) -> PairSums:
        return PairSums([block.calls.values["drawn"]])

    def add(self, total: PairSums, later: PairSums) -> PairSums:
        total.waiting += filter(len, later.waiting)
        for name, own in later.sums.items():
            total.sums[name] = total.sums.get(name, np.zeros(1)) + own
        if sum(map(len, total.waiting)) >= _SITES_AT_ONCE:
            total.take_waiting()
        return total
