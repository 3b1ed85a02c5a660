"""Two passes over the reads: one finds their usual depth, and one counts their errors."""

import copy
import os
import threading
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from angsfs._errors import InputError, name_some, warn
from angsfs._io.files import StrPath
from angsfs._io.resources import Resources
from angsfs._kernels import native
from angsfs._messages import phrase
from angsfs.error_model.counts import FATES, N_CELLS, ErrorCounts
from angsfs.quality.depths import CohortDepths, usual_depth_limit
from angsfs.quality.known_sites import KnownSites
from angsfs.sources.blocks import LikelihoodBlock
from angsfs.sources.consumer import Consumer
from angsfs.sources.provenance import Provenance
from angsfs.sources.reads.alignment_source import AlignmentSource
from angsfs.sources.scan import scan
from angsfs.sources.source import Source

_FEWEST_BASES = 100_000  # in all samples: a hundred errors at quality 30
_FEWEST_OWN_BASES = 10_000
_MOST_POLYMORPHIC = 0.25
_MOST_GROUPS = 64  # of samples; more than threads, so that they seldom wait

_REMEDIES = {
    "known_site": (phrase("are at known sites; check {known_sites}")),
    "excess_depth": (phrase("are at sites far deeper than most; name the targets with {regions}")),
    "unknown_reference": (
        "are where the reference has no A, C, G or T; " + phrase("check {reference}")
    ),
    "polymorphic": (
        "are where other samples differ from the reference; " + phrase("check {reference}")
    ),
    "only_read": "are their sample's only read of a site; give more of the genome",
    "contradicted": (
        "are where their sample differs from the reference; " + phrase("check {reference}")
    ),
}


@dataclass(frozen=True)
class _Counts:
    """Each has a row for every sample."""

    cells: NDArray[np.uint64]
    supports: NDArray[np.uint64]
    fates: NDArray[np.uint64]


class _ErrorCounter(Consumer[LikelihoodBlock, _Counts]):
    """A sample's counts take a megabyte, too much to make anew for each block. So all blocks of a
    scan add to one set, and threads take turns at its groups of samples."""

    _counts: _Counts
    _groups: "list[tuple[slice, threading.Lock]]"

    def __init__(self, n_samples: int, known: KnownSites, depth_limit: int) -> None:
        self._n_samples, self._known, self._depth_limit = n_samples, known, depth_limit

    def __reduce__(self) -> tuple[Any, ...]:
        return _ErrorCounter, (self._n_samples, self._known, self._depth_limit)

    def for_one_scan(self) -> Self:
        own, n = copy.copy(self), self._n_samples
        shapes = (n, N_CELLS, 4, 4), (n, native.SUPPORTS, 4, 4), (n, len(FATES))
        own._counts = _Counts(*(np.zeros(shape, np.uint64) for shape in shapes))
        size = -(-n // _MOST_GROUPS)
        own._groups = [(slice(at, at + size), threading.Lock()) for at in range(0, n, size)]
        return own

    def empty(self) -> _Counts:
        return self._counts

    def consume(self, block: LikelihoodBlock, control: native.Control) -> _Counts:
        depths = block.piles.count_by_base(block.start, block.end)
        reference = block.codes().copy()
        reference[depths.sum(axis=1) > self._depth_limit] = native.DEEP_SITE
        reference[self._known.covers(block.keys())] = native.KNOWN_SITE
        counts = self._counts
        for rows, lock in self._groups:
            with lock:
                own = counts.cells[rows], counts.supports[rows], counts.fates[rows]
                native.count_errors(block.piles, rows.start, block.start, reference, depths, *own)
        return counts

    def add(self, total: _Counts, later: _Counts) -> _Counts:
        if later is not total:  # it is from a cluster
            total.cells[:] += later.cells
            total.supports[:] += later.supports
            total.fates[:] += later.fates
        return total


def count_errors(
    reads: AlignmentSource, known_sites: Sequence[StrPath], resources: Resources
) -> ErrorCounts:
    source = reads.for_counting_errors()
    _require_distinct_names(source)
    known = KnownSites(known_sites, source.contigs, source.name)
    (depths,), reading = scan(source, [CohortDepths()], resources, "depth", review=False)
    if not depths[1:].any():
        reason = source.explain_no_sites(reading.tally.of_samples())
        raise InputError(f"{source.name}: no base to recalibrate: " + reason)
    depth_limit = usual_depth_limit(depths)
    counter = _ErrorCounter(len(source.samples), known, depth_limit)
    (counts,), reading = scan(source, [counter], resources, "recalibrate", review=False)
    fates = dict(zip(FATES, counts.fates.sum(axis=0).tolist(), strict=True))
    _require_enough(source, fates, counts.fates[:, 0].tolist())
    options = source.options | reading.options
    options |= {"known_sites": [os.fspath(p) for p in known_sites], "depth_limit": depth_limit}
    del options["ancestral"], options["recalibration"]
    filter_counts = Provenance.of(options, reading.tally.of_samples()).counts
    del filter_counts["sites"]
    filter_counts["bases"] |= fates
    seen = np.flatnonzero(counts.cells.any(axis=(0, 2, 3)))
    by_cell = np.take(counts.cells, seen, axis=1)
    names = source.samples.names
    return ErrorCounts(
        names, seen.astype(np.uint16), by_cell, counts.supports, options, filter_counts
    )


def _require_distinct_names(source: Source) -> None:
    name, n_files = Counter(source.samples.names).most_common(1)[0]
    if n_files > 1:
        paths = [
            source.samples.label(at) for at, own in enumerate(source.samples.names) if own == name
        ]
        raise InputError(
            f"{name_some(paths)}: all are sample {name}, but a table knows samples by name; give "
            "each its own SM tag"
        )


def _require_enough(source: Source, fates: dict[str, int], by_sample: list[int]) -> None:
    total = sum(fates.values())
    if fates["used"] < _FEWEST_BASES:
        reason = max(_REMEDIES, key=fates.__getitem__)
        remedy = "give more of the genome, or more samples"
        if total >= _FEWEST_BASES and fates[reason] > fates["used"]:
            remedy = f"{fates[reason]:,} of {total:,} " + _REMEDIES[reason]
        raise InputError(
            f"{source.name}: too few bases to recalibrate ({fates['used']:,} can be counted, and "
            f"{_FEWEST_BASES:,} are needed); " + remedy
        )
    if few := [source.samples.label(at) for at, n in enumerate(by_sample) if n < _FEWEST_OWN_BASES]:
        warn(
            f"{name_some(few)}: too few bases to recalibrate alone (under {_FEWEST_OWN_BASES:,}), "
            "so the error rates are mostly those of the other samples"
        )
    if (share := (fates["polymorphic"] + fates["contradicted"]) / total) > _MOST_POLYMORPHIC:
        warn(
            f"{source.options['reference']}: {share:.0%} of the bases are at sites where reads "
            "differ from it; check that they were aligned to this FASTA"
        )
