"""Likelihoods that the caller has in an array, or makes a block at a time."""

import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from angsfs._errors import InputError, OptionError
from angsfs._io.limits import require_few_samples
from angsfs._io.resources import Workers
from angsfs._kernels import native
from angsfs.genome.regions import POSITION_MASK, Region
from angsfs.samples.ploidy import Ploidy, read_ploidy
from angsfs.sources.records.record_file import UNPLACED
from angsfs.sources.source import LikelihoodBlock, Source, sites_per_block
from angsfs.sources.tally import Tally

# An array, or a contig, the positions of some sites on it, and their array.
Blocks = Iterator[ArrayLike | tuple[str, ArrayLike, ArrayLike]]


def _checked(likelihoods: ArrayLike) -> NDArray[Any]:
    try:
        array = np.asarray(likelihoods)
    except ValueError:  # of uneven parts
        array = np.asarray(None)
    if array.dtype.kind not in "fiub":
        raise InputError(
            "likelihoods must be an array of numbers, or for a SAF an iterator of such arrays or "
            "of tuples (contig name, positions, array); to read files, use Alignments(paths) or "
            "LikelihoodFile(path)"
        )
    if array.ndim != 3 or array.shape[1] == 0 or array.shape[2] not in (2, 3):
        raise InputError(
            f"likelihoods must have the shape (sites, individuals, 3), not {array.shape}"
        )
    if array.dtype.kind in "iu" and array.max(initial=0) > 1:
        raise InputError(
            "likelihoods must be linear, but integers above 1 look like Phred-scaled PL "
            "values; convert them with 10 ** (pl / -10), or if they are linear, to floats"
        )
    require_few_samples(array.shape[1], "likelihoods")
    return array


class ArraySource(Source):
    """Linear likelihoods of 0, 1 and 2 derived copies, as (sites, individuals, 3).

    A haploid has those of the homozygotes. If all are haploid, two columns will do.
    """

    def __init__(self, likelihoods: ArrayLike | Blocks, ploidy: Ploidy | None = None) -> None:
        self.name, self.alleles, self.polarised, self.options = "likelihoods", "two", True, {}
        self._rest = likelihoods if isinstance(likelihoods, Iterator) else None
        self._first: Any = (
            next(likelihoods, None) if isinstance(likelihoods, Iterator) else likelihoods
        )
        if self._first is None:
            raise InputError("likelihoods: there is no block; a generator can be used only once")
        first: Any = self._first
        array = _checked(first[2] if self._is_placed(first) else first)
        self._shape, self._width = array.shape[1:], array.shape[2]
        self.contigs, self.contig_lengths = [], []
        if self._rest is None:
            self._first, self.n_sites = array, len(array)
            self.contigs, self.contig_lengths = [UNPLACED], [len(array)]
        self.is_rereadable = self.has_fixed_contigs = self._rest is None
        self.samples = tuple(f"sample{i + 1}" for i in range(array.shape[1]))
        self.ploidy = (self._width - 1,) * len(self.samples)
        if ploidy is not None:
            self.ploidy, by_contig = read_ploidy(ploidy, self)
            if by_contig or min(self.ploidy) < 1 or max(self.ploidy) >= self._width:
                raise OptionError("an array takes a ploidy of 1, or with three columns 2, a sample")

    def _is_placed(self, item: Any) -> bool:
        is_triple = isinstance(item, tuple) and len(item) == 3
        return self._rest is not None and is_triple and isinstance(item[0], str)

    @contextmanager
    def blocks(
        self, workers: Workers, memory: int, tally: Tally
    ) -> Iterator[Iterator[LikelihoodBlock]]:
        yield self._blocks()

    def _blocks(self) -> Iterator[LikelihoodBlock]:
        assert isinstance(self.contigs, list)
        assert isinstance(self.contig_lengths, list)
        size, seen, last = sites_per_block(len(self.samples)), set(self.contigs), -1
        items: Iterator[Any] = itertools.chain([self._first], self._rest or ())
        for number, item in enumerate(items):
            name, places, given = item if self._is_placed(item) else (UNPLACED, None, item)
            array = _checked(given)
            if name not in seen:
                seen.add(name)
                self.contigs.append(name)
                self.contig_lengths.append(0)
                last = -1
            positions = last + 1 + np.arange(len(array)) if places is None else np.asarray(places)
            if array.shape[1:] != self._shape or positions.shape != array.shape[:1]:
                raise InputError(
                    f"likelihoods: block {number} must have the shape (sites, {self._shape[0]}, "
                    f"{self._width}), and a position for each site"
                )
            if not len(array):
                continue
            is_valid = positions.dtype.kind in "iu" and positions.max() < POSITION_MASK
            steps = np.diff(positions.astype(np.int64), prepend=last) if is_valid else [0]
            if name != self.contigs[-1] or np.min(steps) < 1:
                raise InputError(
                    f"likelihoods: block {number}, on {name}: positions must be whole numbers from "
                    "0 that increase, and the blocks of a contig must be together"
                )
            last = int(positions[-1])
            for start in range(0, len(array), size):
                yield self._block(array[start : start + size], positions[start : start + size])

    def _block(self, array: NDArray[Any], positions: NDArray[Any]) -> LikelihoodBlock:
        # A generator may refill its array while the workers are still at this one.
        triples = np.array(array, np.float64, order="C", copy=True) if self._rest else array
        if self._width == 2:
            triples = np.stack([array[..., 0], array.mean(axis=2), array[..., 1]], axis=2)
        elif min(self.ploidy) == 1:  # whose heterozygote must not set their scale
            triples = np.array(triples, np.float64)
            triples[:, np.array(self.ploidy) == 1, 1] = 0
        positions = positions.astype(np.int64)
        firsts = np.flatnonzero(np.diff(positions, prepend=-2) != 1)
        rows = np.zeros((len(firsts), 4), np.int64)
        rows[:, 0], rows[:, 1] = len(self.contigs) - 1, positions[firsts]
        rows[:, 2] = rows[:, 1] + np.diff(firsts, append=len(positions))
        likelihoods = native.Triples(np.ascontiguousarray(triples, np.float64))
        return LikelihoodBlock(
            likelihoods, Region(rows), np.zeros(len(array), np.uint8), 0, len(array)
        )

    def _explain_no_data(self, tally: Tally) -> str:
        return "the array has no sites"
