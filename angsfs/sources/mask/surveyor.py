"""Surveys reads, or what a file of likelihoods has of the same."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from angsfs._kernels import native
from angsfs.genome.regions import POSITION_BITS, Keys, Selection
from angsfs.sources.blocks import UNKNOWN_BASE, LikelihoodBlock
from angsfs.sources.consumer import Consumer
from angsfs.sources.mask import paralogs, strands
from angsfs.sources.mask import survey as rows
from angsfs.sources.mask.survey import OTHER_CONTIGS, SITE, ReadScales, Surveyed

_FEWEST_INDEL_READS, _LEAST_INDEL_SHARE = 2, 0.02  # one read's indel is as often its own error
_FALSE_INDELS = 1e-3  # the share of sites where scattered indel errors may pass for an indel
_SITES_PER_INDEL = 3  # at which the track counts a short one

Numbers = NDArray[np.integer]
Floats = NDArray[np.float64]


class _Seen(NamedTuple):
    """What a block of either kind shows."""

    depths: Numbers  # of each site
    by_contig: NDArray[np.int64]  # each sample's bases
    mixed_sites: Numbers  # those with two common alleles
    scores: dict[int, Floats]  # their evidence of a paralog
    listed: NDArray[np.void]  # the sites that may misread on one strand


class Surveyor(Consumer[LikelihoodBlock, Surveyed]):
    """Counts each sample's bases apart on the contigs that are not under the `shortest` length.
    Likelihoods need the `options` of their kernel."""

    def __init__(
        self,
        ploidy: Sequence[int],
        scales: ReadScales,
        shortest: float = np.inf,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        self._indel_rate = _SITES_PER_INDEL * scales.indel_rate
        self._n_samples, self._present = len(ploidy), np.flatnonzero(ploidy)
        self._ploidy = np.take(ploidy, self._present).astype(np.uint8)
        self._shortest, self._options = shortest, options or {}

    def empty(self) -> Surveyed:
        return Surveyed()

    def add(self, total: Surveyed, later: Surveyed) -> Surveyed:
        total.add(later)
        return total

    def consume(self, block: LikelihoodBlock, control: native.Control) -> Surveyed:
        keys = block.keys()
        is_first = np.diff(keys >> POSITION_BITS, prepend=-1) != 0
        groups = is_first.cumsum(dtype=np.int32) - 1
        if block.tracks is None:
            depths, by_contig, sites, scores, listed = self._of_records(block, groups, control)
        else:
            depths, by_contig, sites, scores, listed = self._of_reads(block, groups, keys)

        found, numbers = Surveyed(), keys >> rows.BIN_BITS
        firsts = np.flatnonzero(np.diff(numbers, prepend=-1))
        bins = np.zeros((rows.N_ROWS, len(firsts)), np.int64)
        bins[rows.NUMBER] = numbers[firsts]
        by_site = {rows.COVERED: depths > 0, rows.BASES: depths}
        if block.tracks is not None:
            reads, ambiguous, indels = block.tracks[:, block.start : block.end]
            by_site |= {rows.READS: reads, rows.AMBIGUOUS: ambiguous}
            at = keys[self._indel_sites(reads, indels)]
            found.indels.append(Selection.union(at, at + 1).edges.reshape(-1, 2))
        for row, values in by_site.items():
            bins[row] = np.add.reduceat(values, firsts, dtype=np.int64)
        own = np.searchsorted(firsts, sites, side="right") - 1
        for row, score in scores.items():
            np.add.at(bins[row], own, np.rint(score / rows.EVIDENCE_UNIT).astype(np.int64))

        if (has_data := bins[[rows.COVERED, rows.READS]].any(axis=0)).any():
            found.bins.append(bins.compress(has_data, axis=1))
            found.sites.append(listed)
        contigs = (keys[is_first] >> POSITION_BITS).tolist()
        for contig, bases in zip(contigs, by_contig, strict=True):
            is_short = 0 < block.contigs.lengths[contig] < self._shortest
            found.add(Surveyed(sample_bases={OTHER_CONTIGS if is_short else contig: bases}))
        return found

    def _indel_sites(self, reads: Numbers, indels: Numbers) -> Numbers:
        """Finds the sites where more reads have an indel than their rate elsewhere explains."""
        from scipy.special import pdtrc

        sites = np.flatnonzero(
            indels >= np.maximum(_FEWEST_INDEL_READS, _LEAST_INDEL_SHARE * reads)
        )
        return np.asarray(
            sites[pdtrc(indels[sites] - 1, self._indel_rate * reads[sites]) < _FALSE_INDELS]
        )

    def _of_reads(self, block: LikelihoodBlock, groups: NDArray[np.int32], keys: Keys) -> _Seen:
        bases, by_contig = native.count_bases(block.piles, block.start, groups)
        depths, ranked, minor = native.rank_bases(
            bases, np.full(len(block), UNKNOWN_BASE, np.uint8)
        )
        sites = np.flatnonzero(
            minor >= np.maximum(strands.FEWEST_READS, strands.LEAST_SHARE * depths)
        )
        by_sample, by_strand = native.reads_of_alleles(
            block.piles, sites + block.start, ranked[sites]
        )
        listed = strands.judged(keys[sites], ranked[sites], by_strand, by_sample)

        least = np.maximum(paralogs.FEWEST_READS, paralogs.LEAST_SHARE * depths[sites])
        is_mixed = (minor[sites] >= least) & ~strands.is_plain(listed)
        reads = by_sample[is_mixed].take(self._present, axis=1)
        spread = native.paralog_evidence(reads, self._ploidy)
        scores = paralogs.scores(spread, paralogs.imbalance(by_strand[is_mixed].sum(axis=2)))
        return _Seen(depths, by_contig, sites[is_mixed], scores, listed)

    def _of_records(
        self, block: LikelihoodBlock, groups: NDArray[np.int32], control: native.Control
    ) -> _Seen:
        """Without depths, a sample with data counts as one read. Likelihoods show no imbalance."""
        present = self._present.tolist()
        own = block.of_samples(present)
        logs = own.filtered(block.start, block.codes(), self._options, control)[1]
        depths = block.likelihoods.depths_at(block.start, block.end)
        if depths is None:
            depths = np.zeros((len(block), self._n_samples), np.uint32)
            depths[:, present] = logs.any(axis=2)
        firsts = np.flatnonzero(np.diff(groups, prepend=-1))
        by_contig = np.add.reduceat(depths, firsts, dtype=np.int64)
        sites, evidence = paralogs.of_likelihoods(logs[:, self._ploidy == 2])
        scores, listed = paralogs.scores(evidence, 0 * evidence), np.zeros(0, SITE)
        return _Seen(depths.sum(axis=1, dtype=np.int64), by_contig, sites, scores, listed)
