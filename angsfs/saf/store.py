"""Keeps blocks for many passes: in memory up to a limit, and on disk beyond it."""

import os
import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator
from typing import IO

import numpy as np

from angsfs._files import naming_errors
from angsfs._kernels import native
from angsfs.saf.block import Block

Loader = Callable[[], Block]


class _Spill:
    """A temporary file without a name, which the system removes however the process ends."""

    def __init__(self) -> None:
        self._file: IO[bytes] = tempfile.TemporaryFile(prefix="angsfs-", buffering=0)  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def add(self, block: Block) -> Loader:
        layout = []
        with naming_errors(f"a temporary file in {tempfile.gettempdir()}"):
            for array in block.arrays:
                layout.append((self._file.tell(), array.nbytes, array.dtype))
                data = array.data.cast("B")
                while data:
                    data = data[self._file.write(data) :]
        n_bins = block.bands.n_bins

        def load() -> Block:
            keys, first, starts, values = (
                np.frombuffer(os.pread(self._file.fileno(), size, at), dtype)
                for at, size, dtype in layout
            )
            return Block(keys, native.Bands(first, starts, values, n_bins))

        return load


class BlockStore:
    def __init__(self, blocks: Iterable[Block], memory: int) -> None:
        self.loaders: list[Loader] = []
        self.n_sites = 0
        self.n_bytes_held, self.has_spilled = 0, False
        self._memory = memory
        self._spill: _Spill | None = None
        for block in blocks:
            self.add(block)

    def add(self, block: Block) -> None:
        self.n_sites += len(block)
        self.has_spilled |= self.n_bytes_held + block.nbytes > self._memory
        if self.n_bytes_held + block.nbytes <= self._memory:
            self.n_bytes_held += block.nbytes
            self.loaders.append(lambda: block)
        elif block.reload:
            self.loaders.append(block.reload)
        else:
            self._spill = self._spill or _Spill()
            self.loaders.append(self._spill.add(block))

    def __iter__(self) -> Iterator[Block]:
        return (load() for load in self.loaders)
