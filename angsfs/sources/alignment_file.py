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

import numpy as np
from numpy.typing import NDArray

from angsfs._errors import InputError
from angsfs._files import StrPath, naming_errors, require_file
from angsfs._kernels import native
from angsfs.sources.cram_layout import SEVERAL_CONTIGS, CramLayout, read_crai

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
            slices = read_crai(index)
        except (ValueError, EOFError, zlib.error, gzip.BadGzipFile):
            raise InputError(
                f"{self.path}: its index cannot be read; delete it or make it again with "
                "`samtools index`"
            ) from None
        with naming_errors(self.path), open(self._data, "rb") as file:
            layout = CramLayout(file)
            if layout.version not in (2, 3):
                return False
            try:
                matches = layout.matches(slices)
            except ValueError:
                matches = False
            if not matches:
                raise self._stale_index()
            if not slices or layout.container(last := max(slices)).contig != SEVERAL_CONTIGS:
                return True
            # An index cut among the lines of this container shows only against its reads.
            layout.copy_from(last, f"{scratch}.cram")
        tail, tail_index = (os.fsencode(scratch + suffix) for suffix in (".cram", ".crai"))
        with self._explained(written=os.path.dirname(scratch)):
            native.index_cram(tail, tail_index)
        os.unlink(tail)
        present = {piece.contig for part in read_crai(tail_index).values() for piece in part}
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
