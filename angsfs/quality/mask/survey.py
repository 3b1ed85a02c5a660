"""What one reading of the genome leaves for the mask: sums over short bins of sites.

All sums are whole numbers, so they do not depend on how the sites were divided.
"""

import itertools
import tempfile
import weakref
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import IO

import numpy as np
import zstandard
from numpy.typing import NDArray

from angsfs._io.files import naming_errors
from angsfs.genome.contigs import Contigs
from angsfs.genome.regions import Keys
from angsfs.sources.tally import Tally

BIN_BITS = 5
EVIDENCE_UNIT = 1 / 1024

# The rows of a table of bins. A bin's number is the key of its sites without the last BIN_BITS.
NUMBER, COVERED, BASES, READS, DOUBTFUL, WEAK_EVIDENCE, STRONG_EVIDENCE = range(7)
N_ROWS = 7
Bins = NDArray[np.int64]

OTHER_CONTIGS = -1  # in place of the number of a contig that is too short to judge alone

_BINS_AT_ONCE = 1 << 17
_MARGIN = 1 << 11  # no evidence reaches further


def summed_by_number(bins: Bins) -> Bins:
    """Of bins in order, of which neighbours may be parts of one."""
    firsts = np.flatnonzero(np.diff(bins[NUMBER], prepend=-1))
    sums = np.add.reduceat(bins, firsts, axis=1)
    sums[NUMBER] = bins[NUMBER, firsts]
    return sums


def pack(bins: Bins) -> bytes:
    frame = zstandard.compress(np.ascontiguousarray(bins, "<i8").data, 1)
    return len(frame).to_bytes(4, "little") + frame


@dataclass
class Surveyed:
    """Of some sites."""

    packed: list[bytes] = field(default_factory=list)
    indels: list[Keys] = field(default_factory=list)  # rows of a start and an end
    sample_bases: dict[int, NDArray[np.int64]] = field(default_factory=dict)  # by contig

    def add(self, later: "Surveyed") -> None:
        self.packed += later.packed
        self.indels += later.indels
        for contig, bases in later.sample_bases.items():
            self.sample_bases[contig] = self.sample_bases.get(contig, 0) + bases


class Survey:
    """Of the contigs of one ploidy. Its bins are in a temporary file."""

    def __init__(self) -> None:
        self.file: IO[bytes] = tempfile.TemporaryFile(prefix="angsfs-")  # noqa: SIM115
        weakref.finalize(self, self.file.close)
        self.held, self.contigs, self.tally = Surveyed(), Contigs((), ()), Tally()

    def add(self, later: Surveyed) -> None:
        self.held.add(later)
        with naming_errors(f"a temporary file in {tempfile.gettempdir()}"):
            self.file.writelines(self.held.packed)
            self.file.flush()
        self.held.packed.clear()

    @property
    def has_data(self) -> bool:
        return any(bases.any() for bases in self.held.sample_bases.values())

    def _pieces(self) -> Iterator[Bins]:
        self.file.seek(0)
        while size := int.from_bytes(self.file.read(4), "little"):
            yield np.frombuffer(zstandard.decompress(self.file.read(size)), "<i8").reshape(
                N_ROWS, -1
            )

    def chunks(self) -> Iterator[tuple[Bins, slice]]:
        """Some bins at a time, with their neighbours on both sides, and where their own are."""
        waiting, n_waiting, first = list[Bins](), 0, 0
        for piece in itertools.chain(self._pieces(), [None]):
            if piece is not None:
                waiting.append(piece)
                n_waiting += piece.shape[1]
            if waiting and (piece is None or n_waiting > 2 * _BINS_AT_ONCE):
                bins = summed_by_number(np.hstack(waiting))
                while bins.shape[1] > (end := first + _BINS_AT_ONCE) + _MARGIN:
                    yield bins[:, : end + _MARGIN], slice(first, end)
                    bins, first = bins[:, end - _MARGIN :], _MARGIN
                waiting, n_waiting = [bins], bins.shape[1]
        if waiting:
            yield waiting[0], slice(first, None)


def nearby_sums(bins: Bins, rows: list[int], reach: int) -> Bins:
    """For each bin, the sums of some rows over the bins within so many of it."""
    firsts = np.searchsorted(bins[NUMBER], bins[NUMBER] - reach)
    ends = np.searchsorted(bins[NUMBER], bins[NUMBER] + reach, side="right")
    before = np.pad(bins[rows].cumsum(axis=1), ((0, 0), (1, 0)))
    return np.asarray(before[:, ends] - before[:, firsts])
