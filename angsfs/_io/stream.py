"""The content of a file or a pipe, whether or not it is gzipped."""

import codecs
import itertools
import os
import stat
import sys
import threading
import weakref
import zlib
from collections.abc import Iterator

from angsfs._errors import InputError
from angsfs._io.files import StrPath, naming_errors, require_file
from angsfs._io.limits import MOST_LINE_BYTES

_STORED_PIECE = 1 << 16
_PIECE = 1 << 20


def is_pipe(path: StrPath) -> bool:
    if os.fspath(path) == "-":
        return True
    try:
        mode = os.stat(path).st_mode
    except OSError:
        return False
    return not (stat.S_ISREG(mode) or stat.S_ISDIR(mode))


class _Pipe:
    """Keeps what is peeked at, so that the one whole reading can start from the beginning."""

    def __init__(self, path: StrPath, name: str) -> None:
        self._name, self._kept, self._is_spent = name, list[bytes](), False
        self._lock = threading.Lock()  # an abandoned peek may still be waiting for data
        is_stdin = os.fspath(path) == "-"
        self._descriptor = os.dup(sys.stdin.fileno()) if is_stdin else os.open(path, os.O_RDONLY)
        weakref.finalize(self, os.close, self._descriptor)

    def pieces(self, peek: bool) -> Iterator[bytes]:
        if self._is_spent:
            raise InputError(f"{self._name}: a pipe can be read only once; save it to a file")
        self._is_spent = not peek
        for at in itertools.count():
            with self._lock:
                if peek and self._is_spent:
                    return
                is_new = at >= len(self._kept)
                piece = os.read(self._descriptor, _STORED_PIECE) if is_new else self._kept[at]
                self._kept += [piece] * (peek and is_new)
            if not piece:
                return
            yield piece


class Stream:
    def __init__(self, path: StrPath) -> None:
        self.name = "standard input" if os.fspath(path) == "-" else os.fspath(path)
        self.absolute = os.path.abspath(path)
        self._pipe = _Pipe(path, self.name) if is_pipe(path) else None
        if not self._pipe:
            require_file(path)

    @property
    def is_pipe(self) -> bool:
        return self._pipe is not None

    def _stored(self, peek: bool) -> Iterator[bytes]:
        with naming_errors(self.name):
            if self._pipe:
                yield from self._pipe.pieces(peek)
                return
            with open(self.absolute, "rb") as file:
                yield from iter(lambda: file.read(_STORED_PIECE), b"")

    def pieces(self, peek: bool = False) -> Iterator[bytes]:
        """Of the content. A peek may stop early, and leaves a pipe to be read again."""
        lead, stored = _with_lead(self._stored(peek), 16)
        return self._inflated(stored, lead[12:14] == b"BC") if lead[:2] == b"\x1f\x8b" else stored

    def _inflated(self, stored: Iterator[bytes], is_bgzf: bool) -> Iterator[bytes]:
        member, offset, size, last_size = None, 0, 0, 0
        for data in stored:
            offset += len(data)
            while data or member:
                member = member or zlib.decompressobj(31)
                try:
                    piece = member.decompress(data, _PIECE)
                except zlib.error:
                    raise self._damaged("corrupt near", offset - len(data)) from None
                size += len(piece)
                yield from [piece] * bool(piece)
                data = member.unused_data if member.eof else member.unconsumed_tail
                if member.eof:
                    member, size, last_size = None, 0, size
                elif not data and len(piece) < _PIECE:
                    break
        if member or (is_bgzf and last_size):  # which ends with an empty member
            raise self._damaged("truncated at", offset)

    def _damaged(self, how: str, offset: int) -> InputError:
        return InputError(f"{self.name}: {how} byte {offset:,}; copy or make the file again")

    def text(self, peek: bool = False) -> Iterator[bytes]:
        """As `pieces`, but UTF-8 without a byte-order mark if it has one."""
        lead, pieces = _with_lead(self.pieces(peek), 3)
        if lead.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            return (text.encode() for text in codecs.iterdecode(pieces, "utf-16", "replace"))
        return itertools.chain([next(pieces).removeprefix(codecs.BOM_UTF8)], pieces)

    def lead(self, size: int, as_text: bool = True) -> bytes:
        return _with_lead(self.text(True) if as_text else self.pieces(True), size)[0][:size]

    def short_lines(self, peek: bool = False) -> Iterator[bytes]:
        """As `text`, for as long as no line is over the limit."""
        number, length = 1, 0
        for piece in self.text(peek):
            end = piece.rfind(b"\n")
            number += piece.count(b"\n")
            length = length + len(piece) if end < 0 else len(piece) - end - 1
            if length > MOST_LINE_BYTES:
                raise InputError(
                    f"{self.name}: line {number:,} is over the limit of {MOST_LINE_BYTES >> 20} "
                    "MB; check that this is the file you meant"
                )
            yield piece

    def lines(self, size: int, peek: bool = False) -> Iterator[tuple[int, bytes]]:
        """Whole lines, about `size` bytes at a time, each time with the number of the first."""
        held, number = bytearray(), 1
        line_start = 0
        for piece in self.short_lines(peek):
            if (end := piece.rfind(b"\n")) >= 0:
                line_start = len(held) + end + 1
            held += piece
            if line_start >= size:
                yield number, bytes(held[:line_start])
                number += held.count(10)
                del held[:line_start]
                line_start = 0
        if held:
            yield number, bytes(held)


def _with_lead(pieces: Iterator[bytes], size: int) -> tuple[bytes, Iterator[bytes]]:
    """At least `size` bytes if there are so many, and all pieces with those as the first."""
    lead = b""
    while len(lead) < size and (piece := next(pieces, None)) is not None:
        lead += piece
    return lead, itertools.chain([lead], pieces)
