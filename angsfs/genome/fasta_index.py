"""Whether a .fai index belongs to its FASTA. One of another version would give wrong bases."""

import io
import os
import re
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from angsfs._io import bgzf

_CONTIGS_TO_CHECK = 64
_LONGEST_TITLE = 4096
_PIECE = 1 << 22


class _Bgzf(io.RawIOBase):
    """Seeks by the .gzi index as htslib does, so that a stale one of those fails here too."""

    def __init__(self, file: BinaryIO, path: str) -> None:
        with open(f"{path}.gzi", "rb") as index:
            numbers = np.frombuffer(index.read(), "<i8")
        pairs = np.append([0, 0], numbers[1:]).reshape(int(numbers[0]) + 1, 2)
        self._file, self._offsets, self._starts = file, pairs[:, 0], pairs[:, 1].copy()
        self._path, self._position, self._number, self._block = path, 0, -1, b""

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (self._position if whence == os.SEEK_CUR else 0)
        return self._position

    def readinto(self, buffer: Any) -> int:
        number = int(self._starts.searchsorted(self._position, side="right")) - 1
        if number != self._number:
            self._block, _ = bgzf.member_at(self._file, self._path, int(self._offsets[number]))
            self._number = number
        data = self._block[self._position - int(self._starts[number]) :][: len(buffer)]
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)


class _Entry(NamedTuple):
    name: bytes
    length: int
    offset: int
    line_bases: int
    line_bytes: int

    def starts_right(self, file: io.BufferedIOBase) -> bool:
        file.seek(max(self.offset - _LONGEST_TITLE, 0))
        before = file.read(min(self.offset, _LONGEST_TITLE))
        title = before.rpartition(b"\n>")[2].removeprefix(b">")
        if not title.endswith(b"\n") or title.split()[:1] != [self.name]:
            return False
        file.seek(self.offset + self.line_bases - 1)
        line_end = file.readline(self.line_bytes - self.line_bases + 2)
        return self.length == 0 or len(line_end.rstrip()) == 1

    def ends_file(self, file: io.BufferedIOBase) -> bool:
        lines, rest = divmod(self.length - 1, self.line_bases)
        file.seek(self.offset + lines * self.line_bytes + rest)
        return len(file.read(_LONGEST_TITLE).rstrip()) == 1


def _only_titles_between(rows: list[list[bytes]], file: io.BufferedIOBase, every_gap: bool) -> bool:
    """A contig that the index leaves out lies between two others, and makes that gap wide."""
    lengths, offsets, line_bases, line_bytes = (
        np.array([int(row[column]) for row in rows], np.int64) for column in range(1, 5)
    )
    lines, rest = np.divmod(np.maximum(lengths - 1, 0), np.maximum(line_bases, 1))
    starts = np.append(0, (offsets + lines * line_bytes + rest + (lengths > 0))[:-1])
    spare = offsets - starts - [len(row[0]) + len(b"\n>\n") for row in rows]
    spare[0] += 1  # no line ends before the first title
    widest = np.argsort(spare)[0 if every_gap else -_CONTIGS_TO_CHECK :]
    for number in np.sort(widest[spare[widest] > 0]).tolist():
        file.seek(int(starts[number]))
        size = int(offsets[number] - starts[number])
        if size > _LONGEST_TITLE or not re.fullmatch(rb"\s*>.*\n", file.read(size)):
            return False
    return True


def has_current_index(path: str, bgzipped: bool, every_gap: bool = False) -> bool:
    """Time stamps do not survive a copy, so the index is tried out at some of its entries."""
    try:
        with open(f"{path}.fai", "rb") as index:
            rows = [line.rstrip().split(b"\t") for line in index]
        spread = rows[:: -(len(rows) // _CONTIGS_TO_CHECK + 1)]
        entries = [_Entry(row[0], *map(int, row[1:5])) for row in spread]
        with open(path, "rb") as stored:
            file = io.BufferedReader(_Bgzf(stored, path)) if bgzipped else stored
            return (
                entries[0].ends_file(file)
                and all(entry.starts_right(file) for entry in entries)
                and len({row[0] for row in rows}) == len(rows)
                and _only_titles_between(rows, file, every_gap)
            )
    except (OSError, ValueError, TypeError, IndexError, ArithmeticError):
        return False


def repeated_name(file: io.BufferedIOBase) -> str | None:
    """The first that two contigs have. This reads the whole file."""
    seen = set()
    while text := file.read(_PIECE) + file.readline():
        for name in re.findall(rb"\n>[ \t]*(\S*)", b"\n" + text):
            if name in seen:
                return str(name, errors="replace")
            seen.add(name)
    return None
