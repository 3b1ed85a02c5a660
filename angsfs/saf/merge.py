"""Joins .safz files without recoding their blocks."""

import itertools
import os
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from angsfs._errors import InputError, OptionError, name_some
from angsfs._files import StrPath, require_file
from angsfs.saf import safz
from angsfs.saf.block import Header
from angsfs.sources.regions import POSITION_BITS, POSITION_MASK

# Each job of a cluster may reach the same file by another path; fingerprints tell files apart.
_PATHS = ("ancestral", "reference", "regions_file", "mask")
_OF_SITES = ("regions", "regions_file", "regions_file_fingerprint", "mask", "mask_fingerprint")


class _Piece(NamedTuple):
    first: int
    last: int
    part: int
    number: int


def merge_safs(paths: Iterable[StrPath], output: StrPath) -> None:
    """Joins shards, in any order; or SAFs of the same samples and options on different sites.

    A missing, repeated or mismatched shard is refused by name.

    Args:
        paths: ``.safz`` files.
        output: Another.
    """
    names = [os.fspath(path) for path in paths]
    if not names or not os.fspath(output).endswith(".safz"):
        raise OptionError(f"{output}: merging takes .safz files, and writes one; name it NAME.safz")
    headers, pieces = [], []
    for part, name in enumerate(names):  # one at a time, since there may be thousands
        require_file(name)
        reader = safz.Reader(name)
        headers.append(reader.header)
        _require_same(headers[0], reader.header)
        reader.header.contigs, reader.header.contig_lengths = (
            headers[0].contigs,
            headers[0].contig_lengths,
        )
        pieces += [_Piece(*reader.key_range(at), part, at) for at in range(len(reader.entries))]
    if headers[0].shard:
        _require_every_shard(headers)
    pieces.sort()
    for one, other in itertools.pairwise(pieces):
        if other.first <= one.last:
            contig = headers[0].contigs[other.first >> POSITION_BITS]
            raise InputError(
                f"{names[one.part]} and {names[other.part]} overlap at {contig}:"
                f"{(other.first & POSITION_MASK) + 1}; give each once, and make them on separate "
                "stretches"
            )
    if not pieces:
        raise InputError(f"{name_some(names)}: no shard has a site; `angsfs view --info` says why")

    def frames() -> Iterator[safz.Frame]:
        for part, own in itertools.groupby(pieces, key=lambda piece: piece.part):
            yield from map(safz.Reader(names[part]).frame, (piece.number for piece in own))

    safz.write_frames(output, _joined(headers), frames())


def _traits(header: Header) -> dict[str, Any]:
    options = {name: bool(v) if name in _PATHS else v for name, v in header.options.items()}
    return {
        "being a shard": bool(header.shard),
        "number of shards": header.shard and header.shard["of"],
        "samples": header.samples,
        "ploidy": (header.n_chromosomes, header.ploidy),
        "polarisation": header.polarised,
        "contigs": (header.contigs, header.contig_lengths),
    } | {
        f"option {name}": value
        for name, value in options.items()
        if header.shard or name not in _OF_SITES
    }


def _require_same(first: Header, header: Header) -> None:
    ours, theirs = _traits(first), _traits(header)
    for name in (name for name in ours | theirs if ours.get(name) != theirs.get(name)):
        name = name.replace("option anchor_fingerprint", "ancestral or reference sequence")
        raise InputError(
            f"{header.name}: differs from {first.name} in its {name.removesuffix('_fingerprint')}; "
            "make all parts with one command, changing only --shard"
        )


def _require_every_shard(headers: list[Header]) -> None:
    by_number: dict[int, tuple[str, dict[str, int]]] = {}
    for header in headers:
        assert header.shard
        number, n_shards = header.shard["number"], header.shard["of"]
        if number in by_number:
            raise InputError(
                f"{header.name}: is shard {number}/{n_shards}, and so is {by_number[number][0]}; "
                "give each shard once"
            )
        by_number[number] = header.name, header.shard
    if missing := [f"{at}/{n_shards}" for at in range(1, n_shards + 1) if at not in by_number]:
        raise InputError(
            f"shard {name_some(missing, 10)} is missing beside "
            f"{name_some([h.name for h in headers])}; make it with --shard, and give all shards"
        )
    for (one, before), (other, after) in itertools.pairwise(
        map(by_number.__getitem__, sorted(by_number))
    ):
        if before["end_key"] != after["first_key"]:
            raise InputError(
                f"{other}: does not start where {one} ends, so the input or its indexes changed "
                "between their runs; make the shards again"
            )


def _joined(headers: list[Header]) -> Header:
    counts: dict[str, Counter[str]] = {}
    for header in headers if all(header.counts for header in headers) else ():
        for unit, of_unit in header.counts.items():
            counts.setdefault(unit, Counter()).update(of_unit)
    first = min(headers, key=lambda header: header.shard["number"] if header.shard else 0)
    options = {
        name: value
        for name, value in first.options.items()
        if name not in _OF_SITES or all(h.options.get(name) == value for h in headers)
    }
    return replace(
        first, options=options, counts={u: dict(c) for u, c in counts.items()}, shard=None
    )
