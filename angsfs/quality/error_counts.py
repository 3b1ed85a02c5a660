"""Two passes over the reads: one finds their usual depth, and one counts their errors."""

import math
import os
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from angsfs._errors import InputError, OptionError, name_some, warn
from angsfs._io.files import StrPath
from angsfs._io.resources import DEFAULT_MEMORY, Workers, parse_memory, progress_bar
from angsfs._kernels import native
from angsfs.error_model.counts import FATES, N_CELLS, ErrorCounts
from angsfs.error_model.table import Recalibration
from angsfs.genome.regions import Region
from angsfs.quality.known_sites import KnownSites
from angsfs.sources.reads.alignments import Alignments
from angsfs.sources.source import LikelihoodBlock, Source, sites_per_block
from angsfs.sources.tally import Tally

_FEWEST_BASES = 100_000  # in all samples: a hundred errors at quality 30
_FEWEST_OWN_BASES = 10_000
_MOST_POLYMORPHIC = 0.25
_DEEPEST = 1 << 20

_REMEDIES = {
    "known_site": "are at known sites; check --known-sites",
    "excess_depth": "are at sites far deeper than most; name the targets with --region",
    "unknown_reference": "are where the reference has no A, C, G or T; check --reference",
    "polymorphic": "are where other samples differ from the reference; check --reference",
    "only_read": "are their sample's only read of a site; give more of the genome",
    "contradicted": "are where their sample differs from the reference; check --reference",
}


def recalibrate(
    reads: Alignments,
    *,
    known_sites: StrPath | Iterable[StrPath] = (),
    threads: int | None = None,
    memory: int | str = DEFAULT_MEMORY,
    progress: bool = False,
) -> Recalibration:
    """Measures each sample's error rates, by reported quality, cycle and base.

    Args:
        reads: With a `reference`, and with the filters that the table will be used with.
        known_sites: VCF, BCF or BED files of sites to leave out. None is needed: evident
            polymorphisms are left out anyway, and the others are allowed for.
        threads: Default: the cores that this process may use. Results do not depend on it.
        memory: For reads in hand.
        progress: Draw a bar if standard error is a terminal.
    """
    n_bytes = parse_memory(memory)
    if not isinstance(reads, Alignments) or not reads._source.options["reference"]:
        raise OptionError("recalibration needs alignments with their reference; give --reference")
    if reads._source.options["recalibration"]:
        raise OptionError("these reads already have a recalibration; give them without it")
    options = reads._source.options
    if reads._source.site_filters or (options["model"], options["baq"]) != ("independent", "off"):
        raise OptionError("errors are counted without filters on sites, a model or baq")
    source = reads._source.for_counting_errors()
    _require_distinct_names(source)
    paths = [known_sites] if isinstance(known_sites, str | os.PathLike) else list(known_sites)
    known = KnownSites(paths, source.header_contigs, source.name)
    depth_limit = _depth_limit(source, threads, n_bytes, progress)
    counts = [_Counts() for _ in source.samples]

    def count(region: _Region, workers: Workers) -> None:
        reference = region.reference.copy()
        reference[region.depths.sum(axis=1) > depth_limit] = native.DEEP_SITE
        reference[known.within(region.sites)] = native.KNOWN_SITE

        def add(sample: int) -> None:
            own = counts[sample]
            native.count_errors(
                region.piles,
                sample,
                0,
                reference,
                region.depths,
                own.cells,
                own.supports,
                own.fates,
            )

        list(workers.map(add, range(len(counts))))

    filter_counts = _visit(source, count, threads, n_bytes, progress, "recalibrate").reported()
    fates = dict(zip(FATES, np.sum([own.fates for own in counts], axis=0).tolist(), strict=True))
    _require_enough(source, fates, [int(own.fates[0]) for own in counts])
    del filter_counts["sites"]
    filter_counts["bases"] |= fates
    seen = np.zeros(N_CELLS, bool)
    for own in counts:
        seen |= own.cells.any(axis=(1, 2))
    options = {k: v for k, v in source.options.items() if k not in ("ancestral", "recalibration")}
    return Recalibration(
        ErrorCounts(
            source.samples,
            np.flatnonzero(seen).astype(np.uint16),
            np.stack([own.cells[seen] for own in counts]),
            np.stack([own.supports for own in counts]),
            options
            | {"known_sites": [os.fspath(path) for path in paths], "depth_limit": depth_limit},
            filter_counts,
        )
    )


class _Counts:
    def __init__(self) -> None:
        self.cells = np.zeros((N_CELLS, 4, 4), np.uint64)
        self.supports = np.zeros((native.SUPPORTS, 4, 4), np.uint64)
        self.fates = np.zeros(len(FATES), np.uint64)


@dataclass(frozen=True)
class _Region:
    sites: Region
    piles: native.Piles
    reference: NDArray[np.uint8]
    depths: NDArray[np.uint32]  # (sites, 4), over all samples


def _region_of(block: LikelihoodBlock, workers: Workers) -> _Region:
    piles, n_sites = block.likelihoods, block.region.n_sites
    assert isinstance(piles, native.Piles)
    size = sites_per_block(piles.n_samples)

    def count(start: int) -> NDArray[np.uint32]:
        return piles.count_by_base(start, min(start + size, n_sites))

    depths = np.concatenate(list(workers.map(count, range(0, n_sites, size))))
    return _Region(block.region, piles, block.anchors, depths)


def _visit(
    source: Source,
    action: Callable[[_Region, Workers], None],
    threads: int | None,
    memory: int,
    progress: bool,
    title: str,
) -> Tally:
    tally = Tally()
    with (
        Workers(threads) as workers,
        source.blocks(workers, memory // 2, tally) as blocks,
        progress_bar(progress, title, source.n_sites, "sites") as advance,
    ):
        for block in blocks:
            if block.start == 0:
                action(_region_of(block, workers), workers)
            advance(block.end - block.start)
            del block  # before the next region is read
    return tally.of_samples()


def _depth_limit(source: Source, threads: int | None, memory: int, progress: bool) -> int:
    """Collapsed repeats are a few of the sites but many of the bases, and their mismatches are
    neither errors nor variants. They are known by their depth over all samples."""
    histogram = np.zeros(_DEEPEST + 1, np.int64)

    def add(region: _Region, _: Workers) -> None:
        sites = np.bincount(np.minimum(region.depths.sum(axis=1, dtype=np.int64), _DEEPEST))
        histogram[: len(sites)] += sites

    tally = _visit(source, add, threads, memory, progress, "depth")
    covered = histogram[1:].cumsum()
    if not covered[-1]:
        raise InputError(f"{source.name}: no base to recalibrate: {source.explain_no_sites(tally)}")
    median = 1 + int(np.searchsorted(covered, covered[-1] / 2))
    return int(median + max(median / 2, 3 * math.sqrt(median)))


def _require_distinct_names(source: Source) -> None:
    name, n_files = Counter(source.samples).most_common(1)[0]
    if n_files > 1:
        paths = [source.label(at) for at, own in enumerate(source.samples) if own == name]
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
            remedy = f"{fates[reason]:,} of {total:,} {_REMEDIES[reason]}"
        raise InputError(
            f"{source.name}: too few bases to recalibrate ({fates['used']:,} can be counted, and "
            f"{_FEWEST_BASES:,} are needed); {remedy}"
        )
    if few := [source.label(at) for at, n in enumerate(by_sample) if n < _FEWEST_OWN_BASES]:
        warn(
            f"{name_some(few)}: too few bases to recalibrate alone (under {_FEWEST_OWN_BASES:,}), "
            "so the error rates are mostly those of the other samples"
        )
    if (share := (fates["polymorphic"] + fates["contradicted"]) / total) > _MOST_POLYMORPHIC:
        warn(
            f"{source.options['reference']}: {share:.0%} of the bases are at sites where reads "
            "differ from it; check that they were aligned to this FASTA"
        )
