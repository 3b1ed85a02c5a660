"""Likelihoods that the caller already has in an array."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import ArrayLike

from angsfs._errors import InputError
from angsfs._kernels import native
from angsfs._resources import Workers
from angsfs.sources.regions import Region
from angsfs.sources.source import LikelihoodBlock, Source, sites_per_block
from angsfs.sources.tally import Tally


class ArraySource(Source):
    """Linear likelihoods of 0, 1 and 2 derived copies, as (sites, individuals, 3)."""

    def __init__(self, likelihoods: ArrayLike) -> None:
        array = np.asarray(likelihoods)
        if array.dtype.kind not in "fiub":
            raise InputError(
                "likelihoods must be an array of numbers; to read files, use Alignments(paths)"
            )
        if array.ndim != 3 or array.shape[1] == 0 or array.shape[2] != 3:
            raise InputError(
                f"likelihoods must have the shape (sites, individuals, 3), not {array.shape}"
            )
        if array.dtype.kind in "iu" and array.max(initial=0) > 1:
            raise InputError(
                "likelihoods must be linear, but integers above 1 look like Phred-scaled PL "
                "values; convert them with 10 ** (pl / -10), or if they are linear, to floats"
            )
        self._array = array
        self.name = "likelihoods"
        self.samples = tuple(f"sample{i + 1}" for i in range(array.shape[1]))
        self.contigs = ("sites",)
        self.n_sites = len(array)
        self.contig_lengths = (len(array),)
        self.alleles = "two"
        self.polarised = True
        self.options = {}

    @contextmanager
    def blocks(
        self, workers: Workers, memory: int, tally: Tally
    ) -> Iterator[Iterator[LikelihoodBlock]]:
        size = sites_per_block(len(self.samples))
        yield (self._block(start, size) for start in range(0, self.n_sites, size))

    def _block(self, start: int, size: int) -> LikelihoodBlock:
        part = np.ascontiguousarray(self._array[start : start + size], np.float64)
        region = Region(np.array([[0, start, start + len(part), 0]]))
        anchors = np.zeros(len(part), np.uint8)
        return LikelihoodBlock(native.Triples(part), region, anchors, 0, len(part))

    def explain_no_sites(self, tally: Tally) -> str:
        return "the array has no sites"
