"""The spectrum of called genotypes: the biased baseline that the demo compares against."""

import numpy as np
from numpy.typing import NDArray

from angsfs._io.resources import DEFAULT_MEMORY, Workers, parse_memory
from angsfs._kernels import native
from angsfs.sources.reads.alignments import Alignments
from angsfs.sources.source import LikelihoodBlock
from angsfs.sources.tally import Tally
from angsfs.spectrum.spectrum import Spectrum

_GENOTYPES = np.array([(a, b) for a in range(4) for b in range(a, 4)])


def _derived_counts(block: LikelihoodBlock) -> NDArray[np.intp]:
    ancestral = block.anchors[block.start : block.end]
    logs = block.likelihoods.filtered(block.start, ancestral, {"alleles": 1}, native.Control())[1]
    has_reads = np.asarray(logs.any(axis=2))
    copies = (_GENOTYPES[logs.argmax(axis=2)] != ancestral[:, None, None]).sum(axis=2)
    return np.asarray((copies * has_reads).sum(axis=1)[has_reads.any(axis=1) & (ancestral < 4)])


def called_spectrum(reads: Alignments, threads: int | None) -> Spectrum:
    """Each sample gets its likeliest genotype, or the ancestral one where it has no reads."""
    counts = np.zeros(2 * len(reads.samples) + 1)
    with (
        Workers(threads) as workers,
        reads._source.blocks(workers, parse_memory(DEFAULT_MEMORY), Tally()) as blocks,
    ):
        for derived in workers.map(_derived_counts, blocks):
            counts += np.bincount(derived, minlength=len(counts))
    return Spectrum(counts)
