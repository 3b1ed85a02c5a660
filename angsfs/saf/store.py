"""Keeps the blocks of a SAF for many passes."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from angsfs._io.spill import Arrays, Store
from angsfs._kernels import native
from angsfs.saf.block import Block


@dataclass(slots=True)
class _Spilled:
    arrays: Callable[[], Arrays]
    n_bins: int

    def __call__(self) -> Block:
        keys, first, starts, values, *levels = self.arrays()
        bands = native.Bands(first, starts, values, self.n_bins)
        return Block(keys, bands, levels[0] if levels else None)


class BlockStore(Store[Block]):
    """A store of blocks. One that can be read again from its own file is never spilled."""

    def __init__(self, blocks: Iterable[Block], memory: int) -> None:
        super().__init__(memory)
        self.n_sites = 0
        for block in blocks:
            self.append(block)

    def append(self, item: Block) -> None:
        self.n_sites += len(item)
        super().append(item)

    def _n_bytes(self, item: Block) -> int:
        return item.nbytes

    def _put_away(self, item: Block) -> Callable[[], Block]:
        return item.reload or _Spilled(self._spill(item.arrays), item.bands.n_bins)
