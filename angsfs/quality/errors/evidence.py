"""The bases that differ from the reference, and counts of those that match.

A site has up to three *alleles* beside the reference's; an allele has a *sighting* in each sample
that shows it; and a sighting has one or more *mismatches*. Sites without any are pooled.
"""

import copy
import queue
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from angsfs._kernels import native
from angsfs.error_model import rates as layout
from angsfs.genome.regions import Keys
from angsfs.sources.blocks import UNKNOWN_BASE, LikelihoodBlock
from angsfs.sources.consumer import Consumer

Floats = NDArray[np.float64]
Numbers = NDArray[np.int64]

HAPLOID_CLASS = native.DEPTH_CLASSES - 1
CLASS_DEPTHS = np.array(
    [1, 2, 3, 4, 5, 6, 9]
)  # of the diploids' classes; the last is for 7 or more
STRATA_PER_DOUBLING = 6  # of a site's depth in all samples

# How likely a sample of each class is to show an allele of which it has one copy.
_SHOWS = np.append(1 - 0.5**CLASS_DEPTHS, 0.5).astype(np.float32)
_STEPS_PER_DOUBLING = 12
_STRATUM_SHIFT, _COVERED_SHIFT = 12, 9  # in the key of a pool
_MOST_SPARE_BYTES = 1 << 28
_N_CELLS = native.QUALITIES * 2 * len(native.CYCLE_STARTS)


def strata_of(depths: NDArray[np.integer]) -> Numbers:
    return np.asarray(np.rint(np.log2(depths) * STRATA_PER_DOUBLING), np.int64)


@dataclass
class Collected:
    """Of some sites. `agreeing` is shared by all results of a scan, and to be summed."""

    agreeing: list[NDArray[np.uint32]]
    mismatches: list[NDArray[np.void]] = field(default_factory=list)
    keys: list[Keys] = field(default_factory=list)  # this and the next two: of the sites with one
    depths: list[NDArray[np.uint32]] = field(default_factory=list)
    classes: list[NDArray[np.uint16]] = field(default_factory=list)
    pools: dict[int, Numbers] = field(default_factory=dict)  # the sites, and then each class's sum
    sample_bases: Any = 0
    sample_classes: Any = 0
    n_mismatches: int = 0  # with any that are not listed


class Collector(Consumer[LikelihoodBlock, Collected]):
    """Counts by cell are too large to make anew for each block, so threads borrow a few sets."""

    _agreeing: list[NDArray[np.uint32]]
    _spares: "queue.LifoQueue[int]"

    def __init__(self, n_libraries: Sequence[int], ploidy: Sequence[int], has_places: bool) -> None:
        self._first_libraries = np.cumsum([0, *n_libraries])
        self._ploidy = np.array(ploidy, np.uint8)
        self._shape = sum(n_libraries), _N_CELLS if has_places else native.QUALITIES, 4

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: own for name, own in vars(self).items() if name not in ("_agreeing", "_spares")
        }

    def for_one_scan(self) -> Self:
        own = copy.copy(self)
        n_sets = int(np.clip(_MOST_SPARE_BYTES // (4 * np.prod(self._shape)), 1, 16))
        own._agreeing = [np.zeros((0, 0, 0), np.uint32)] * n_sets
        own._spares = queue.LifoQueue()
        for number in reversed(range(n_sets)):
            own._spares.put(number)
        return own

    def empty(self) -> Collected:
        return Collected(self._agreeing)

    def reference(self, block: LikelihoodBlock) -> NDArray[np.uint8] | None:
        """The base at each site, or a code above 3 to leave it out; None for all."""
        return block.codes()

    def listed(self, mismatches: NDArray[np.void], depths: NDArray[np.uint32]) -> NDArray[np.void]:
        """Those to keep. The depth of a site whose mismatches go must be set to 0."""
        return mismatches

    def consume(self, block: LikelihoodBlock, control: native.Control) -> Collected:
        reference = self.reference(block)
        if reference is None or (reference >= UNKNOWN_BASE).all():
            return self.empty()
        spare = self._spares.get()
        try:
            if not self._agreeing[spare].size:
                self._agreeing[spare] = np.zeros(self._shape, np.uint32)
            mismatches, depths, classes, sample_bases, sample_classes = native.find_mismatches(
                block.piles,
                block.start,
                reference,
                self._first_libraries,
                self._ploidy,
                self._agreeing[spare],
            )
        finally:
            self._spares.put(spare)
        n_mismatches, mismatches = len(mismatches), self.listed(mismatches, depths)
        mismatches = mismatches.take(
            np.argsort(mismatches["site"] * 4 + mismatches["allele"], kind="stable")
        )
        is_first = np.diff(mismatches["site"].astype(np.int64), prepend=-1) != 0
        sites = mismatches["site"][is_first].astype(np.int64)
        mismatches["site"] = is_first
        is_quiet = depths > 0
        is_quiet[sites] = False
        pools = _pooled(depths[is_quiet], classes.compress(is_quiet, axis=0))
        keys = block.region.keys(sites + block.start)
        return Collected(
            self._agreeing,
            [mismatches],
            [keys],
            [depths[sites]],
            [classes[sites]],
            pools,
            sample_bases,
            sample_classes,
            n_mismatches,
        )

    def add(self, total: Collected, later: Collected) -> Collected:
        if later.agreeing is not total.agreeing:  # it is from a cluster
            total.agreeing[:] = [_total([*total.agreeing, *later.agreeing])]
        total.mismatches += later.mismatches
        total.n_mismatches += later.n_mismatches
        total.keys += later.keys
        total.depths += later.depths
        total.classes += later.classes
        for key, sums in later.pools.items():
            total.pools[key] = total.pools.get(key, 0) + sums
        total.sample_bases = total.sample_bases + later.sample_bases
        total.sample_classes = total.sample_classes + later.sample_classes
        return total


def _total(arrays: Sequence[NDArray[np.uint32]]) -> NDArray[np.uint32]:
    first, *others = [array for array in arrays if array.size] or arrays[:1]
    return sum(others, first)


def _pooled(depths: NDArray[np.uint32], classes: NDArray[np.uint16]) -> dict[int, Numbers]:
    """Sites are alike if they have about the same depth and chance of showing a rare allele."""
    counts = np.ascontiguousarray(classes.T, np.float32)
    chances, n_covered = np.zeros(len(depths), np.float32), np.zeros(len(depths), np.float32)
    for shows, own in zip(_SHOWS, counts, strict=True):  # BLAS would round by a site's place
        chances += shows * own
        n_covered += own
    keys = np.rint(np.log2(2 * chances) * _STEPS_PER_DOUBLING).astype(np.int64)
    keys |= np.minimum(n_covered, 7).astype(np.int64) << _COVERED_SHIFT
    keys |= strata_of(depths) << _STRATUM_SHIFT
    distinct, numbers = np.unique(keys, return_inverse=True)
    sums = [np.bincount(numbers), *(np.bincount(numbers, own) for own in counts)]
    return dict(zip(distinct.tolist(), np.array(sums, np.int64).T, strict=True))


class Evidence:
    """The sites with a mismatch come first, and then the pools."""

    def __init__(
        self, collected: Collected, n_libraries: Sequence[int], ploidy: Sequence[int]
    ) -> None:
        self.ploidy = np.array(ploidy)
        self.sample_of = np.repeat(np.arange(len(n_libraries)), n_libraries)  # each library
        self.sample_bases: Floats = collected.sample_bases.astype(np.float64)
        self.sample_classes: Floats = collected.sample_classes.astype(np.float64)

        found = np.concatenate(collected.mismatches)
        is_new_site = found["site"] > 0
        is_new_allele = is_new_site | (found["allele"] != np.roll(found["allele"], 1))
        is_new_sighting = is_new_allele | (found["sample"] != np.roll(found["sample"], 1))
        self.first_mismatch = _starts(is_new_sighting)
        self.first_sighting = _starts(is_new_allele[is_new_sighting])
        first_allele = _starts(is_new_site[is_new_allele])
        self.is_transition = (found["allele"][is_new_allele] == 2).astype(np.uint8)
        self.samples, self.n_agree, self.depth_classes = (
            found[name][is_new_sighting] for name in ("sample", "n_agree", "depth_class")
        )

        keys = sorted(collected.pools)
        pools = np.array([collected.pools[key] for key in keys]).reshape(
            -1, 1 + native.DEPTH_CLASSES
        )
        self.keys = np.concatenate(collected.keys)
        self.first_allele = np.append(first_allele, np.full(len(keys), first_allele[-1]))
        self.n_sites = np.append(np.ones(len(self.keys)), pools[:, 0])  # that each stands for
        self.classes = np.concatenate(
            [*collected.classes, pools[:, 1:] / pools[:, :1]], dtype=np.float32
        )
        self.strata = np.append(
            strata_of(np.concatenate(collected.depths)), np.array(keys, np.int64) >> _STRATUM_SHIFT
        )

        agreeing = _total(collected.agreeing)
        self.has_places = agreeing.shape[1] > native.QUALITIES
        qualities, places = found["cell"], np.zeros(len(found), np.uint8)
        by_quality = agreeing[:, :, None, :]
        if self.has_places:
            qualities, places = layout.split_cells(found["cell"])  # type: ignore[assignment]
            by_quality = agreeing.reshape(len(agreeing), native.QUALITIES, 2, -1, 4)
        is_seen = np.asarray(by_quality.reshape(len(agreeing), native.QUALITIES, -1).any((0, 2)))
        is_seen[qualities] = True
        self.qualities = np.flatnonzero(is_seen)
        by_quality = by_quality[:, is_seen, ..., : layout.PLACES_OF_A_MATE, :]
        # As (libraries, the qualities that were seen, places, bases).
        self.agreeing = by_quality.reshape(len(agreeing), len(self.qualities), -1, 4).astype(
            np.float32
        )

        # Of each mismatch.
        self.libraries = found["library"].astype(np.int32)
        self.quality_rows = (np.cumsum(is_seen) - 1).astype(np.uint8)[qualities]
        self.places = places.astype(np.uint8)
        self.changes = layout.CHANGE_OF.astype(np.uint8)[found["reference"], found["observed"]]

    @property
    def n_chromosomes(self) -> int:
        return int(self.ploidy.sum())


def _starts(is_first: NDArray[np.bool_]) -> Numbers:
    return np.flatnonzero(np.append(is_first, True))
