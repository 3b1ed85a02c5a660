"""BGZF: gzip in members of at most 64 kB, which threads can handle apart."""

import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO

from angsfs._errors import InputError
from angsfs._files import StrPath
from angsfs._resources import Workers

_LEAD = struct.pack("<BBBBIBBH2sH", 31, 139, 8, 4, 0, 0, 255, 6, b"BC", 2)
_HEADER_SIZE = len(_LEAD) + 2
_MEMBER_DATA = 0xFF00  # still fits when it does not compress
_BATCH = 1 << 20


def _member(data: bytes, level: int) -> bytes:
    deflated = zlib.compress(data, level, wbits=-15)
    size = struct.pack("<H", _HEADER_SIZE + len(deflated) + 8 - 1)
    return _LEAD + size + deflated + struct.pack("<II", zlib.crc32(data), len(data))


END_OF_FILE = _member(b"", 6)


def compress(data: bytes, level: int = 6) -> bytes:
    starts = range(0, len(data), _MEMBER_DATA)
    return b"".join(_member(data[start : start + _MEMBER_DATA], level) for start in starts)


def decompress(path: StrPath, workers: Workers) -> Iterator[bytes]:
    """The content of a file, in pieces of about a megabyte."""

    def inflate(members: list[tuple[int, bytes]]) -> bytes:
        pieces = []
        for offset, member in members:
            try:
                pieces.append(zlib.decompress(member, wbits=31, bufsize=1 << 16))
            except zlib.error:
                raise _damaged(path, "corrupt", offset) from None
        return b"".join(pieces)

    with open(path, "rb") as file:
        yield from workers.map(inflate, _batches(file, path))


def _batches(file: BinaryIO, path: StrPath) -> Iterator[list[tuple[int, bytes]]]:
    batch: list[tuple[int, bytes]] = []
    offset = 0
    while header := file.read(_HEADER_SIZE):
        if len(header) < _HEADER_SIZE:
            raise _damaged(path, "truncated", offset)
        if header[:4] != _LEAD[:4] or header[10:16] != _LEAD[10:]:
            if offset == 0:
                raise InputError(f"{path}: not BGZF-compressed; recompress it with `bgzip`")
            raise _damaged(path, "corrupt", offset)
        size = max(int.from_bytes(header[-2:], "little") + 1, _HEADER_SIZE)
        member = header + file.read(size - _HEADER_SIZE)
        if len(member) < size:
            raise _damaged(path, "truncated", offset + len(member))
        batch.append((offset, member))
        offset += size
        if len(batch) * _MEMBER_DATA >= _BATCH:
            yield batch
            batch = []
    yield batch


def _damaged(path: StrPath, how: str, offset: int) -> InputError:
    return InputError(f"{path}: {how} at byte {offset:,}; copy or make the file again")
