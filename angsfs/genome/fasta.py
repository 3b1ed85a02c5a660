"""Ancestral and reference sequences."""

import codecs
import hashlib
import heapq
import io
import os
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager

import numpy as np
from numpy.typing import NDArray

from angsfs._exceptions import InputError, name_some, warn
from angsfs._io.compressed import is_bgzf, is_gzip, open_content, stored_pieces
from angsfs._io.files import StrPath, naming_errors
from angsfs._kernels import native
from angsfs.genome.fasta_index import has_current_index, repeated_name
from angsfs.genome.regions import Region, keys_of

_BASE_CODES = bytes(b"ACGTacgt".index(c) % 4 if c in b"ACGTacgt" else 4 for c in range(256))
_PIECE = 1 << 22
_NEAR = 1 << 10  # sites this close are fetched together

_MD5S: dict[tuple[str, int, int, str], str] = {}  # so that the pilot and the scan share them


class Fasta:
    """A FASTA file: plain, gzipped or bgzipped, with or without an index.

    Nothing is written beside the file. htslib reads it through a link at `link`, where an index
    that is missing or out of date is made anew. `path` is for messages; `absolute` is opened.
    """

    def __init__(
        self, path: StrPath, absolute: str, link: str, may_lack_contigs: bool = False
    ) -> None:
        from pysam import FastaFile

        self.path, self._absolute, self.link = path, absolute, link
        self.may_lack_contigs, self._has_matched = may_lack_contigs, False
        try:
            with open(absolute, "rb") as file:
                lead = file.read(16)
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}; check the path") from None
        self._prepare(is_gzip(lead), is_seekable=is_bgzf(lead) or not is_gzip(lead))
        self._file = FastaFile(link)
        self.lengths = dict(zip(self._file.references, self._file.lengths, strict=True))

    def close(self) -> None:
        self._file.close()

    def _content(self) -> AbstractContextManager[io.BufferedIOBase]:
        return open_content(self.path, stored_pieces(self._absolute))

    def _prepare(self, gzipped: bool, is_seekable: bool) -> None:
        with self._content() as file:
            if not file.read(4096).removeprefix(codecs.BOM_UTF8).lstrip().startswith(b">"):
                raise InputError(f"{self.path}: not a FASTA file, which starts with '>'")
        if is_seekable:
            os.symlink(self._absolute, self.link)
            if has_current_index(self._absolute, gzipped):
                for suffix in (".fai", ".gzi") if gzipped else (".fai",):
                    os.symlink(self._absolute + suffix, self.link + suffix)
                return
            if native.index_fasta(os.fsencode(self.link)):
                self._refuse_repeats(gzipped)
                return
            os.unlink(self.link)
        self._copy_unwrapped()
        if not native.index_fasta(os.fsencode(self.link)):
            raise InputError(
                f"{self.path}: cannot be indexed; check it with `samtools faidx`, and that "
                f"{os.path.dirname(self.link)} has free space"
            )
        self._refuse_repeats(bgzipped=False)

    def _refuse_repeats(self, bgzipped: bool) -> None:
        """htslib leaves the second contig of a name out of the index that it makes."""
        if has_current_index(self.link, bgzipped, every_gap=True):
            return
        with open_content(self.path, stored_pieces(self.link)) as file:
            name = repeated_name(file)
        if name is not None:
            raise InputError(
                f"{self.path}: has more than one contig named {name}; rename or remove the others"
            )

    def _copy_unwrapped(self) -> None:
        """Makes what htslib cannot index (plain gzip, uneven lines) into one line a contig."""
        with self._content() as file, naming_errors(self.link), open(self.link, "xb") as copy:
            pending = file.read(3).removeprefix(codecs.BOM_UTF8)
            separator = b""
            while text := pending + file.read(_PIECE) + file.readline():
                pending = b""
                bases, *records = (b"\n" + text.replace(b"\r", b"\n")).split(b"\n>")
                copy.write(bases.translate(None, b" \t\n"))
                for record in records:
                    title, _, bases = record.partition(b"\n")
                    copy.write(separator + b">" + title + b"\n" + bases.translate(None, b" \t\n"))
                    separator = b"\n"
            copy.write(b"\n")

    def _damaged(self, place: str) -> InputError:
        return InputError(
            f"{self.path}: corrupt or truncated in {place}; copy or make the file again"
        )

    def require_contigs(
        self,
        contigs: Iterable[tuple[str, int]],
        source: StrPath,
        remedy: str,
        known: Iterable[str] = (),
    ) -> None:
        """The contigs, given as (name, length), must all be here as `source` has them. Even if it
        may lack some, it must have one of these, or of the others that are `known`."""
        missing = []
        if self.may_lack_contigs and not self._has_matched:
            self._has_matched = any(name in self.lengths for name in known)
        for name, length in contigs:
            self._has_matched |= name in self.lengths
            if name not in self.lengths:
                missing.append(name)
            elif self.lengths[name] != length:
                raise InputError(
                    f"{self.path}: contig {name} has length {self.lengths[name]:,}, but "
                    f"{length:,} in {source}; use a FASTA in the same coordinates"
                )
        if missing and self.may_lack_contigs and self._has_matched:
            warn(f"{self.path}: lacks contig {name_some(missing)}, whose sites are dropped")
        elif missing:
            raise InputError(
                f"{self.path}: lacks contig {name_some(missing)} of {source} (it has "
                f"{name_some(list(self.lengths))}); " + remedy
            )

    def _fetch(self, name: str, start: int, end: int) -> bytes:
        if self.may_lack_contigs and name not in self.lengths:
            return b"N" * (end - start)
        try:
            bases = self._file.fetch(name, start, end).encode("ascii")
        except (ValueError, OSError):
            bases = b""
        if len(bases) != end - start or b">" in bases or b"\n" in bases:
            raise self._damaged(f"{name}:{start + 1}-{end}, or its .fai index is out of date")
        return bases

    def base_codes(self, region: Region, contigs: Sequence[str]) -> NDArray[np.uint8]:
        """A, C, G, T as 0 to 3 in either case, and anything else as 4."""
        starts, ends = keys_of(region.rows, 1), keys_of(region.rows, 2)
        firsts = np.flatnonzero(np.append(True, starts[1:] - ends[:-1] > _NEAR))
        spans = np.column_stack([region.rows[firsts, :2], region.rows[np.roll(firsts, -1) - 1, 2]])
        pieces = (self._fetch(contigs[contig], start, end) for contig, start, end in spans.tolist())
        codes = np.frombuffer(b"".join(pieces).translate(_BASE_CODES), np.uint8)
        if len(codes) == region.n_sites:
            return codes
        sizes, keys = spans[:, 2] - spans[:, 1], region.keys(np.arange(region.n_sites))
        shifts = sizes.cumsum() - sizes - starts[firsts]
        places = keys + shifts[np.searchsorted(starts[firsts], keys, side="right") - 1]
        return np.asarray(codes[places])

    def around(self, name: str, positions: NDArray[np.int64]) -> NDArray[np.uint8]:
        """As (positions, 3): the codes of the base before each, its own, and the next."""
        first, end = int(positions[0]) - 1, int(positions[-1]) + 2
        if end - 1 > (length := self.lengths.get(name, 0)):
            raise InputError(f"{self.path}: lacks {name}:{end - 1}; use the FASTA of the reads")
        bases = self._fetch(name, max(first, 0), min(end, length))
        padded = b"N" * (first < 0) + bases + b"N"
        codes = np.frombuffer(padded.translate(_BASE_CODES), np.uint8)
        return codes.take(positions[:, None] - first + np.arange(-1, 2))

    def bases(self, name: str) -> bytes:
        return self._fetch(name, 0, self.lengths[name])

    def fingerprint(self) -> str:
        """Of some stretches of the longest contigs: enough to tell an outgroup from a reference."""
        digest = hashlib.sha256()
        for name, length in heapq.nlargest(4, self.lengths.items(), key=lambda item: item[::-1]):
            for start in range(0, length, length // 16 + 1):
                digest.update(
                    self._fetch(name, start, min(start + 4096, length)).translate(_BASE_CODES)
                )
        return digest.hexdigest()[:16]

    def md5(self, name: str) -> str:
        """Returns a contig's checksum, as the M5 tag of a SAM header has it."""
        state = os.stat(self._absolute)
        if (key := (self._absolute, state.st_size, state.st_mtime_ns, name)) not in _MD5S:
            digest, length = hashlib.md5(usedforsecurity=False), self.lengths[name]
            for start in range(0, length, _PIECE):
                digest.update(self._fetch(name, start, min(start + _PIECE, length)).upper())
            _MD5S[key] = digest.hexdigest()
        return _MD5S[key]
