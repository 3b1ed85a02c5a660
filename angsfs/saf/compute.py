"""Runs a recursion, and sends its sites where they are wanted: memory, files or a cluster."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from angsfs._exceptions import NoSites, OptionError, warn
from angsfs._io.files import StrPath, claim_files, is_stream
from angsfs._io.resources import Resources
from angsfs._messages import phrase
from angsfs.genome.site_choice import SiteChoice
from angsfs.saf import remote
from angsfs.saf.block import Block, Header
from angsfs.saf.files import angsd
from angsfs.saf.files.journal import write_resumably
from angsfs.saf.opening import open_saf
from angsfs.saf.recursion import Recursion
from angsfs.saf.sites import SafSites, saf_suffix
from angsfs.saf.store import BlockStore
from angsfs.saf.stream import Blocks, streaming
from angsfs.sources.consumer import Each

WITHOUT_SITES = "the files are written without sites"

_AS_COMPUTED = Each[Blocks, Blocks](list)


def compute(
    recursion: Recursion, resources: Resources, paths: Sequence[StrPath] = (), resume: bool = False
) -> list[SafSites]:
    """Compute a SAF for each group. With a path for each, write the sites there and hold none."""
    is_safz = [saf_suffix(path) == ".safz" and not is_stream(path) for path in paths]
    claim_files((), paths)
    if resume and (resources.client or not paths or not all(is_safz)):
        raise OptionError("only a run that writes .safz files without a cluster can be resumed")
    if recursion.source.scope.shard and not all(is_safz):
        raise OptionError(phrase("shards are written as .safz, which {merge_safs} joins"))
    if not paths:
        if resources.client:
            return _with_sites(remote.compute(recursion, resources))
        return _with_sites(_held(recursion, resources))
    if resources.client:
        headers = remote.write(recursion, paths, resources)
    elif all(is_safz):
        headers = write_resumably(recursion, paths, resume, resources)
    elif len(paths) == 1 and saf_suffix(paths[0]) != ".safz":
        headers = [write_as_angsd(recursion, paths[0], resources)]
    else:
        safs = compute(recursion, resources)
        for saf, path in zip(safs, paths, strict=True):
            saf.write(path)
        return safs
    return [_reopened(*pair, resources) for pair in zip(headers, paths, strict=True)]


def _held(recursion: Recursion, resources: Resources) -> list[SafSites]:
    room = resources.for_results()
    stores = [BlockStore((), room.divided(len(recursion.names)).memory) for _ in recursion.names]
    with streaming(recursion, _AS_COMPUTED, resources) as (stream, _):
        for (by_group,) in stream.pieces():
            for store, blocks in zip(stores, by_group, strict=True):
                for block in blocks:
                    store.append(block)
    return [SafSites.of_store(*pair, room) for pair in zip(stream.finish(), stores, strict=True)]


def _with_sites(safs: list[SafSites]) -> list[SafSites]:
    """Refuse a shard without sites, which may be written but is of no use in memory."""
    for saf in safs:
        if not saf.n_sites:
            raise NoSites(f"{saf.header.name}: this shard has no site; use fewer shards")
    return safs


def write_as_angsd(
    recursion: Recursion, path: StrPath, resources: Resources, may_be_empty: bool = False
) -> Header:
    """Write one group's SAF as ANGSD's files, which its pipelines expect even without sites."""
    with streaming(recursion, _AS_COMPUTED, resources) as (stream, workers):

        def blocks() -> Iterator[Block]:
            for (by_group,) in stream.pieces():
                yield from by_group[0]
            try:
                stream.finish()  # before the files get their names
            except NoSites as error:
                if not may_be_empty:
                    raise
                warn(error.message + f"; {WITHOUT_SITES}")

        angsd.write(path, recursion.headers(stream.reading)[0], blocks(), workers)
    return recursion.headers(stream.reading, stream.counts)[0]


def _reopened(header: Header, path: StrPath, resources: Resources) -> SafSites:
    """Open a file that was just written, and keep what ANGSD's format cannot hold of the header."""
    resources = replace(resources, client=None)
    file = open_saf(path, SiteChoice(), resources)
    header = replace(header, contigs=file.header.contigs, contig_lengths=file.header.contig_lengths)
    return SafSites(header, file.stream, resources, header.provenance.counts["sites"]["used"])
