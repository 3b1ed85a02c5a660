"""Runs a recursion, and sends its sites where they are wanted: memory, files or a cluster."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace

from angsfs._exceptions import NoSites, OptionError, warn
from angsfs._io.files import StrPath, is_stream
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
from angsfs.sources.scan import scanning

WITHOUT_SITES = "the files are written without sites"


def compute(
    recursion: Recursion, resources: Resources, paths: Sequence[StrPath] = (), resume: bool = False
) -> list[SafSites]:
    """A SAF for each group. With a path for each, the sites go there and need not be held."""
    is_safz = [saf_suffix(path) == ".safz" and not is_stream(path) for path in paths]
    if len({os.path.realpath(path) for path in paths}) < len(paths):
        raise OptionError("each population needs an output of its own")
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
    counts = recursion.empty().counts
    with scanning(recursion.source, [recursion], resources, "SAF") as scan:
        for (computed,), _ in scan.steps:
            counts += computed.counts
            for store, blocks in zip(stores, computed.blocks, strict=True):
                for block in blocks:
                    store.add(block)
    headers = recursion.finish(scan.reading, counts)
    return [SafSites.of_store(*pair, room) for pair in zip(headers, stores, strict=True)]


def _with_sites(safs: list[SafSites]) -> list[SafSites]:
    """A shard may be written without any, but is of no use in memory."""
    for saf in safs:
        if not saf.n_sites:
            raise NoSites(f"{saf.header.name}: this shard has no site; use fewer shards")
    return safs


def write_as_angsd(
    recursion: Recursion, path: StrPath, resources: Resources, may_be_empty: bool = False
) -> Header:
    """For a single group. ANGSD's pipelines expect files even of a region without sites."""
    counts = recursion.empty().counts
    with scanning(recursion.source, [recursion], resources, "SAF") as scan:

        def blocks() -> Iterator[Block]:
            for (computed,), _ in scan.steps:
                counts[:] += computed.counts
                yield from computed.blocks[0]
            try:
                recursion.check(scan.reading, counts)  # before the files get their names
            except NoSites as error:
                if not may_be_empty:
                    raise
                warn(error.message + f"; {WITHOUT_SITES}")

        angsd.write(path, recursion.headers(scan.reading)[0], blocks(), scan.workers)
    return recursion.headers(scan.reading, counts)[0]


def _reopened(header: Header, path: StrPath, resources: Resources) -> SafSites:
    """With what ANGSD's format cannot hold, but the file's numbers for the contigs."""
    resources = replace(resources, client=None)
    file = open_saf(path, SiteChoice(), resources)
    header = replace(header, contigs=file.header.contigs, contig_lengths=file.header.contig_lengths)
    return SafSites(header, file.stream, resources, header.provenance.counts["sites"]["used"])
