"""Restricts the sites of a stored SAF to some regions."""

import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from angsfs._errors import InputError, name_some
from angsfs.saf.block import Block, Header
from angsfs.sources.regions import POSITION_BITS, POSITION_MASK, select_intervals


class Selection:
    """The keys from each even entry of `edges` up to the next; or everything, without them."""

    def __init__(self, edges: NDArray[np.int64] | None = None, if_empty: str = "") -> None:
        self._is_everything, self._if_empty = edges is None, if_empty
        self._edges = np.array([0, np.iinfo(np.int64).max]) if edges is None else edges

    def covers(self, keys: NDArray[np.int64]) -> NDArray[np.bool_]:
        return np.asarray(np.searchsorted(self._edges, keys, side="right") % 2 == 1)

    def overlaps(self, first_key: int, last_key: int) -> bool:
        first, last = np.searchsorted(self._edges, [first_key, last_key], side="right")
        return bool(first % 2 or first < last)

    def _cut(self, block: Block) -> Block:
        inside = np.flatnonzero(self.covers(block.keys))
        if len(inside) == len(block):
            return block
        reload = block.reload
        cut = block.take(inside)
        return dataclasses.replace(cut, reload=lambda: self._cut(reload())) if reload else cut

    def apply(self, blocks: Iterator[Block]) -> Iterator[Block]:
        found = False
        for block in blocks if self._is_everything else filter(len, map(self._cut, blocks)):
            found = True
            yield block
        if not found:
            raise InputError(self._if_empty)


def select_regions(regions: Sequence[str], header: Header) -> Selection:
    if not regions:
        return Selection()
    lengths = [POSITION_MASK] * len(header.contigs)
    intervals = select_intervals(regions, header.contigs, lengths, header.name)
    header.counts = {}  # they were of the whole
    return Selection(
        np.array([(c << POSITION_BITS) + edge for c, *ends in intervals for edge in ends]),
        f"{header.name}: has no site in {name_some(list(regions))}; check --region",
    )
