"""Arrays in a temporary file without a name, which the system removes however the process ends."""

import os
import tempfile
import weakref
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from angsfs._io.files import naming_errors
from angsfs._io.resources import release_free_memory

Arrays = Sequence[NDArray[Any]]

_TRIM_EVERY = 1 << 29


class Spill:
    def __init__(self) -> None:
        self.file: IO[bytes] = tempfile.TemporaryFile(prefix="angsfs-", buffering=0)  # noqa: SIM115
        weakref.finalize(self, self.file.close)

    def add(self, arrays: Arrays) -> "Spilled":
        """Of one axis each."""
        with naming_errors(f"a temporary file in {tempfile.gettempdir()}"):
            at = self.file.tell()
            for array in arrays:
                data = np.ascontiguousarray(array).data.cast("B")
                while data:
                    data = data[self.file.write(data) :]
        if self.file.tell() // _TRIM_EVERY > at // _TRIM_EVERY:
            release_free_memory()
        return Spilled(self, at, tuple(map(len, arrays)), "".join(own.dtype.char for own in arrays))


@dataclass(slots=True)
class Spilled:
    """Kept small, since a genome has a great many."""

    spill: Spill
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


class ArrayStore:
    """A list of sets of arrays: in memory up to a limit, and on disk beyond it."""

    def __init__(self, memory: float) -> None:
        self._items: list[Arrays | Spilled] = []
        self._room = memory
        self._spill: Spill | None = None

    def append(self, arrays: Arrays) -> None:
        if (n_bytes := sum(array.nbytes for array in arrays)) <= self._room:
            self._room -= n_bytes
            self._items.append(arrays)
        else:
            self._spill = self._spill or Spill()
            self._items.append(self._spill.add(arrays))

    def __len__(self) -> int:
        return len(self._items)

    def __getitem__(self, number: int) -> Arrays:
        item = self._items[number]
        return item() if isinstance(item, Spilled) else item

    def __iter__(self) -> Iterator[Arrays]:
        return map(self.__getitem__, range(len(self)))
