"""One reading for several outputs of the called sites: files of rows, a SAF, and sums."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from angsfs._exceptions import warn
from angsfs._io import bgzf
from angsfs._io.resources import Resources
from angsfs.angsd.snps.saf_of_calls import SafOfCalls, saf_fates
from angsfs.calling.caller import CalledSites, Caller
from angsfs.calling.calling import Called, CalledBlock, Calling
from angsfs.calling.selection import SiteRules
from angsfs.genome.contigs import Contigs
from angsfs.saf.block import Block, gather
from angsfs.saf.compute import WITHOUT_SITES
from angsfs.saf.files import angsd
from angsfs.sources.consumer import Consumer, Each, add_each
from angsfs.sources.provenance import Provenance
from angsfs.sources.scan import scanning
from angsfs.sources.tally import Counts

Total = TypeVar("Total")

_LEVEL = 2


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
    """Each file comes with a function that writes to it, and the SAF with its path. Returns the
    result of each of the `sums`, the counts, and the contigs."""
    renderers = [file.render for file, _ in files]

    def render_rows(block: CalledBlock) -> list[bytes]:
        return [bgzf.compress(render(block.calls), _LEVEL) for render in renderers]

    calling = Calling(caller, [Each(render_rows), *sums, *(saf[:1] if saf else ())], selection)
    called, totals = Called(), [consumer.empty() for consumer in sums]
    computed = saf[0].empty() if saf else None
    with scanning(caller.source, [calling], resources, "call") as scan:

        def write_rows() -> Iterator[Block]:
            """And gives the blocks of the SAF."""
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
