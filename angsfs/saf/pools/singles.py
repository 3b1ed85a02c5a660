"""The sites that no pool stands for, with two bytes for each value."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from angsfs._io.spill import Arrays, ArrayStore
from angsfs._kernels import native
from angsfs.saf.block import Block, Levels, starts_of

_SITES_PER_CHUNK = 1 << 12


def packed(blocks: Sequence[Block], levels: Levels, exact: bool = False) -> Arrays:
    """Of the same sites in each population: the keys, their joint levels, and for each its first
    bins, the lengths of its bands and its values, which are not coded if they must be `exact`."""
    arrays: list[NDArray[Any]] = [blocks[0].keys, levels]
    for bands in (block.bands for block in blocks):
        small = np.min_scalar_type(bands.n_bins)
        arrays += [
            bands.first.astype(small),
            np.diff(bands.starts).astype(small),
            bands.values if exact else native.pack_values(bands.values),
        ]
    return arrays


def _cut(arrays: Arrays, n_sites: int) -> tuple[Arrays, Arrays]:
    """The first so many, and the rest."""
    cuts = [n_sites, n_sites]
    for lengths in arrays[3::3]:
        cuts += [n_sites, n_sites, int(lengths[:n_sites].sum())]
    pairs = list(zip(arrays, cuts, strict=True))
    return [own[:cut].copy() for own, cut in pairs], [own[cut:] for own, cut in pairs]


class Singles:
    """In chunks of one size, so that sums over them do not depend on how the sites came."""

    def __init__(self, shape: Sequence[int], memory: float) -> None:
        self._shape, self._chunks, self.n_sites = shape, ArrayStore(memory), 0
        self._waiting: list[Arrays] = []

    def add(self, arrays: Arrays) -> None:
        if len(arrays[0]):
            self._waiting.append(arrays)
            self.n_sites += len(arrays[0])
        while self.n_sites >= (len(self._chunks) + 1) * _SITES_PER_CHUNK:
            chunk, rest = _cut(self._last(), _SITES_PER_CHUNK)
            self._chunks.append(chunk)
            self._waiting = [rest] if len(rest[0]) else []

    def add_all(self, later: "Singles") -> None:
        for arrays in (*later._chunks, *later._waiting):
            self.add(arrays)

    def _last(self) -> Arrays:
        if len(waiting := self._waiting) > 1:
            self._waiting = [[np.concatenate(own) for own in zip(*waiting, strict=True)]]
        return self._waiting[0]

    @property
    def n_chunks(self) -> int:
        return len(self._chunks) + bool(self._waiting)

    def load(self, number: int) -> list[Block]:
        keys, levels, *rest = self._chunks[number] if number < len(self._chunks) else self._last()
        blocks = []
        for axis, n_bins in enumerate(self._shape):
            first, lengths, values = rest[3 * axis : 3 * axis + 3]
            values = values if values.dtype == np.float32 else native.unpack_values(values)
            bands = native.Bands(first.astype(np.int32), starts_of(lengths), values, n_bins)
            blocks.append(Block(keys, bands, None if axis else levels))
        return blocks

    def between(self, first: int, stop: int) -> list[list[Block]]:
        """Those sites, in parts."""
        parts = []
        while first < stop:
            chunk, start = divmod(first, _SITES_PER_CHUNK)
            size = min(stop - first, _SITES_PER_CHUNK - start)
            parts.append([block.take(slice(start, start + size)) for block in self.load(chunk)])
            first += size
        return parts
