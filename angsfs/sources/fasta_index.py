"""Whether a .fai index belongs to its FASTA. One of another version would give wrong bases."""

import gzip
import os
from typing import IO, NamedTuple

from angsfs._files import StrPath

_CONTIGS_TO_CHECK = 64
_LONGEST_TITLE = 4096

Sequences = IO[bytes] | gzip.GzipFile


class _Entry(NamedTuple):
    name: bytes
    length: int
    offset: int
    line_bases: int
    line_bytes: int

    def starts_right(self, file: Sequences) -> bool:
        file.seek(max(self.offset - _LONGEST_TITLE, 0))
        before = file.read(min(self.offset, _LONGEST_TITLE))
        title = before.rpartition(b"\n>")[2].removeprefix(b">")
        if not title.endswith(b"\n") or title.split()[:1] != [self.name]:
            return False
        file.seek(self.offset + self.line_bases - 1)
        line_end = file.readline(self.line_bytes - self.line_bases + 2)
        return self.length == 0 or len(line_end.rstrip()) == 1

    def ends_file(self, file: Sequences) -> bool:
        lines, rest = divmod(self.length - 1, self.line_bases)
        file.seek(self.offset + lines * self.line_bytes + rest)
        return len(file.read(_LONGEST_TITLE).rstrip()) == 1


def has_current_index(path: StrPath, file: Sequences) -> bool:
    """Time stamps do not survive a copy, so the index is tried out at some of its entries."""
    try:
        with open(f"{path}.fai", "rb") as index:
            rows = [line.rstrip().split(b"\t") for line in index]
        if isinstance(file, gzip.GzipFile):
            first = _Entry(rows[0][0], *map(int, rows[0][1:5]))
            return os.path.exists(f"{path}.gzi") and first.starts_right(file)
        spread = rows[:: -(len(rows) // _CONTIGS_TO_CHECK + 1)]
        entries = [_Entry(row[0], *map(int, row[1:5])) for row in spread]
        return entries[0].ends_file(file) and all(entry.starts_right(file) for entry in entries)
    except (OSError, ValueError, TypeError, IndexError, ZeroDivisionError):
        return False
