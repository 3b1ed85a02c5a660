"""ANGSD's binary GLF: doubles without a header, three or ten for each sample and site."""

import itertools
import os
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from angsfs._exceptions import InputError
from angsfs._io.files import StrPath
from angsfs._io.limits import require_few_samples
from angsfs._io.resources import Workers
from angsfs._io.stream import Stream
from angsfs._kernels import native
from angsfs._messages import phrase
from angsfs.genome.contigs import UNPLACED
from angsfs.genome.site_table import SiteTable, read_site_table
from angsfs.sources.records.record_file import (
    Batch,
    RecordFile,
    numbered_samples,
    of_samples,
    records_per_batch,
)

_PAIRS = [(a, b) for a in range(4) for b in range(a, 4)]  # in the order of the file
_VCF_ORDER = [_PAIRS.index((a, b)) for b in range(4) for a in range(b + 1)]
_LEAD_BYTES = 240 << 10


def looks_like_glf(lead: bytes) -> bool:
    values = np.frombuffer(lead[: min(len(lead), 240) // 8 * 8], "<f8")
    is_log = (values == 0) | (values == -np.inf) | ((values < -1e-30) & (values > -1e9))
    return len(values) >= 3 and bool(is_log.all())


def _has_ten(lead: bytes) -> bool:
    """A heterozygote is hardly ever less likely than both of its homozygotes."""
    logs = np.frombuffer(lead[: len(lead) // 80 * 80], "<f8").reshape(-1, 10)
    floors = [np.minimum(*(logs[:, _PAIRS.index((x, x))] for x in pair)) for pair in _PAIRS]
    with np.errstate(invalid="ignore"):  # a NaN is refused later, by its place
        n_odd = np.count_nonzero((logs < np.transpose(floors) - 0.01).any(axis=1))
        return len(logs) > 0 and bool(n_odd <= 0.02 * np.count_nonzero(logs.any(axis=1)))


class BinaryGlf(RecordFile):
    def __init__(
        self,
        stream: Stream,
        n_samples: int | None,
        positions: StrPath | None,
        width: int | None = None,
    ) -> None:
        self.stream, self.contig = stream, UNPLACED  # of sites without positions
        beside = stream.name.removesuffix(".gz") + ".pos.gz"
        if positions is None and width != 10 and not stream.is_pipe and os.path.isfile(beside):
            positions, width = beside, 3
        self._width = width or (10 if _has_ten(stream.lead(_LEAD_BYTES, as_text=False)) else 3)
        self.has_alleles, self.has_positions = self._width == 3, positions is not None
        self._path = positions
        self._table_paths = [] if positions is None else [os.path.abspath(positions)]
        self._table = None if positions is None else read_site_table(positions, inclusive=True)
        if table := self._table:
            lacks_alleles = self.has_alleles and table.alleles is None
            if table.regions or lacks_alleles or (table.ends - table.starts > 1).any():
                alleles = ", its major and its minor allele" if self.has_alleles else ""
                raise InputError(
                    f"{positions}: must have a contig, a position{alleles} on each line"
                )
        n_samples = n_samples or self._count_samples()
        require_few_samples(n_samples, stream.name)
        self.samples = numbered_samples(n_samples)

    def paths(self) -> list[str]:
        return [self.stream.absolute, *self._table_paths]

    def _count_samples(self) -> int:
        if self._table is None or self.stream.is_pipe:
            raise InputError(
                f"{self.stream.name}: a binary GLF file does not say how many samples it has; "
                + phrase("give that as {n_samples}")
            )
        size = sum(map(len, self.stream.pieces()))
        n_samples, rest = divmod(size, 8 * self._width * len(self._table.starts))
        if rest or not n_samples:
            raise self._mismatch(f"has {size:,} bytes")
        return n_samples

    def _mismatch(self, finding: str) -> InputError:
        sites = f"the {len(self._table.starts):,} sites of {self._path}" if self._table else "sites"
        return InputError(
            f"{self.stream.name}: {finding}, which does not make {sites} with {self._width} "
            "likelihoods for each sample; "
            + phrase("check {n_samples}, and that the files are whole")
        )

    def _pieces(self) -> Iterator[tuple[int, bytes]]:
        site_bytes = 8 * self._width * len(self.samples)
        size = site_bytes * records_per_batch(len(self.samples))
        held, n_sites = bytearray(), 0
        for piece in itertools.chain(self.stream.pieces(), [None]):
            held += piece or b""
            while n := len(held) // site_bytes if piece is None or len(held) >= size else 0:
                n = min(n, size // site_bytes)
                if self._table and n_sites + n > len(self._table.starts):
                    raise self._mismatch(
                        f"goes on beyond {len(self.samples):,} samples at each site"
                    )
                yield n_sites, bytes(held[: n * site_bytes])
                del held[: n * site_bytes]
                n_sites += n
        if held or (self._table and n_sites < len(self._table.starts)):
            raise self._mismatch(f"has {n_sites * site_bytes + len(held):,} bytes")

    def batches(
        self, workers: Workers, samples: Sequence[int], with_depths: bool
    ) -> Iterator[Batch]:
        def parse(piece: tuple[int, bytes]) -> Batch:
            first, data = piece
            values = np.frombuffer(data, "<f8").reshape(-1, len(self.samples), self._width)
            with np.errstate(invalid="ignore", over="ignore"):
                for site, sample, _ in np.argwhere(~(values < np.inf))[:1].tolist():
                    raise InputError(
                        f"{self.stream.name}: site {first + site + 1:,}, sample {sample + 1:,}: "
                        "not a log-likelihood; copy or make the file again"
                    )
                top = values.max(axis=2, keepdims=True)
                logs = np.where(values == top, 0, np.maximum(values - top, native.LEAST_LOG))
            ordered = logs if self.has_alleles else logs[..., _VCF_ORDER]
            records = _records(self._table, first, len(logs), self.has_alleles)
            names = self._table.names if self._table else [self.contig]
            own = {contig: names[contig] for contig in np.unique(records["contig"]).tolist()}
            return Batch(
                records, of_samples(np.ascontiguousarray(ordered, np.float32), samples), own
            )

        return workers.map(parse, self._pieces())


def _records(table: SiteTable | None, first: int, n: int, has_alleles: bool) -> NDArray[np.void]:
    rows = slice(first, first + n)
    records = np.zeros(n, native.RECORD)
    records["contig"] = table.contigs[rows] if table else 0
    records["start"] = table.starts[rows] if table else np.arange(first, first + n)
    records["end"], records["has_likelihoods"] = records["start"] + 1, True
    records["ancestral"] = records["first"] = native.UNLISTED
    records["slots"], records["n_alleles"] = range(4), 4
    if has_alleles:
        known = table.alleles if table else None
        alleles = np.tile([0, 1], (n, 1)) if known is None else known[rows]
        records["slots"], records["n_alleles"], records["first"] = native.UNLISTED, 2, alleles[:, 0]
        records["slots"][np.arange(n)[:, None], alleles] = 0, 1
    return records
