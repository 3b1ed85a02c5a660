"""SAFs whose sites are on the workers of a Dask cluster.

Every task can be run again from its arguments, so the scheduler makes good the loss of a worker.
"""

import itertools
import os
import pickle
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np

from angsfs._errors import InputError, NoSites, OptionError, name_some
from angsfs._io.files import StrPath, naming_errors, temporary_folder
from angsfs._io.resources import Workers, progress_bar
from angsfs._version import __version__
from angsfs.genome.regions import LAST_KEY, Selection
from angsfs.saf.block import Block, Header
from angsfs.saf.files import safz
from angsfs.saf.selection import Restriction, Sieve, sifted
from angsfs.sources.source import FileStates, changed_files

if TYPE_CHECKING:
    from distributed import Client, Future

    from angsfs.saf.recursion import Recursion

Result = TypeVar("Result")
Value = TypeVar("Value")

_TASKS_PER_THREAD = 4
_SITES_PER_TASK = 1 << 22  # some hundreds of megabytes of blocks
_MOST_TASKS = 50_000
_LOST = (
    "the connection to the cluster is closed, and its sites are lost with it; check that its "
    "scheduler runs for long enough, and start again"
)


@dataclass(frozen=True)
class Part:
    """The same stretch of one or more SAFs."""

    blocks: list[list[Block]]
    outcome: Any = None

    def __sizeof__(self) -> int:  # by which Dask decides what to move or spill
        return sum(block.nbytes for blocks in self.blocks for block in blocks)


@dataclass(frozen=True)
class Shared(Generic[Value]):
    """Travels as one string, or Dask would leave its arrays unaligned for the kernels."""

    value: Value

    def __reduce__(self) -> tuple[Any, ...]:
        from distributed.protocol.pickle import dumps

        return _unpack, (dumps(self.value),)


def _unpack(data: bytes) -> Shared[Any]:
    return Shared(pickle.loads(data))


@contextmanager
def _explained() -> Iterator[None]:
    from distributed import KilledWorker

    try:
        yield
    except KilledWorker:
        raise InputError(
            "a task has killed several of the cluster's workers, most often for lack of memory; "
            "lower --memory, which each of their threads may use, or give them more"
        ) from None
    except CancelledError:
        raise InputError(_LOST) from None


def gather(client: "Client", futures: Sequence["Future[Any]"]) -> list[Any]:
    with _explained():
        return list(client.gather(futures))


def submit(client: "Client", function: Callable[..., Any], *arguments: Any) -> "Future[Any]":
    if client.status != "running":
        raise InputError(_LOST)
    return client.submit(function, *arguments, pure=False)


def _n_tasks(client: "Client", n_sites: int) -> int:
    n_threads = max(sum(client.nthreads().values()), 1)
    return min(max(_TASKS_PER_THREAD * n_threads, n_sites // _SITES_PER_TASK), _MOST_TASKS)


def share(client: "Client", value: Value) -> "Future[Shared[Value]]":
    """Sent once. Unlike scattered data, it outlives the workers that hold it."""
    return submit(client, _checked, [Shared(value)], __version__)


def _checked(values: list[Any], version: str) -> Any:
    if version != __version__:
        raise InputError(
            f"a worker has angsfs {__version__}, and the client {version}; use one environment"
        )
    return values[0]


@dataclass(frozen=True)
class RemoteSites:
    """Part i has the keys from cuts[i] up to cuts[i + 1], as its blocks[which]."""

    client: "Client"
    cuts: list[int]
    parts: "list[Future[Part]]"
    which: int = 0

    def map(self, function: Callable[[list[Block]], Result]) -> "list[Future[Result]]":
        return [submit(self.client, _apply, function, part, self.which) for part in self.parts]

    def count(self) -> int:
        return sum(gather(self.client, self.map(_count)))

    def fetch(self) -> Iterator[Block]:
        for part in self.parts:
            yield from gather(self.client, [submit(self.client, _apply, list, part, self.which)])[0]

    def sifted(self, keeps: Sieve) -> "RemoteSites":
        shared = share(self.client, keeps)
        parts = [submit(self.client, _sift, part, self.which, shared) for part in self.parts]
        return replace(self, parts=parts, which=0)

    def write(self, path: StrPath, header: Header) -> None:
        with _staging(path) as folder:
            tasks = [
                submit(self.client, _stage, part, [self.which], [f"{folder}/{at}"])
                for at, part in enumerate(self.parts)
            ]
            _publish(
                self.client, path, header, [part.outcome[0] for part in gather(self.client, tasks)]
            )


def _apply(function: Callable[[list[Block]], Result], part: Part, which: int) -> Result:
    return function(part.blocks[which])


def _count(blocks: list[Block]) -> int:
    return sum(map(len, blocks))


def _sift(part: Part, which: int, keeps: Shared[Sieve]) -> Part:
    return Part([list(sifted(iter(part.blocks[which]), keeps.value))])


def share_sites(safs: Sequence[RemoteSites]) -> "list[Future[Part]]":
    """Parts whose SAFs have the same keys in each block. Their contigs must be numbered alike."""
    leader = safs[0]
    if len(safs) == 1 and leader.which == 0:
        return leader.parts
    parts = []
    for first, end in itertools.pairwise(leader.cuts):
        near = [
            saf.parts[
                np.searchsorted(saf.cuts, first, "right") - 1 : np.searchsorted(saf.cuts, end)
            ]
            for saf in safs
        ]
        parts.append(submit(leader.client, _share, near, [saf.which for saf in safs]))
    return parts


def _share(near: list[list[Part]], which: list[int]) -> Part:
    from angsfs.saf.shared_sites import match_blocks

    streams = [
        iter([block for part in parts for block in part.blocks[at]])
        for parts, at in zip(near, which, strict=True)
    ]
    matched = list(match_blocks(streams))
    return Part([[blocks[at] for blocks in matched] for at in range(len(which))])


def _compute(
    recursion: "Shared[Recursion]", states: Shared[FileStates], first: int, end: int, memory: int
) -> Part:
    if changed := changed_files(states.value, recursion.value.source.file_states()):
        raise InputError(
            f"{name_some(changed)}: changed since the run began, or is not the same on a worker as "
            "on the client; start again"
        )
    own = recursion.value.between(first, end)
    with Workers(1) as workers, own.steps(workers, memory) as steps:
        by_step = [step.blocks for step in steps]
    blocks = [[row[at] for row in by_step if len(row[at])] for at in range(len(own.headers))]
    return Part(blocks, (own.tally, own.site_counts, own.source.options))


def _outcome(part: Part) -> Any:
    return part.outcome


def _stage(part: Part, which: list[int], names: list[str]) -> Part:
    """Writes each SAF's frames end to end, and gives their entries in place of the blocks."""
    staged = []
    for at, name in zip(which, names, strict=True):
        entries = []
        with naming_errors(name), open(f"{name}.{os.urandom(4).hex()}", "xb") as file:
            for entry, data in map(safz.encode, part.blocks[at]):
                entries.append((entry, file.write(data)))
        staged.append((file.name, entries))  # a task that is run twice must not share its file
    return Part([], [*staged, part.outcome])


def _staging(path: StrPath) -> AbstractContextManager[str]:
    if not os.fspath(path).endswith(".safz"):
        raise OptionError(f"{path}: a cluster writes .safz; convert that with `angsfs view`")
    return temporary_folder(path)


def _publish(client: "Client", path: StrPath, header: Header, staged: list[Any]) -> None:
    arguments = os.path.realpath(path), share(client, header), share(client, staged)
    gather(client, [submit(client, _join, *arguments)])


def _join(path: str, header: Shared[Header], staged: Shared[list[Any]]) -> None:
    def frames() -> Iterator[safz.Frame]:
        for name, entries in staged.value:
            with naming_errors(name), open(name, "rb") as file:
                yield from ((entry, file.read(size)) for entry, size in entries)

    safz.write_frames(path, header.value, frames())


def compute(
    client: "Client", recursion: "Recursion", paths: Sequence[StrPath], memory: int, progress: bool
) -> list[RemoteSites]:
    """Completes the recursion's headers. With `paths`, the SAFs are written there and not kept."""

    source = recursion.source = recursion.source.divisible(needs_indexes=True)
    n_sites = source.n_sites or sum(source.contig_lengths)
    cuts = sorted({*source.cuts(_n_tasks(client, n_sites))})
    shared, states = share(client, recursion), share(client, source.file_states())
    which = list(range(len(recursion.headers)))
    with ExitStack() as stack:
        folders = [stack.enter_context(_staging(path)) for path in paths]
        parts = []
        for at, (first, end) in enumerate(itertools.pairwise(cuts)):
            part = submit(client, _compute, shared, states, first, end, memory)
            names = [f"{folder}/{at}" for folder in folders]
            parts.append(submit(client, _stage, part, which, names) if paths else part)
        del part
        staged = []
        with progress_bar(progress, "SAF", len(parts), "parts") as advance:
            for task in [submit(client, _outcome, part) for part in parts]:
                (outcome,) = gather(client, [task])
                *files, (tally, site_counts, options) = outcome if paths else [outcome]
                staged.append(files)
                recursion.tally.add_all(tally)
                recursion.site_counts += site_counts
                source.options |= options
                advance(1)
        recursion.finish()
        if not paths:
            recursion.require_sites()
        for at, path in enumerate(paths):
            _publish(client, path, recursion.headers[at], [files[at] for files in staged])
    return [] if paths else [RemoteSites(client, cuts, parts, at) for at in which]


def _load(path: str, first: int, end: int, chosen: Shared[Selection | None], checksum: int) -> Part:
    reader, selection = safz.Reader(path), chosen.value
    if reader.checksum() != checksum:
        raise InputError(f"{path}: has been replaced since it was opened; read it again")
    numbers = [at for at in range(len(reader.entries)) if first <= reader.key_range(at)[0] < end]
    if selection is not None:
        numbers = [at for at in numbers if selection.touches(*np.add(reader.key_range(at), [0, 1]))]
    blocks = (replace(reader.load(at), reload=None) for at in numbers)
    return Part([list(blocks if selection is None else sifted(blocks, selection.covers))])


def load(client: "Client", reader: safz.Reader, restriction: Restriction) -> RemoteSites:
    entries = reader.entries
    step = -(-len(entries) // _n_tasks(client, sum(entry["sites"] for entry in entries)))
    cuts = [0, *(reader.key_range(at)[0] for at in range(step, len(entries), step or 1)), LAST_KEY]
    path, selection = os.path.abspath(reader.header.name), share(client, restriction.selection)
    bounds, checksum = itertools.pairwise(cuts), reader.checksum()
    sites = RemoteSites(
        client, cuts, [submit(client, _load, path, *pair, selection, checksum) for pair in bounds]
    )
    if not sites.count():
        raise NoSites(restriction.if_empty)
    return sites
