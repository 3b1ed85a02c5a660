"""The one way to read a file that may be gzipped."""

import gzip
import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from angsfs._exceptions import InputError
from angsfs._io.files import StrPath, naming_errors

_STORED_PIECE = 1 << 16
_HEADER_SIZE = 16  # enough to tell BGZF from other gzip
_SIZE_OF_NOTHING = bytes(4)  # how a gzip member without content ends


def is_gzip(lead: bytes) -> bool:
    return lead.startswith(b"\x1f\x8b")


def is_bgzf(lead: bytes) -> bool:
    return is_gzip(lead) and lead[12:14] == b"BC"


def stored_pieces(path: StrPath) -> Iterator[bytes]:
    with open(path, "rb") as file:
        while piece := file.read(_STORED_PIECE):
            yield piece


class _Stored(io.RawIOBase):
    """Pieces as a file, which knows how it began and how far it has been read, as no pipe does."""

    def __init__(self, pieces: Iterator[bytes]) -> None:
        self._pieces, self.lead = pieces, b""
        while len(self.lead) < _HEADER_SIZE and (piece := next(pieces, b"")):
            self.lead += piece
        self._left, self.offset, self.tail = self.lead, 0, b""

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        held = self._left or next(self._pieces, b"")
        data, self._left = held[: len(buffer)], held[len(buffer) :]
        buffer[: len(data)] = data
        self.offset += len(data)
        self.tail = (self.tail + data[-4:])[-4:]
        return len(data)


@contextmanager
def open_content(
    path: StrPath, pieces: Iterator[bytes] | None = None, needs_end_marker: bool = False
) -> Iterator[io.BufferedIOBase]:
    """The content of a file, inflated if it is gzipped. Damage is an error that names the place.

    With `pieces`, those are the file's bytes, and `path` only its name. A BGZF file that is cut
    between two members is still valid gzip, which `needs_end_marker` refuses.
    """
    with naming_errors(path):
        stored = _Stored(pieces or stored_pieces(path))
        file = io.BufferedReader(stored, _STORED_PIECE)
        try:
            yield gzip.GzipFile(fileobj=file) if is_gzip(stored.lead) else file
            if needs_end_marker and is_bgzf(stored.lead) and stored.tail != _SIZE_OF_NOTHING:
                raise EOFError
        except (EOFError, gzip.BadGzipFile, zlib.error) as error:
            fault = "truncated at" if isinstance(error, EOFError) else "corrupt before"
            raise InputError(
                f"{path}: {fault} byte {stored.offset:,}; copy or make the file again"
            ) from None
