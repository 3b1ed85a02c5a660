"""Puts the blocks of several .safz files in one order.

A block is copied as it is, unless its contigs get other numbers or its sites lie among another's.
"""

import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from angsfs._exceptions import InputError
from angsfs.genome.regions import LAST_KEY, POSITION_BITS, POSITION_MASK, Keys, place_of
from angsfs.saf.block import Block, Header, concatenate
from angsfs.saf.files import safz

_OPEN_FILES = 16


class _Piece(NamedTuple):
    first: int  # no site has a lower key, under the new numbers
    last: int  # and none a higher; LAST_KEY if the numbers change
    part: int
    number: int


class Splice:
    def __init__(self) -> None:
        self.lengths: dict[str, int] = {}  # of all contigs in their new order; 0 if unknown
        self._names: list[str] = []
        self._numberings: list[Keys] = []
        self._pieces: list[_Piece] = []
        self._contigs: tuple[Sequence[str], Sequence[int]] | None = None  # of the last file

    @property
    def is_empty(self) -> bool:
        return not self._pieces

    def add(self, reader: safz.Reader) -> None:
        numbering = self._number(reader.header)
        for number in range(len(reader.entries)):
            first, last = reader.key_range(number)
            old = np.arange(first >> POSITION_BITS, (last >> POSITION_BITS) + 1)
            if not np.array_equal(numbering[old], old):
                lowest = int(numbering[old].argmin())
                start = first & POSITION_MASK if lowest == 0 else 0
                first, last = int(numbering[old[lowest]]) << POSITION_BITS | start, LAST_KEY
            self._pieces.append(_Piece(first, last, len(self._names), number))
        self._names.append(reader.header.name)
        self._numberings.append(numbering)

    def _number(self, header: Header) -> Keys:
        if self._contigs == (header.contigs, header.contig_lengths):
            return self._numberings[-1]
        self._contigs = header.contigs, header.contig_lengths
        for name, length in itertools.zip_longest(*self._contigs, fillvalue=0):
            known = self.lengths[str(name)] = self.lengths.get(str(name)) or length
            if length not in (0, known):
                raise InputError(
                    f"{header.name}: its {name} has {length:,} bases, and {known:,} in an earlier "
                    "file; make all parts on the same reference"
                )
        numbers = {name: number for number, name in enumerate(self.lengths)}
        return np.array([numbers[name] for name in header.contigs], np.int64)

    def frames(self) -> Iterator[safz.Frame]:
        reader_of = functools.lru_cache(_OPEN_FILES)(lambda part: safz.Reader(self._names[part]))
        pieces = sorted(self._pieces)
        waiting: list[tuple[int, Block]] = []  # sites that a later piece may come before
        for piece, bound in zip(pieces, [*(p.first for p in pieces[1:]), LAST_KEY], strict=True):
            if not waiting and piece.last < bound:
                yield reader_of(piece.part).frame(piece.number)
                continue
            block = reader_of(piece.part).load(piece.number)
            contigs = self._numberings[piece.part][block.keys >> POSITION_BITS]
            keys = contigs << POSITION_BITS | block.keys & POSITION_MASK
            waiting.append((piece.part, Block(keys, block.bands, block.levels)))
            ready = [(part, own.take(np.flatnonzero(own.keys < bound))) for part, own in waiting]
            rest = [(part, own.take(np.flatnonzero(own.keys >= bound))) for part, own in waiting]
            waiting = [(part, own) for part, own in rest if len(own)]
            if any(len(own) for _, own in ready):
                yield safz.encode(self._in_order(ready))

    def _in_order(self, blocks: list[tuple[int, Block]]) -> Block:
        joined = concatenate([block for _, block in blocks])
        joined = joined.take(np.argsort(joined.keys, kind="stable"))
        for key in joined.keys[1:][np.diff(joined.keys) == 0][:1]:
            one, other, *_ = (self._names[part] for part, block in blocks if key in block.keys)
            contig, position = place_of(key)
            raise InputError(
                f"{one} and {other} overlap at {list(self.lengths)[contig]}:{position + 1}; give "
                "each once, and make them on different sites"
            )
        return joined
