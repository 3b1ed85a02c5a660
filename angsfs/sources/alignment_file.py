"""One BAM, CRAM or SAM file."""

import functools
import gzip
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from angsfs._errors import InputError
from angsfs._files import StrPath, naming_errors, require_file
from angsfs._kernels import native

_CRAM_LEAD = 26  # bytes before the first container
_SEVERAL_CONTIGS = -2
_CONTAINERS_TO_CHECK = 64
_LESS_THAN_A_CONTAINER = 80  # bytes, yet more than the header of an ordinary one
_LISTED_PATH = re.compile(rb"""\.(bam|cram|sam)["', \t]*\r?$""", re.MULTILINE | re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Contigs:
    names: tuple[str, ...]
    lengths: tuple[int, ...]


@functools.lru_cache(maxsize=4)
def _parse_contigs(names: bytes, lengths: bytes) -> Contigs:
    """The files of a cohort nearly always have one list of contigs, and then share one object."""
    return Contigs(
        tuple(names.decode(errors="replace").split("\n")[:-1]),
        tuple(np.frombuffer(lengths, np.int64).tolist()),
    )


@functools.lru_cache(maxsize=4)
def _parse_checksums(lines: bytes) -> dict[str, str]:
    found = re.findall(rb"^@SQ(?=.*\tSN:([^\t\n]+))(?=.*\tM5:(\w{32}))", lines, re.MULTILINE)
    return {name.decode(errors="replace"): md5.decode().lower() for name, md5 in found}


def _lists_alignments(path: StrPath) -> bool:
    with open(path, "rb") as file:
        lead = file.read(4096).replace(b"\0", b"")  # which makes UTF-16 legible
    # The @PG lines of a damaged file end in such names too.
    return not re.search(rb"@(HD|SQ|PG)\t", lead) and bool(_LISTED_PATH.search(lead))


class _Slice(NamedTuple):
    """A line of a .crai, which has one for each contig of a slice."""

    contig: int
    start: int
    end: int  # both in bytes, from the end of the container's header


class _Container(NamedTuple):
    contig: int
    n_records: int
    n_slices: int
    size: int  # without its header
    end: int


def _read_crai(path: bytes) -> dict[int, list[_Slice]]:
    """By the offset of their container."""
    with open(path, "rb") as file:
        text = file.read()
    if text.startswith(b"\x1f\x8b"):
        text = gzip.decompress(text)
    slices: dict[int, list[_Slice]] = {}
    for line in text.splitlines():
        contig, _, _, container, start, size = map(int, line.split())
        slices.setdefault(container, []).append(_Slice(contig, start, start + size))
    return slices


class _CramLayout:
    """The containers of a CRAM file of version 2 or 3. Bad data raises ValueError."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._size = os.fstat(file.fileno()).st_size
        file.seek(len(b"CRAM"))
        self.version = self._take(1)

    def _take(self, n_bytes: int) -> int:
        return int.from_bytes(self._file.read(n_bytes), "big")

    def _number(self, long: bool = False) -> int:
        """ITF-8, or LTF-8 if long: the leading ones of the first byte count the bytes to come."""
        first = self._take(1)
        n_more = 8 - (first ^ 0xFF).bit_length()
        if long or n_more < 4:
            return (first & 0x7F >> n_more) << 8 * n_more | self._take(n_more)
        value = (first & 15) << 28 | self._take(3) << 4 | self._take(1) & 15
        return value - (value >> 31 << 32)

    def container(self, offset: int) -> _Container:
        if not 0 < offset < self._size:
            raise ValueError
        self._file.seek(offset)
        size = int.from_bytes(self._file.read(4), "little")
        contig, _, _, n_records = (self._number() for _ in range(4))
        _, _, _, n_slices = (self._number(long) for long in (True, True, False, False))
        if n_slices > size or offset + size > self._size:
            raise ValueError
        for _ in range(n_slices):
            self._number()
        checksum = 4 if self.version >= 3 else 0
        return _Container(contig, n_records, n_slices, size, self._file.tell() + checksum + size)

    def _next_reads(self, offset: int) -> int:
        """Skips containers that have no reads, which an index leaves out."""
        while offset != self._size and not (container := self.container(offset)).n_records:
            offset = container.end
        return offset

    def matches(self, index: dict[int, list[_Slice]]) -> bool:
        """Looks at some containers, and at all after which the index leaves room for another."""
        offsets = [*sorted(index), self._size]
        if self._next_reads(self.container(_CRAM_LEAD).end) != offsets[0]:
            return False
        step = len(index) // _CONTAINERS_TO_CHECK + 1
        for number, offset in enumerate(offsets[:-1]):
            slices, following = index[offset], offsets[number + 1]
            size = max(piece.end for piece in slices)
            if (len(index) - 1 - number) % step and (
                0 < following - offset - size < _LESS_THAN_A_CONTAINER
            ):
                continue
            found = self.container(offset)
            if (
                (found.size, found.n_slices) != (size, len({piece.start for piece in slices}))
                or found.contig not in (_SEVERAL_CONTIGS, slices[0].contig)
                or self._next_reads(found.end) != following
            ):
                return False
        return True

    def copy_from(self, offset: int, path: str) -> None:
        """Writes a CRAM file of the containers from this one on."""
        with naming_errors(path), open(path, "wb") as copy:
            for start, end in ((0, self.container(_CRAM_LEAD).end), (offset, self._size)):
                self._file.seek(start)
                copy.write(self._file.read(end - start))


class AlignmentFile:
    """Its header is read at once; after `prepare` its regions can be read in any order."""

    def __init__(self, path: StrPath) -> None:
        require_file(path)
        self.path = path
        self.contigs = Contigs((), ())
        # An absolute path is never taken for a URL.
        self._given = self._data = os.fsencode(os.path.abspath(path))
        self._index = b""
        try:
            with self._explained():
                self.format, text, names, lengths = native.read_header(self._data)
        except InputError:
            if _lists_alignments(path):
                raise InputError(
                    f"{path}: is a list of alignment files; give it with --bam-list"
                ) from None
            raise
        self.contigs = _parse_contigs(names, lengths)
        if not self.contigs.names:
            raise InputError(
                f"{path}: the header names no contigs; the reads must be aligned, and a SAM file "
                "needs its header (`samtools view -h`)"
            )
        if re.match(rb"@HD.*\tSO:queryname", text):
            raise InputError(f"{path}: sorted by name; sort it by coordinate with `samtools sort`")
        samples = re.findall(rb"\n@RG.*\tSM:([^\t\r\n]+)", b"\n" + text)
        self.sample_tags = sorted({name.decode(errors="replace") for name in samples})
        self.checksums = {}
        if self.format == "CRAM":
            self.checksums = _parse_checksums(b"\n".join(re.findall(rb"@SQ\t.*", text)))

    @property
    def sample(self) -> str:
        return self.sample_tags[0] if len(self.sample_tags) == 1 else Path(self.path).stem

    @contextmanager
    def _explained(self, written: StrPath | None = None) -> Iterator[None]:
        try:
            with naming_errors(written or self.path):
                yield
        except native.OverBudget:
            raise
        except native.KernelError as error:
            place = ""
            if 0 <= error.contig < len(self.contigs.names):
                place = f"near {self.contigs.names[error.contig]}:{max(error.position, 0) + 1}: "
            elif error.position >= 0:
                place = f"at record {error.position + 1:,}: "
            raise InputError(f"{self.path}: {place}{error}") from None

    def _find_index(self) -> bytes | None:
        if self.format == "SAM":
            return None
        suffixes = (b".crai",) if self.format == "CRAM" else (b".csi", b".bai")
        real = os.path.realpath(self._data)
        for stem in (self._data, os.path.splitext(self._data)[0], real, os.path.splitext(real)[0]):
            found = [stem + suffix for suffix in suffixes if os.path.isfile(stem + suffix)]
            if found:
                return max(found, key=os.path.getmtime)
        return None

    def _stale_index(self, place: str = "") -> InputError:
        return InputError(
            f"{self.path}: {place}does not match its index, so one of them is damaged or was "
            "changed after indexing; check the file, then run `samtools index`"
        )

    def _check_crai(self, index: bytes, scratch: str) -> bool:
        """htslib takes a contig that a .crai lacks to have no reads. False if it cannot be told."""
        try:
            slices = _read_crai(index)
        except (ValueError, EOFError, zlib.error, gzip.BadGzipFile):
            raise InputError(
                f"{self.path}: its index cannot be read; delete it or make it again with "
                "`samtools index`"
            ) from None
        with naming_errors(self.path), open(self._data, "rb") as file:
            layout = _CramLayout(file)
            if layout.version not in (2, 3):
                return False
            try:
                matches = layout.matches(slices)
            except ValueError:
                matches = False
            if not matches:
                raise self._stale_index()
            if not slices or layout.container(last := max(slices)).contig != _SEVERAL_CONTIGS:
                return True
            # An index cut among the lines of this container shows only against its reads.
            layout.copy_from(last, f"{scratch}.cram")
        tail, tail_index = (os.fsencode(scratch + suffix) for suffix in (".cram", ".crai"))
        with self._explained(written=os.path.dirname(scratch)):
            native.index_cram(tail, tail_index)
        os.unlink(tail)
        present = {piece.contig for part in _read_crai(tail_index).values() for piece in part}
        if present - {-1} - {piece.contig for piece in slices[last]}:
            raise self._stale_index()
        return True

    def prepare(self, scratch: str, control: native.Control) -> None:
        """Finds the index, or makes one under the prefix `scratch`. SAM is first made BAM."""
        self._data = self._given
        index = self._find_index()
        if index and (self.format != "CRAM" or self._check_crai(index, scratch)):
            self._index = index
            return
        self._index = os.fsencode(f"{scratch}.index")
        with self._explained(written=os.path.dirname(scratch)):
            if self.format == "CRAM":
                # htslib's indexer lets some disorder pass, and calls the rest corrupt.
                native.count_reads(self._data, len(self.contigs.names), control)
                native.index_cram(self._data, self._index)
                return
            if self.format == "SAM":
                converted = os.fsencode(f"{scratch}.bam")
                native.convert_sam(self._data, converted, control)
                self._data = converted
            native.index_bam(self._data, self._index, control)

    def locate(self, rows: NDArray[np.int64]) -> tuple[NDArray[np.uint64], NDArray[np.uint64]]:
        """Where `read` starts each interval, and how many reads the index has on its contig.

        CRAM finds its own way and has no counts, so it gets zeros.
        """
        if self.format == "CRAM":
            return np.zeros(len(rows), np.uint64), np.zeros(len(rows), np.uint64)
        with self._explained():
            return native.locate_bam(self._data, self._index, rows)

    def require_seen(
        self, n_seen: int, contigs: NDArray[np.int64], control: native.Control
    ) -> None:
        """Goes through the file to check that these contigs have no more reads than were seen."""
        with self._explained():
            n_reads = int(
                native.count_reads(self._data, len(self.contigs.names), control)[contigs].sum()
            )
        if n_seen < n_reads:
            raise self._stale_index(f"only {n_seen:,} of {n_reads:,} reads were found; it ")

    def read(
        self,
        piles: native.Piles,
        sample: int,
        rows: NDArray[np.int64],
        offsets: NDArray[np.uint64],
        reference: bytes,
        control: native.Control,
    ) -> NDArray[np.uint64]:
        starts = None if self.format == "CRAM" else offsets
        with self._explained():
            return piles.read(sample, self._data, self._index, reference, rows, starts, control)
