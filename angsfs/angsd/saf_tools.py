"""realSFS print and realSFS cat"""

import math
import os
import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from angsfs._errors import InputError, name_some
from angsfs._io import bgzf
from angsfs._io.files import decode_text
from angsfs._io.resources import Workers
from angsfs.analysis.inputs import saf_files
from angsfs.angsd import text
from angsfs.angsd.flags import Flag, Usage
from angsfs.angsd.messages import start_job
from angsfs.angsd.safs import SELECTION, THREADS, open_inputs, shared, threads_of
from angsfs.genome.regions import POSITION_BITS, POSITION_MASK
from angsfs.genome.site_choice import SiteChoice
from angsfs.saf.block import Block, Header, split_by_contig
from angsfs.saf.files import angsd as saf_format
from angsfs.saf.saf import Saf, open_saf

_CELLS_AT_ONCE = 1 << 19
_EMPTY_INDEX = struct.Struct("<8sQ")
_MOST_EMPTY_BYTES = 1 << 10

_PRINT = Usage(
    "realSFS print",
    "SAF... [FLAGS]",
    "Prints the ln likelihoods of each SAF in turn, a line for each site that all have.",
    SELECTION,
    (1, math.inf),
)
_CAT = Usage(
    "realSFS cat",
    "SAF... -outnames PREFIX",
    "Joins SAFs of the same samples and different sites.",
    [
        Flag("-outnames PREFIX", "Of the three files, such as PREFIX.saf.idx."),
        Flag("-b FILE", "More SAFs, one to a line."),
        THREADS,
    ],
    (0, math.inf),
)


def print_safs(words: list[str]) -> None:
    flags = _PRINT.parse(words)
    with start_job() as job, Workers(threads_of(flags)) as workers:
        output = job.output(None)
        safs = open_inputs(job, flags)
        first, *others = shared(safs, workers) if len(safs) > 1 else safs
        size = max(_CELLS_AT_ONCE // sum(saf.n_chromosomes + 1 for saf in safs), 1)
        with first._blocks(workers) as leader:
            streams = [leader, *(iter(saf._load()) for saf in others)]
            for blocks in zip(*map(split_by_contig, streams), strict=True):
                contig = first.contigs[blocks[0].keys[0] >> POSITION_BITS]
                for start in range(0, len(blocks[0]), size):
                    parts = [block.take(slice(start, start + size)) for block in blocks]
                    with np.errstate(divide="ignore"):
                        logs = np.log(np.hstack([part.to_dense() for part in parts]), dtype=float)
                    for lines in text.site_rows(contig, parts[0].keys & POSITION_MASK, logs):
                        output.write(lines)


def cat(words: list[str]) -> None:
    flags = _CAT.parse(words)
    target, threads = flags.required("-outnames") + ".saf.idx", threads_of(flags)
    paths = list(flags.arguments)
    if listing := flags.path("-b"):
        with open(listing, "rb") as file:
            paths += filter(None, map(str.strip, decode_text(file.read(), listing)))
        if not paths:
            raise InputError(f"{listing}: lists no SAF; give one to a line")
    if not paths:
        flags.fail("give the SAFs to join, or -b")
    with start_job() as job:
        job.reads([listing, *(file for path in paths for file in saf_files(path))])
        for name in saf_files(target):
            job.will_write(name)
        with Workers(1) as workers:
            empty = {path: header for path in paths if (header := _empty_saf(path, workers))}
            filled = [path for path in paths if path not in empty]
            joined = _joined(filled, threads) if filled else None
            first = joined._header if joined is not None else empty[paths[0]]
            for header in empty.values():
                _require_alike(first, replace(header, polarised=first.polarised))
            if empty:
                job.warn(f"there is no site in {name_some([*empty])}")
            if joined is None:
                saf_format.write(target, first, iter(()), workers)
                return
        joined.write(target)
        job.say(f"wrote {len(joined):,} sites to {target}")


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
    return Header(path, n_chromosomes, True, ()) if magic.startswith(saf_format.MAGIC) else None


def _joined(paths: Sequence[str], threads: int | None) -> Saf:
    """Only one file is open at a time, since there may be one for each of many contigs."""

    def each() -> Iterator[Saf]:
        return (open_saf(path, SiteChoice(), 0, threads) for path in paths)

    first = next(each())
    numbers: dict[str, int] = {}
    for saf in each():
        _require_alike(first._header, saf._header)
        for name in saf.contigs:
            numbers.setdefault(name, len(numbers))
    contigs = tuple(numbers)

    def blocks(workers: Workers) -> Iterator[Block]:
        seen, last = set(), -1
        for saf in each():
            with saf._blocks(workers) as stream:
                for block in split_by_contig(stream):
                    number = numbers[saf.contigs[block.keys[0] >> POSITION_BITS]]
                    keys = number << POSITION_BITS | block.keys & POSITION_MASK
                    if number in seen and (number != last >> POSITION_BITS or keys[0] <= last):
                        raise InputError(
                            f"{saf._header.name}: {contigs[number]}:{(keys[0] & POSITION_MASK) + 1}"
                            " does not follow on from the sites before it; give the parts of a "
                            "contig together, in order and without overlap"
                        )
                    seen.add(number)
                    last = int(keys[-1])
                    yield Block(keys, block.bands)

    @contextmanager
    def stream(workers: Workers) -> Iterator[Iterator[Block]]:
        yield blocks(workers)

    return Saf(replace(first._header, contigs=contigs, contig_lengths=()), stream, 0, threads)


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
