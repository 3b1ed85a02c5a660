"""Joins SAFs of either format end to end, into ANGSD's."""

import os
import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from angsfs._exceptions import InputError, name_some, note, warn
from angsfs._io import bgzf
from angsfs._io.resources import Resources, Workers
from angsfs.genome.regions import POSITION_BITS, POSITION_MASK
from angsfs.genome.site_choice import SiteChoice
from angsfs.saf.block import Block, Header, split_by_contig
from angsfs.saf.files import angsd
from angsfs.saf.opening import open_saf, saf_files
from angsfs.saf.sites import SafSites

_EMPTY_INDEX = struct.Struct("<8sQ")
_MOST_EMPTY_BYTES = 1 << 10


def concatenate_safs(paths: Sequence[str], target: str, resources: Resources) -> None:
    """They must be of the same samples, with the parts of a contig together and in order."""
    with Workers(1) as workers:
        empty = {path: header for path in paths if (header := _empty_saf(path, workers))}
        filled = [path for path in paths if path not in empty]
        joined = _joined(filled, resources.on_disk()) if filled else None
        first = joined.header if joined else empty[paths[0]]
        for header in empty.values():
            _require_alike(first, replace(header, polarised=first.polarised))
        if empty:
            warn(f"there is no site in {name_some([*empty])}")
        if joined is None:
            angsd.write(target, first, iter(()), workers)
            return
    joined.write(target)
    note(f"wrote {joined.n_sites:,} sites to {target}")


def _empty_saf(path: str, workers: Workers) -> Header | None:
    """Of a run that finished without a site. One that was killed may leave the same index."""
    index, *partners = saf_files(path)
    if not (partners and all(map(os.path.isfile, [index, *partners]))):
        return None
    if os.path.getsize(index) != _EMPTY_INDEX.size:
        return None
    magic, n_chromosomes = _EMPTY_INDEX.unpack(Path(index).read_bytes())
    for partner in partners:
        if os.path.getsize(partner) > _MOST_EMPTY_BYTES:
            return None
        is_closed = Path(partner).read_bytes().endswith(bgzf.END_OF_FILE)
        if not is_closed or b"".join(bgzf.decompress(partner, workers)) != magic:
            return None
    return Header(path, n_chromosomes, True, ()) if magic.startswith(angsd.MAGIC) else None


def _joined(paths: Sequence[str], resources: Resources) -> SafSites:
    """Only one file is open at a time, since there may be one for each of many contigs."""

    def each() -> Iterator[SafSites]:
        return (open_saf(path, SiteChoice(), resources) for path in paths)

    first = next(each())
    numbers: dict[str, int] = {}
    for saf in each():
        _require_alike(first.header, saf.header)
        for name in saf.header.contigs:
            numbers.setdefault(name, len(numbers))
    contigs = tuple(numbers)

    def blocks(workers: Workers) -> Iterator[Block]:
        seen, last = set(), -1
        for saf in each():
            with saf.blocks(workers) as stream:
                for block in split_by_contig(stream):
                    number = numbers[saf.header.contigs[block.keys[0] >> POSITION_BITS]]
                    keys = number << POSITION_BITS | block.keys & POSITION_MASK
                    if number in seen and (number != last >> POSITION_BITS or keys[0] <= last):
                        raise InputError(
                            f"{saf.header.name}: {contigs[number]}:{(keys[0] & POSITION_MASK) + 1}"
                            " does not follow on from the sites before it; give the parts of a "
                            "contig together, in order and without overlap"
                        )
                    seen.add(number)
                    last = int(keys[-1])
                    yield Block(keys, block.bands, block.levels)

    @contextmanager
    def stream(workers: Workers) -> Iterator[Iterator[Block]]:
        yield blocks(workers)

    return SafSites(replace(first.header, contigs=contigs, contig_lengths=()), stream, resources)


def _require_alike(first: Header, saf: Header) -> None:
    if saf.n_chromosomes != first.n_chromosomes:
        fault = f"have {first.n_chromosomes} and {saf.n_chromosomes} chromosomes"
    elif saf.polarised != first.polarised:
        fault = "are not both polarised"
    elif first.samples and saf.samples and set(first.samples) != set(saf.samples):
        fault = "are of different samples"
    else:
        return
    raise InputError(f"{first.name} and {saf.name} {fault}; join only parts of one analysis")
