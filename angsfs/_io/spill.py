"""Keeps data for many passes: in memory up to a limit, and in a temporary file beyond it.

The file has no name, so the system removes it however the process ends.
"""

import os
import tempfile
import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import IO, Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from angsfs._io.files import naming_errors
from angsfs._io.resources import release_free_memory

Arrays = Sequence[NDArray[Any]]
Item = TypeVar("Item")

_TRIM_EVERY = 1 << 29  # bytes written; a trim walks the whole heap, so it is seldom done


class _SpillFile:
    def __init__(self) -> None:
        self.file: IO[bytes] = tempfile.TemporaryFile(prefix="angsfs-", buffering=0)  # noqa: SIM115
        weakref.finalize(self, self.file.close)


@dataclass(slots=True)
class _Spilled:
    """Loads arrays from the file. It is kept small, since a genome has a great many."""

    spill: _SpillFile
    at: int
    lengths: tuple[int, ...]
    types: str

    def __call__(self) -> Arrays:
        arrays, at = [], self.at
        for length, dtype in zip(self.lengths, map(np.dtype, self.types), strict=True):
            size = length * dtype.itemsize
            arrays.append(np.frombuffer(os.pread(self.spill.file.fileno(), size, at), dtype))
            at += size
        return arrays


@dataclass(slots=True)
class _Held(Generic[Item]):
    item: Item

    def __call__(self) -> Item:
        return self.item


class Store(ABC, Generic[Item]):
    """A list of items that are in memory up to a limit, and on disk beyond it."""

    def __init__(self, memory: float) -> None:
        self.loaders: list[Callable[[], Item]] = []
        self.n_bytes_held, self._memory = 0, memory
        self._file: _SpillFile | None = None

    @abstractmethod
    def _n_bytes(self, item: Item) -> int: ...

    @abstractmethod
    def _put_away(self, item: Item) -> Callable[[], Item]:
        """Return a function that loads the item from disk."""

    def append(self, item: Item) -> None:
        if (n_bytes := self.n_bytes_held + self._n_bytes(item)) <= self._memory:
            self.n_bytes_held = n_bytes
            self.loaders.append(_Held(item))
        else:
            self.loaders.append(self._put_away(item))

    def keep_within(self, memory: int) -> None:
        """Lower the limit, and move to disk what is held beyond it."""
        self._memory, n_bytes_before = min(memory, self._memory), self.n_bytes_held
        for at in reversed(range(len(self.loaders))):
            if self.n_bytes_held > self._memory and isinstance(held := self.loaders[at], _Held):
                self.loaders[at] = self._put_away(held.item)
                self.n_bytes_held -= self._n_bytes(held.item)
        if self.n_bytes_held < n_bytes_before:
            release_free_memory()

    def __getitem__(self, number: int) -> Item:
        return self.loaders[number]()

    def __iter__(self) -> Iterator[Item]:
        return (load() for load in self.loaders)

    def _spill(self, arrays: Arrays) -> Callable[[], Arrays]:
        """Write arrays of one axis each, and return a function that loads them."""
        spill = self._file = self._file or _SpillFile()
        with naming_errors(f"a temporary file in {tempfile.gettempdir()}"):
            at = spill.file.tell()
            for array in arrays:
                data = np.ascontiguousarray(array).data.cast("B")
                while data:
                    data = data[spill.file.write(data) :]
        if spill.file.tell() // _TRIM_EVERY > at // _TRIM_EVERY:
            release_free_memory()
        return _Spilled(spill, at, tuple(map(len, arrays)), "".join(a.dtype.char for a in arrays))


class ArrayStore(Store[Arrays]):
    """A store whose items are sets of arrays."""

    def _n_bytes(self, item: Arrays) -> int:
        return sum(array.nbytes for array in item)

    def _put_away(self, item: Arrays) -> Callable[[], Arrays]:
        return self._spill(item)

    def __len__(self) -> int:
        return len(self.loaders)
