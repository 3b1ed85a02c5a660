"""Keeps blocks for many passes: in memory up to a limit, and on disk beyond it."""

import os
import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import IO

import numpy as np

from angsfs._io.files import naming_errors
from angsfs._io.resources import release_free_memory
from angsfs._kernels import native
from angsfs.saf.block import Block

Loader = Callable[[], Block]
_TYPES = tuple(map(np.dtype, (np.int64, np.int32, np.int64, np.float32)))  # of `Block.arrays`
_TRIM_EVERY = 1 << 29


class _Spill:
    """A temporary file without a name, which the system removes however the process ends."""

    def __init__(self) -> None:
        self.file: IO[bytes] = tempfile.TemporaryFile(prefix="angsfs-", buffering=0)  # noqa: SIM115
        weakref.finalize(self, self.file.close)

    def add(self, block: Block) -> Loader:
        with naming_errors(f"a temporary file in {tempfile.gettempdir()}"):
            at = self.file.tell()
            for array, dtype in zip(block.arrays, _TYPES, strict=True):
                data = np.ascontiguousarray(array, dtype).data.cast("B")
                while data:
                    data = data[self.file.write(data) :]
        if self.file.tell() // _TRIM_EVERY > at // _TRIM_EVERY:
            release_free_memory()
        return _Spilled(self, at, len(block), len(block.bands.values), block.bands.n_bins)


@dataclass(slots=True)
class _Spilled:
    """Kept small, since a genome has a great many."""

    spill: _Spill
    at: int
    n_sites: int
    n_values: int
    n_bins: int

    def __call__(self) -> Block:
        arrays, at = [], self.at
        lengths = self.n_sites, self.n_sites, self.n_sites + 1, self.n_values
        for length, dtype in zip(lengths, _TYPES, strict=True):
            size = length * dtype.itemsize
            arrays.append(np.frombuffer(os.pread(self.spill.file.fileno(), size, at), dtype))
            at += size
        keys, first, starts, values = arrays
        return Block(keys, native.Bands(first, starts, values, self.n_bins))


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
        self._spill: _Spill | None = None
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
        self._spill = self._spill or _Spill()
        return self._spill.add(block)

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
