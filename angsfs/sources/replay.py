"""Keeps a source's likelihoods for a second pass, if they fit in memory."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from angsfs._errors import InputError
from angsfs._io.resources import Workers
from angsfs.sources.source import LikelihoodBlock, Source
from angsfs.sources.tally import Tally


@dataclass(frozen=True)
class _Recording:
    blocks: list[LikelihoodBlock]
    tally: Tally


class Replayed(Source):
    """What does not fit is read again."""

    def __init__(self, source: Source, memory: int) -> None:
        vars(self).update(vars(source), has_base_counts=source.has_base_counts)
        self._original, self._room = source, memory
        self._recording: _Recording | None = None

    @contextmanager
    def blocks(
        self, workers: Workers, memory: int, tally: Tally
    ) -> Iterator[Iterator[LikelihoodBlock]]:
        if self._recording:
            tally.add_all(self._recording.tally)
            yield iter(self._recording.blocks)
        else:
            with self._original.blocks(workers, memory, tally) as blocks:
                yield self._record(blocks, tally)

    def _record(self, blocks: Iterator[LikelihoodBlock], tally: Tally) -> Iterator[LikelihoodBlock]:
        kept = []
        for block in blocks:
            if block.start == 0 and self._room >= 0:  # the blocks of a region share its arrays
                self._room -= block.likelihoods.nbytes + 2 * block.anchors.nbytes
            if self._room >= 0:
                kept.append(block)
            elif self.is_rereadable:
                kept.clear()
            else:
                raise InputError(
                    f"{self.name}: a pipe cannot be read again once the prior is estimated, and it "
                    "does not fit in a quarter of --memory; give --sfs, or a file"
                )
            yield block
            del block  # before the next region is read
        if self._room >= 0:
            self._recording = _Recording(kept, tally.copy())

    def _explain_no_data(self, tally: Tally) -> str:
        return self._original._explain_no_data(tally)
