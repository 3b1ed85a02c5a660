"""Shares the reading of many files and regions among threads, within a budget of memory."""

import resource
import threading
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, wait
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from angsfs._errors import InputError
from angsfs._kernels import native
from angsfs._resources import Workers
from angsfs.sources.alignment_file import AlignmentFile
from angsfs.sources.regions import Interval, Region, plan_regions
from angsfs.sources.tally import Tally

# Every region inflates a block (BAM) or slice (CRAM) at each end in vain, so regions are as long
# as memory allows, up to where that waste no longer shows.
_LONGEST_BAM_REGION = 1 << 18
_LONGEST_CRAM_REGION = 1 << 22
_SHORTEST_REGION = 1 << 12
_BYTES_PER_SAMPLE_SITE = 12  # two a base at 6x; a deeper region is halved until it fits
_MOST_OFFSETS = 1 << 22
_TASKS_PER_THREAD = 8
_LARGEST_BUDGET = 1 << 62  # the kernel counts it in 64 bits


@dataclass
class _Reading:
    region: Region
    offsets: NDArray[np.uint64]  # (samples, intervals)
    piles: native.Piles
    tasks: list[Future[list[NDArray[np.uint64]]]]


class PileReader:
    def __init__(
        self,
        files: Sequence[AlignmentFile],
        numberings: Sequence[NDArray[np.int64] | None],
        filters: dict[str, int],
        reference: bytes,
        workers: Workers,
        memory: int,
        tally: Tally,
    ) -> None:
        """`numberings` has, for a file that orders its contigs in its own way, their numbers."""
        self._files, self._numberings = files, numberings
        self._filters, self._reference = filters, reference
        self._workers, self._tally = workers, tally
        self._counts = np.zeros((len(files), native.N_COUNTS), np.uint64)
        self._n_indexed = np.zeros(len(files), np.uint64)  # on the contigs that are read whole

        # With few samples, several regions must be under way to keep the threads busy.
        self._regions_at_once = -(-2 * workers.threads // len(files))
        self._budget = min(memory // self._regions_at_once, _LARGEST_BUDGET)
        has_cram = any(file.format == "CRAM" for file in files)
        span = memory // (len(files) * _BYTES_PER_SAMPLE_SITE) // _SHORTEST_REGION
        longest = _LONGEST_CRAM_REGION if has_cram else _LONGEST_BAM_REGION
        self._span = min(max(span, 1) * _SHORTEST_REGION, longest)

        limit = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
        spare = workers.threads if limit == resource.RLIM_INFINITY else (limit - 16) // 4
        self._open_files = threading.Semaphore(max(spare, 1))

    @property
    def bases_used(self) -> list[int]:
        """By sample, so far."""
        return [Tally(counts).counts()["bases"]["used"] for counts in self._counts]

    def prepare(self, scratch: str) -> None:
        def prepare_file(sample: int) -> None:
            with self._open_files:
                self._files[sample].prepare(f"{scratch}/{sample}", self._workers.control)

        for _ in self._workers.map(prepare_file, range(len(self._files))):
            pass

    def read(self, intervals: Sequence[Interval]) -> Iterator[tuple[Region, native.Piles]]:
        lengths = self._files[0].contigs.lengths
        whole = np.array([c for c, start, end in intervals if end - start == lengths[c]], np.int64)
        under_way: deque[_Reading] = deque()
        for region, offsets in self._locate(intervals, whole):
            under_way.append(self._start(region, offsets))
            if len(under_way) == self._regions_at_once:
                yield from self._finish(under_way.popleft())
        while under_way:
            yield from self._finish(under_way.popleft())
        self._check_counts(whole)

    def _check_counts(self, whole: NDArray[np.int64]) -> None:
        """A damaged index can hide reads that it still counts. A sound one also counts reads
        beyond the end of their contig, so the file itself settles a shortfall."""

        def check(sample: int) -> None:
            numbering = self._numberings[sample]
            contigs = whole if numbering is None else numbering[whole]
            with self._open_files:
                self._files[sample].require_seen(seen[sample], contigs, self._workers.control)

        seen = [sum(Tally(counts).counts()["reads"].values()) for counts in self._counts]
        short = (sample for sample, n in enumerate(self._n_indexed.tolist()) if seen[sample] < n)
        for _ in self._workers.map(check, short):
            pass

    def _rows(self, sample: int, rows: NDArray[np.int64]) -> NDArray[np.int64]:
        numbering = self._numberings[sample]
        if numbering is None:
            return rows
        return np.column_stack([numbering[rows[:, 0]], rows[:, 1:]])

    def _locate(
        self, intervals: Sequence[Interval], whole: NDArray[np.int64]
    ) -> Iterator[tuple[Region, NDArray[np.uint64]]]:
        """Looks many regions up at once, since loading an index is slow and keeping all is big."""
        batch: list[Region] = []
        n_rows = 0
        for region in plan_regions(intervals, self._span):
            batch.append(region)
            n_rows += len(region.rows)
            if n_rows * len(self._files) >= _MOST_OFFSETS:
                yield from self._locate_batch(batch, whole)
                batch, n_rows = [], 0
        if batch:
            yield from self._locate_batch(batch, whole)

    def _locate_batch(
        self, regions: list[Region], whole: NDArray[np.int64]
    ) -> Iterator[tuple[Region, NDArray[np.uint64]]]:
        rows = np.concatenate([region.rows for region in regions])
        starts_whole = (rows[:, 1] == 0) & np.isin(rows[:, 0], whole)

        def locate(sample: int) -> NDArray[np.uint64]:
            with self._open_files:
                offsets, n_indexed = self._files[sample].locate(self._rows(sample, rows))
            self._n_indexed[sample] += n_indexed[starts_whole].sum()
            return offsets

        offsets = np.stack(list(self._workers.map(locate, range(len(self._files)))))
        ends = np.cumsum([len(region.rows) for region in regions])
        return zip(regions, np.split(offsets, ends[:-1], axis=1), strict=True)

    def _start(self, region: Region, offsets: NDArray[np.uint64]) -> _Reading:
        n = len(self._files)
        piles = native.Piles(n, region.n_sites, self._filters, self._budget)

        def read(samples: range) -> list[NDArray[np.uint64]]:
            with self._open_files:
                return [
                    self._files[sample].read(
                        piles,
                        sample,
                        self._rows(sample, region.rows),
                        offsets[sample],
                        self._reference,
                        self._workers.control,
                    )
                    for sample in samples
                ]

        size = max(min(n // (_TASKS_PER_THREAD * self._workers.threads), 16), 1)
        batches = (range(first, min(first + size, n)) for first in range(0, n, size))
        return _Reading(region, offsets, piles, [self._workers.submit(read, b) for b in batches])

    def _finish(self, reading: _Reading) -> Iterator[tuple[Region, native.Piles]]:
        try:
            counts = np.array([row for task in reading.tasks for row in task.result()])
        except native.OverBudget:
            wait(reading.tasks)
        else:
            self._counts += counts
            self._tally.add(counts)
            yield reading.region, reading.piles
            return
        del reading.piles, reading.tasks
        if reading.region.n_sites == 1:
            contig, position = reading.region.rows[0, :2]
            raise InputError(
                f"the reads at {self._files[0].contigs.names[contig]}:{position + 1} do not fit "
                "in memory; raise --memory, or leave the site out with --region"
            )
        for half, rows in reading.region.halves():
            yield from self._finish(self._start(half, reading.offsets[:, rows]))
