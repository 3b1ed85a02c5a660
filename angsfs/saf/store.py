"""Keeps blocks for many passes: in memory up to a limit, and on disk beyond it."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from angsfs._io.resources import release_free_memory
from angsfs._io.spill import Spill, Spilled
from angsfs._kernels import native
from angsfs.saf.block import Block

Loader = Callable[[], Block]


@dataclass(slots=True)
class _Spilled:
    arrays: Spilled
    n_bins: int

    def __call__(self) -> Block:
        keys, first, starts, values, *levels = self.arrays()
        bands = native.Bands(first, starts, values, self.n_bins)
        return Block(keys, bands, levels[0] if levels else None)


@dataclass(slots=True)
class _Held:
    block: Block

    def __call__(self) -> Block:
        return self.block


class BlockStore:
    def __init__(self, blocks: Iterable[Block], memory: int) -> None:
        self.loaders: list[Loader] = []
        self.n_sites, self.n_bytes_held, self.has_spilled = 0, 0, False
        self._memory = memory
        self._spill: Spill | None = None
        for block in blocks:
            self.add(block)

    def add(self, block: Block) -> None:
        self.n_sites += len(block)
        if self.n_bytes_held + block.nbytes <= self._memory:
            self.n_bytes_held += block.nbytes
            self.loaders.append(_Held(block))
        else:
            self.loaders.append(self._put_away(block))

    def _put_away(self, block: Block) -> Loader:
        self.has_spilled = True
        if block.reload:
            return block.reload
        self._spill = self._spill or Spill()
        return _Spilled(self._spill.add(block.arrays), block.bands.n_bins)

    def keep_within(self, memory: int) -> None:
        """Lowers the limit, and moves to disk what is held beyond it."""
        self._memory, n_bytes_before = min(memory, self._memory), self.n_bytes_held
        for at in reversed(range(len(self.loaders))):
            if self.n_bytes_held > self._memory and isinstance(held := self.loaders[at], _Held):
                self.loaders[at] = self._put_away(held.block)
                self.n_bytes_held -= held.block.nbytes
        if self.n_bytes_held < n_bytes_before:
            release_free_memory()

    def __iter__(self) -> Iterator[Block]:
        return (load() for load in self.loaders)
