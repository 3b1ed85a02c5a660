"""The .safz format, as docs/formats.md describes it."""

import dataclasses
import functools
import json
import weakref
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import zstandard
from numpy.typing import NDArray

from angsfs._errors import InputError
from angsfs._files import StrPath, whole_file
from angsfs._kernels import native
from angsfs._resources import Workers
from angsfs._version import __version__
from angsfs.saf.block import MOST_CHROMOSOMES, Block, BlockStream, Header, starts_of
from angsfs.saf.selection import select_regions
from angsfs.sources.regions import POSITION_BITS, POSITION_MASK

MAGIC = b"PK\x03\x04"
VERSION = 1

_INDEX = "index.json"
_BYTES_PER_SITE = 8 + 4 + 4
_MOST_BLOCK_BYTES = 1 << 31
_MOST_INDEX_BYTES = 1 << 30

# All that a damaged ZIP, zstd frame or JSON text can raise.
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    zstandard.ZstdError,
    native.KernelError,
    EOFError,
    LookupError,
    OSError,
    OverflowError,
    RuntimeError,
    TypeError,
    ValueError,
)


def _to_planes(numbers: NDArray[np.integer], dtype: str) -> bytes:
    return numbers.astype(dtype).view(np.uint8).reshape(len(numbers), -1).T.tobytes()


def _from_planes(planes: NDArray[np.uint8], dtype: str) -> NDArray[Any]:
    width = np.dtype(dtype).itemsize
    return np.ascontiguousarray(planes.reshape(width, -1).T).view(dtype).reshape(-1)


def _place(key: np.int64) -> list[int]:
    return [int(key) >> POSITION_BITS, int(key) & POSITION_MASK]


def _key(contig: int, position: int) -> int:
    return contig << POSITION_BITS | position


def _encode(block: Block) -> tuple[dict[str, Any], bytes]:
    bands = block.bands
    data = (
        _to_planes(np.diff(block.keys, prepend=0), "<i8")
        + _to_planes(bands.first, "<i4")
        + _to_planes(np.diff(bands.starts), "<i4")
        + bands.encode().tobytes()
    )
    entry = {
        "sites": len(block),
        "values": len(bands.values),
        "first": _place(block.keys[0]),
        "last": _place(block.keys[-1]),
    }
    return entry, zstandard.ZstdCompressor(level=1).compress(data)


def _decode(entry: dict[str, Any], frame: bytes, header: Header) -> Block:
    n = entry["sites"]
    size = _BYTES_PER_SITE * n + native.CODE_BYTES * entry["values"]
    if not zstandard.frame_content_size(frame) == size <= _MOST_BLOCK_BYTES:
        raise ValueError("wrong size")
    data = np.frombuffer(zstandard.ZstdDecompressor().decompress(frame), np.uint8)
    steps = _from_planes(data[: 8 * n], "<i8")
    first = _from_planes(data[8 * n : 12 * n], "<i4")
    starts = starts_of(_from_planes(data[12 * n : 16 * n], "<i4"))
    keys = np.cumsum(steps)
    ends = [_place(keys[0]), _place(keys[-1])]
    if ends != [entry["first"], entry["last"]] or not (keys[1:] > keys[:-1]).all():
        raise ValueError("wrong positions")
    return Block(keys, native.Bands.decode(first, starts, data[16 * n :], header.n_chromosomes + 1))


def write(path: StrPath, header: Header, blocks: Iterator[Block], workers: Workers) -> None:
    entries: list[dict[str, Any]] = []
    with whole_file(path) as file, zipfile.ZipFile(file, "w") as archive:
        # A ZipInfo has a fixed date, so the same sites make the same bytes.
        for entry, frame in workers.map(_encode, blocks):
            name = f"blocks/{len(entries):08d}"
            archive.writestr(zipfile.ZipInfo(name), frame)
            entries.append({"name": name, **entry})
        index = {
            "format": "safz",
            "version": VERSION,
            "written_by": f"angsfs {__version__}",
            "chromosomes": header.n_chromosomes,
            "polarised": header.polarised,
            "samples": header.samples,
            "ploidy": [2] * len(header.samples),
            "options": header.options,
            "counts": header.counts,
            "contigs": header.contigs,
            "contig_lengths": header.contig_lengths,
            "blocks": entries,
        }
        archive.writestr(zipfile.ZipInfo(_INDEX), json.dumps(index), zipfile.ZIP_DEFLATED)


@contextmanager
def _damage_named(path: StrPath, part: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except _DAMAGE:
        raise InputError(
            f"{path}: truncated or corrupt in {part}; copy or make the file again"
        ) from None


class _Reader:
    """Keeps the file open, so that its blocks stay readable if it is renamed or replaced."""

    def __init__(self, path: StrPath) -> None:
        self._path = path
        file = open(path, "rb")  # noqa: SIM115
        weakref.finalize(self, file.close)
        with _damage_named(path, "its index"):
            self._archive = zipfile.ZipFile(file)
            index = self._read_index()
            self.header = Header(
                str(path),
                int(index["chromosomes"]),
                bool(index["polarised"]),
                tuple(map(str, index["contigs"])),
                tuple(map(str, index["samples"])),
                dict(index["options"]),
                dict(index["counts"]),
                tuple(map(int, index.get("contig_lengths", ()))),
            )
            self.entries = list(index["blocks"])
            self._check_order()

    def _read_index(self) -> Any:
        names = self._archive.namelist()
        if _INDEX not in names and not names[0].startswith("blocks/"):
            raise InputError(f"{self._path}: a ZIP archive, but not a .safz file")
        if self._archive.getinfo(_INDEX).file_size > _MOST_INDEX_BYTES:
            raise ValueError("too large")
        index = json.loads(self._archive.read(_INDEX))
        if index["format"] != "safz" or index["version"] < 1:
            raise ValueError("another format")
        if index["version"] > VERSION:
            raise InputError(
                f"{self._path}: .safz version {index['version']} is newer than this angsfs "
                f"({__version__}) reads; upgrade angsfs"
            )
        return index

    def _check_order(self) -> None:
        last = -1
        for entry in self.entries:
            if not last < _key(*entry["first"]) <= _key(*entry["last"]):
                raise ValueError("blocks out of order")
            last = _key(*entry["last"])
        if not 0 <= last < _key(len(self.header.contigs), 0):
            raise ValueError("no such contig")
        if len(self.header.contig_lengths) not in (0, len(self.header.contigs)):
            raise ValueError("wrong number of lengths")
        if not 0 < self.header.n_chromosomes <= MOST_CHROMOSOMES:
            raise ValueError("wrong number of chromosomes")

    def load(self, number: int) -> Block:
        entry = self.entries[number]
        contig, position = entry["first"]
        with _damage_named(
            self._path, f"the block at {self.header.contigs[contig]}:{position + 1}"
        ):
            block = _decode(entry, self._archive.read(entry["name"]), self.header)
        return dataclasses.replace(block, reload=functools.partial(self.load, number))


def read(path: StrPath, regions: Sequence[str]) -> tuple[Header, BlockStream]:
    reader = _Reader(path)
    selection = select_regions(regions, reader.header)
    numbers = [
        number
        for number, entry in enumerate(reader.entries)
        if selection.overlaps(_key(*entry["first"]), _key(*entry["last"]))
    ]

    @contextmanager
    def stream(workers: Workers) -> Iterator[Iterator[Block]]:
        yield selection.apply(workers.map(reader.load, numbers))

    return reader.header, stream
