"""Restricts the sites of a stored SAF to some regions."""

import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np

from angsfs._errors import InputError, name_some
from angsfs.saf.block import Block, Header
from angsfs.sources.regions import POSITION_BITS, POSITION_MASK, select_intervals


class Selection:
    """Without regions, it selects everything."""

    def __init__(self, regions: Sequence[str], header: Header) -> None:
        self._regions, self._name = list(regions), header.name
        edges = [0, np.iinfo(np.int64).max]
        if regions:
            lengths = [POSITION_MASK] * len(header.contigs)
            intervals = select_intervals(regions, header.contigs, lengths, header.name)
            edges = [(c << POSITION_BITS) + edge for c, *ends in intervals for edge in ends]
            header.counts = {}  # they were of the whole
        self._edges = np.array(edges)

    def overlaps(self, first_key: int, last_key: int) -> bool:
        first, last = np.searchsorted(self._edges, [first_key, last_key], side="right")
        return bool(first % 2 or first < last)

    def _cut(self, block: Block) -> Block:
        inside = np.flatnonzero(np.searchsorted(self._edges, block.keys, side="right") % 2)
        if len(inside) == len(block):
            return block
        reload = block.reload
        cut = block.take(inside)
        return dataclasses.replace(cut, reload=lambda: self._cut(reload())) if reload else cut

    def apply(self, blocks: Iterator[Block]) -> Iterator[Block]:
        found = False
        for block in filter(len, map(self._cut, blocks)) if self._regions else blocks:
            found = True
            yield block
        if not found:
            raise InputError(
                f"{self._name}: has no site in {name_some(self._regions)}; check --region"
            )
