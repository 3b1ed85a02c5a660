"""Surveys reads, or what a file of likelihoods has of the same."""

import numpy as np
from numpy.typing import NDArray

from angsfs._io.resources import Resources
from angsfs._kernels import native
from angsfs.genome.regions import POSITION_BITS, Selection
from angsfs.quality.mask import paralogs
from angsfs.quality.mask import survey as rows
from angsfs.quality.mask.survey import OTHER_CONTIGS, Survey, Surveyed, pack
from angsfs.sources.blocks import LikelihoodBlock
from angsfs.sources.consumer import Consumer
from angsfs.sources.scan import scanning
from angsfs.sources.source import Source

_SHORTEST_JUDGED_CONTIG = 10_000
_MOST_CONTIGS_TIMES_SAMPLES = 10_000_000
_FEWEST_INDEL_READS, _LEAST_INDEL_SHARE = 2, 0.02

Numbers = NDArray[np.integer]


def survey(source: Source, resources: Resources) -> Survey:
    source, result = source.for_survey(), Survey()
    with scanning(source, [_Surveyor(source)], resources, "survey") as scan:
        for (surveyed,), _ in scan.steps:
            result.add(surveyed)
    result.add(Surveyed(indels=scan.reading.indels))
    result.contigs, result.tally = scan.reading.contigs, scan.reading.tally.of_samples()
    return result


class _Surveyor(Consumer[LikelihoodBlock, Surveyed]):
    def __init__(self, source: Source) -> None:
        self._source, self._present = source, np.flatnonzero(source.samples.ploidy)
        self._ploidy = np.take(source.samples.ploidy, self._present).astype(np.uint8)
        n_genotypes = sum(source.declared_contigs().values()) * len(source.samples)
        self._shortest = max(_SHORTEST_JUDGED_CONTIG, n_genotypes // _MOST_CONTIGS_TIMES_SAMPLES)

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
            depths, by_contig, sites, evidence = self._of_records(block, groups, control)
        else:
            depths, by_contig, sites, evidence = self._of_reads(block, groups)

        found, numbers = Surveyed(), keys >> rows.BIN_BITS
        firsts = np.flatnonzero(np.diff(numbers, prepend=-1))
        bins = np.zeros((rows.N_ROWS, len(firsts)), np.int64)
        bins[rows.NUMBER] = numbers[firsts]
        by_site = {rows.COVERED: depths > 0, rows.BASES: depths}
        if block.tracks is not None:
            reads, doubtful, indels = block.tracks[:, block.start : block.end]
            by_site |= {rows.READS: reads, rows.DOUBTFUL: doubtful}
            at = keys[(indels >= _FEWEST_INDEL_READS) & (indels >= _LEAST_INDEL_SHARE * reads)]
            found.indels.append(Selection.union(at, at + 1).edges.reshape(-1, 2))
        for row, values in by_site.items():
            bins[row] = np.add.reduceat(values, firsts, dtype=np.int64)
        own = np.searchsorted(firsts, sites, side="right") - 1
        for row, scores in paralogs.scores(evidence).items():
            np.add.at(bins[row], own, np.rint(scores / rows.EVIDENCE_UNIT).astype(np.int64))

        if (has_data := bins[[rows.COVERED, rows.READS]].any(axis=0)).any():
            found.packed.append(pack(bins[:, has_data]))
        contigs = (keys[is_first] >> POSITION_BITS).tolist()
        for contig, bases in zip(contigs, by_contig, strict=True):
            is_short = 0 < block.contigs.lengths[contig] < self._shortest
            found.add(Surveyed(sample_bases={OTHER_CONTIGS if is_short else contig: bases}))
        return found

    def _of_reads(
        self, block: LikelihoodBlock, groups: NDArray[np.int32]
    ) -> tuple[Numbers, NDArray[np.int64], Numbers, NDArray[np.float64]]:
        """Each site's depth, each contig's bases by sample, and some sites with their evidence."""
        bases, by_contig = native.count_bases(block.piles, block.start, groups)
        depths = bases[:, 0] + bases[:, 1] + bases[:, 2] + bases[:, 3]
        sites, alleles = paralogs.candidates(bases, depths)
        reads = native.reads_of_alleles(block.piles, sites + block.start, alleles)
        evidence = native.paralog_evidence(reads.take(self._present, axis=1), self._ploidy)
        return depths, by_contig, sites, evidence

    def _of_records(
        self, block: LikelihoodBlock, groups: NDArray[np.int32], control: native.Control
    ) -> tuple[Numbers, NDArray[np.int64], Numbers, NDArray[np.float64]]:
        """The same. Without depths, a sample with data counts as one read."""
        present = self._present.tolist()
        options = self._source.kernel_options(present)
        logs = block.of_samples(present).filtered(block.start, block.codes(), options, control)[1]
        depths = block.likelihoods.depths_at(block.start, block.end)
        if depths is None:
            depths = np.zeros((len(block), len(self._source.samples)), np.uint32)
            depths[:, present] = logs.any(axis=2)
        firsts = np.flatnonzero(np.diff(groups, prepend=-1))
        by_contig = np.add.reduceat(depths, firsts, dtype=np.int64)
        sites, evidence = paralogs.of_likelihoods(logs[:, self._ploidy == 2])
        return depths.sum(axis=1, dtype=np.int64), by_contig, sites, evidence
