"""Stretches where more reads than usual could as well have been aligned elsewhere.

Clips and improper pairs are no evidence, since a diverse haplotype gives them too.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from angsfs.sources.mask import survey as rows
from angsfs.sources.mask.survey import Bins, ReadScales

# A faulty stretch is taken to have so much more of such reads. The evidence then turns at about 5%,
# from where on the human reads that pass have several times the false SNPs of others.
_EXCESS = 0.15
_LEAST_USUAL = 0.004  # so that one stray read is never proof
_PLAINLY_UNUSUAL = 0.05  # beyond twice the median share
_FAULTY_SHARE = 0.05  # of a genome, before any read is seen
_MOLECULES_PER_FAULT = 2  # repeats that confuse an aligner are about as long
_STEPS = 1000

Chunks = Iterable[tuple[Bins, NDArray[np.bool_]]]  # with the bins that count


@dataclass(frozen=True)
class Mapping:
    usual_share: float  # of ambiguous reads, which short ones have everywhere
    scales: ReadScales

    @classmethod
    def of(cls, chunks: Chunks, scales: ReadScales) -> Self:
        """The usual share is the mean, without the stretches that are plainly unusual."""
        sites, reach = np.zeros(_STEPS + 1), 2 * rows.bins_in(scales.molecule_bases)
        for bins, is_kept in chunks:
            reads, ambiguous = rows.nearby_sums(bins, [rows.READS, rows.AMBIGUOUS], reach)
            steps = np.rint(_STEPS * ambiguous / np.maximum(reads, 1)).astype(np.int64)
            sites += np.bincount(steps[is_kept], bins[rows.COVERED, is_kept], _STEPS + 1)
        shares = np.arange(_STEPS + 1) / _STEPS
        median = shares[np.searchsorted(sites.cumsum(), sites.sum() / 2)]
        sites[shares > 2 * median + _PLAINLY_UNUSUAL] = 0
        return cls(max(float(shares @ sites / max(sites.sum(), 1)), _LEAST_USUAL), scales)

    def is_ambiguous(self, bins: Bins) -> NDArray[np.bool_]:
        usual = min(self.usual_share, 0.99)
        faulty = usual + _EXCESS * (1 - usual)
        reads, ambiguous = bins[[rows.READS, rows.AMBIGUOUS]] / self.scales.molecule_bases
        evidence = ambiguous * math.log(faulty / usual) + (reads - ambiguous) * math.log1p(-_EXCESS)
        length = _MOLECULES_PER_FAULT * self.scales.molecule_bases
        return rows.fault_chances(bins, evidence, _FAULTY_SHARE, length) > 0.5
