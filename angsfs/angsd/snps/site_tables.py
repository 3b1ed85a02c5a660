"""One reading for several outputs of the called sites: files of rows, a SAF, and sums."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, Literal, TypeVar

import numpy as np
from numpy.typing import NDArray

from angsfs._exceptions import warn
from angsfs._io import bgzf
from angsfs._io.resources import Resources
from angsfs._kernels import native
from angsfs.calling.caller import CalledSites, Caller
from angsfs.calling.calling import Called, CalledBlock, Calling
from angsfs.calling.selection import SiteRules, is_transition
from angsfs.genome.contigs import Contigs
from angsfs.saf.block import Block, gather
from angsfs.saf.compute import WITHOUT_SITES
from angsfs.saf.files import angsd
from angsfs.saf.recursion import Computed, Recursion
from angsfs.sources.consumer import Consumer, Each, add_each
from angsfs.sources.provenance import Provenance
from angsfs.sources.scan import scanning
from angsfs.sources.tally import COLUMNS, Counts

Histogram = NDArray[np.int64]


Total = TypeVar("Total")

_LEVEL = 2


@dataclass(frozen=True)
class Depths(Consumer[CalledBlock, Histogram]):
    """Counts sites by depth for each sample, and then for all. The last bin has deeper sites."""

    n_samples: int
    deepest: int

    def empty(self) -> Histogram:
        return np.zeros((self.n_samples + 1, self.deepest + 1), np.int64)

    def consume(self, block: CalledBlock, control: native.Control) -> Histogram:
        depths = block.calls.genotypes["depths"].sum(axis=2, dtype=np.int64)
        bins = np.minimum(np.column_stack([depths, depths.sum(axis=1)]), self.deepest)
        n_rows, n_bins = self.n_samples + 1, self.deepest + 1
        cells = bins + np.arange(n_rows) * n_bins
        return np.bincount(cells.ravel(), minlength=n_rows * n_bins).reshape(n_rows, n_bins)

    def add(self, total: Histogram, later: Histogram) -> Histogram:
        return np.asarray(np.add(total, later, out=total))


class Qualities(Consumer[CalledBlock, Histogram]):
    def empty(self) -> Histogram:
        return np.zeros(256, np.int64)

    def consume(self, block: CalledBlock, control: native.Control) -> Histogram:
        return native.count_qualities(block.block.piles, block.calls.sites, block.calls.genotypes)

    def add(self, total: Histogram, later: Histogram) -> Histogram:
        return total + later


@dataclass(frozen=True)
class SafOfCalls(Consumer[CalledBlock, Computed]):
    recursion: Recursion
    # From the anchor to any other base; or only the called pair, from the anchor or the major.
    alleles: Literal["any", "anchored pair", "major and minor"]
    are_snps: bool  # so their pairs are real, where an invariant site's minor allele is arbitrary

    def empty(self) -> Computed:
        return self.recursion.empty()

    def consume(self, block: CalledBlock, control: native.Control) -> Computed:
        calls, likelihoods = block.with_transitions, block.block
        sites = calls.sites["site"] - likelihoods.start
        major, minor = calls.sites["alleles"].T
        anchors = major if self.alleles == "major and minor" else likelihoods.codes()[sites]
        # A code's high bits rule bases out.
        own = anchors if self.alleles == "any" else anchors | 0xF0 ^ 16 << major ^ 16 << minor
        if self.recursion.source.scope.filters.get("no_transitions"):
            # Where the pair may be arbitrary, the recursion tests the reads instead.
            own = np.where(is_transition(calls), native.SKIPPED if self.are_snps else anchors, own)
        codes = np.full(len(likelihoods), native.SKIPPED, np.uint8)
        codes[sites] = own
        computed = self.recursion.consume(likelihoods, control, codes)
        n_skipped = np.count_nonzero(own == native.SKIPPED)
        computed.counts[0, COLUMNS["sites", "transition"]] += np.uint64(n_skipped)
        return computed

    def add(self, total: Computed, later: Computed) -> Computed:
        return self.recursion.add(total, later)


def saf_fates(called: Called, computed: Computed) -> Counter[str]:
    """Count the sites by their fate in the SAF, which drops transitions in its own way."""
    own = {why: int(computed.counts[0, COLUMNS["sites", why]]) for why in ("used", "transition")}
    return Counter({**called.fates, **own})


@dataclass(frozen=True)
class SiteFile:
    """A compressed file with a row for each site."""

    suffix: str
    header: str
    render: Callable[[CalledSites], bytes]


@dataclass(frozen=True)
class Summary(Generic[Total]):
    """Text files of one sum over all sites."""

    consumer: Consumer[CalledBlock, Total]
    renderers: Mapping[str, Callable[[Total], str]]  # by the suffix of their file


def write_site_files(
    caller: Caller,
    selection: SiteRules,
    files: Sequence[tuple[SiteFile, Callable[[bytes], None]]],
    sums: Sequence[Consumer[CalledBlock, Any]],
    saf: tuple[SafOfCalls, str] | None,
    resources: Resources,
) -> tuple[list[Any], Counts, Contigs]:
    """Call the sites, and return the result of each of the `sums`, the counts, and the contigs.

    Each file comes with a function that writes to it, and the SAF with its path.
    """
    renderers = [file.render for file, _ in files]

    def render_rows(block: CalledBlock) -> list[bytes]:
        return [bgzf.compress(render(block.calls), _LEVEL) for render in renderers]

    calling = Calling(caller, [Each(render_rows), *sums, *(saf[:1] if saf else ())], selection)
    called, totals = Called(), [consumer.empty() for consumer in sums]
    computed = saf[0].empty() if saf else None
    with scanning(caller.source, [calling], resources, "call") as scan:

        def write_rows() -> Iterator[Block]:
            """Write each block's rows, and yield the blocks of the SAF."""
            for file, write in files:
                write(bgzf.compress(file.header.encode()))
            for (own,), _ in scan.steps:
                called.add_counts(own)
                for pieces in own.results[0]:
                    for (_, write), piece in zip(files, pieces, strict=True):
                        write(piece)
                totals[:] = add_each(sums, totals, own.results[1 : 1 + len(sums)])
                if computed:
                    computed.counts += own.results[-1].counts
                    yield from own.results[-1].blocks[0]

        if saf:
            (header,) = saf[0].recursion.headers(scan.reading)
            angsd.write(saf[1], header, gather(write_rows()), scan.workers)
        else:
            list(write_rows())
    for _, write in files:
        write(bgzf.END_OF_FILE)

    source, tally = caller.source, scan.reading.tally.of_samples()
    tally.add(called.counts)
    fates = {"sites": called.fates} if files or sums else {}
    if computed and (not fates or saf_fates(called, computed) != called.fates):
        fates["sites of the SAF" if fates else "sites"] = saf_fates(called, computed)
    counts = Provenance.of(source.options, tally).counts
    seen = counts["sites"]
    for unit, of_unit in fates.items():
        counts[unit] = called.site_counts(seen, of_unit)
        if not seen["used"]:
            reason = source.explain_no_sites(tally)
            warn(f"{source.name}: no site is left: " + reason + f"; {WITHOUT_SITES}")
        elif not of_unit["used"]:
            warn(f"the filters leave no {unit}; the counts below say why")
    return totals, counts, scan.reading.contigs
