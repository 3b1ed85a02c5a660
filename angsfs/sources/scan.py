"""The one loop over a source's sites.

It owns the threads, the memory for reads, the progress bar, the counts, and the sharing of the work
over a cluster. What is computed is up to its consumers, and several share one reading.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from angsfs._exceptions import InputError, name_some
from angsfs._io import cluster
from angsfs._io.resources import Resources, Workers, progress_bar
from angsfs._kernels import native
from angsfs.genome.contigs import Contigs
from angsfs.sources.blocks import Checkpoint, LikelihoodBlock, Reading
from angsfs.sources.consumer import Consumer, add_each
from angsfs.sources.replay import Recording
from angsfs.sources.source import FileStates, Source, changed_files

if TYPE_CHECKING:
    from distributed import Future

Kept = TypeVar("Kept")
Consumers = Sequence[Consumer[LikelihoodBlock, Any]]

# For consumers with bulky results.
_GENOTYPES_PER_BLOCK = 1 << 18
_GENOTYPES_PER_TASK = 1 << 23


class Scanned(NamedTuple):
    results: list[Any]  # one for each consumer
    reading: Reading


class Step(NamedTuple):
    """The results of a block, or on a cluster of many."""

    results: list[Any]
    checkpoint: Checkpoint | None  # if a run that was stopped could start again with this step


@dataclass(frozen=True)
class Scan:
    """One under way."""

    consumers: Consumers
    steps: Iterator[Step]  # in the order of the sites
    reading: Reading  # complete after the last step
    workers: Workers  # for other work on the results

    def added_up(self) -> Scanned:
        totals = [consumer.empty() for consumer in self.consumers]
        for step in self.steps:
            totals = add_each(self.consumers, totals, step.results)
        return Scanned(totals, self.reading)


def scan(
    source: Source, consumers: Consumers, resources: Resources, title: str, review: bool = True
) -> Scanned:
    """Reads the source once, and gives each consumer's result for all its sites."""
    with scanning(source, consumers, resources, title, review) as under_way:
        return under_way.added_up()


@contextmanager
def scanning(
    source: Source,
    consumers: Consumers,
    resources: Resources,
    title: str,
    review: bool = True,
    replay: Recording | None = None,
) -> Iterator[Scan]:
    """The same a step at a time, for results that are written and not kept.

    `title` is the progress bar's. `review` warns of what the counts show after the last step,
    which a second scan need not repeat. With `replay`, the blocks come from there.
    """
    consumers = [consumer.for_one_scan() for consumer in consumers]
    with ExitStack() as stack:
        workers = stack.enter_context(Workers(resources.threads))
        if resources.client:
            remote = RemoteScan(source, consumers, resources)
            source, reading = remote.source, remote.reading
            steps = remote.steps(title)
        else:
            bar = progress_bar(resources.progress, title, source.n_sites, "sites")
            advance = stack.enter_context(bar)
            if replay:
                reading, blocks = replay.reading, iter(replay.blocks)
            else:
                reading = source.new_reading()
                blocks = stack.enter_context(source.blocks(reading, workers, resources.for_reads))
            if any(consumer.is_bulky for consumer in consumers):
                blocks = _in_pieces(blocks, len(source.samples))
            if source.watcher and not replay:
                watcher = source.watcher.for_one_scan()
                steps = _steps(blocks, [*consumers, watcher], workers, advance)
                steps = _watched(steps, watcher, reading)
            else:
                steps = _steps(blocks, consumers, workers, advance)

        def reviewed() -> Iterator[Step]:
            yield from steps
            if review:
                source.conclude(reading)

        yield Scan(consumers, reviewed(), reading, workers)


def _in_pieces(blocks: Iterator[LikelihoodBlock], n_samples: int) -> Iterator[LikelihoodBlock]:
    size = max(_GENOTYPES_PER_BLOCK // n_samples // native.TILE, 1) * native.TILE
    for block in blocks:
        yield from block.pieces(size)
        del block  # before the next region is read


def _steps(
    blocks: Iterator[LikelihoodBlock],
    consumers: Consumers,
    workers: Workers,
    advance: Callable[[int], object],
) -> Iterator[Step]:
    def consume(block: LikelihoodBlock) -> tuple[Step, int]:
        results = [consumer.consume(block, workers.control) for consumer in consumers]
        return Step(results, block.checkpoint), len(block)

    for step, n_sites in workers.map(consume, blocks):
        advance(n_sites)
        yield step


def _watched(
    steps: Iterator[Step], watcher: Consumer[Any, Any], reading: Reading
) -> Iterator[Step]:
    """The watcher's results, which are the last of each step, go to the reading."""
    reading.watched = watcher.empty()
    for step in steps:
        reading.watched = watcher.add(reading.watched, step.results.pop())
        yield step


@dataclass(frozen=True)
class _Job:
    """What every task of a cluster needs."""

    source: Source
    consumers: Consumers
    resources: Resources
    file_states: FileStates


class RemoteScan:
    """A scan in parts, each a task of a cluster. Part i is from cuts[i] up to cuts[i + 1]."""

    def __init__(self, source: Source, consumers: Consumers, resources: Resources) -> None:
        assert resources.client
        self._client, self._progress = resources.client, resources.progress
        self.source = source = source.divisible(needs_indexes=True)
        self.reading = source.new_reading()
        size = cluster.SITES_PER_TASK
        if any(consumer.is_bulky for consumer in consumers):
            size = _GENOTYPES_PER_TASK // len(source.samples)
        n_sites = source.n_sites or sum(self.reading.contigs.lengths)
        self.cuts = sorted(set(source.cuts(cluster.n_tasks(self._client, n_sites, size))))
        of_task = replace(resources, threads=1, progress=False, client=None)
        job = _Job(source, consumers, of_task, source.file_states())
        self._job = cluster.share(self._client, job)

    def start(self, keep: Callable[[int, Scanned], Kept]) -> "Iterator[Future[Kept]]":
        """Starts each part as it is asked for. Its worker keeps what `keep` makes of its number
        and its results."""
        for at, (first, end) in enumerate(itertools.pairwise(self.cuts)):
            yield cluster.submit(self._client, _scan_part, self._job, first, end, keep, at)

    def collect(self, tasks: "Iterator[Future[Scanned]]", title: str) -> Iterator[list[Any]]:
        """The results of a task for each part."""
        with progress_bar(self._progress, title, len(self.cuts) - 1, "parts") as advance:
            for scanned in cluster.in_order(self._client, tasks):
                self._add(scanned.reading)
                advance(1)
                yield scanned.results

    def _add(self, later: Reading) -> None:
        self.reading.add(later)
        if self.reading.watched is None:
            self.reading.watched = later.watched
        elif self.source.watcher:
            self.reading.watched = self.source.watcher.add(self.reading.watched, later.watched)

    def steps(self, title: str) -> Iterator[Step]:
        tasks = self.start(_whole)
        return (Step(results, None) for results in self.collect(tasks, title))


def _whole(number: int, scanned: Scanned) -> Scanned:
    return scanned


def _scan_part(
    shared: cluster.Shared[_Job],
    first: int,
    end: int,
    keep: Callable[[int, Scanned], Kept],
    at: int,
) -> Kept:
    job = shared.value
    if changed := changed_files(job.file_states, job.source.file_states()):
        raise InputError(
            f"{name_some(changed)}: changed since the run began, or is not the same on a worker as "
            "on the client; start again"
        )
    results, reading = scan(job.source.between(first, end), job.consumers, job.resources, "", False)
    no_contigs = Contigs((), ())  # the client has them, and there may be very many
    return keep(at, Scanned(results, replace(reading, contigs=no_contigs)))
