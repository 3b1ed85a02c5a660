"""Keeps a scan's blocks for later scans of the same sites, if they fit in memory."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from angsfs._exceptions import InputError
from angsfs._kernels import native
from angsfs._messages import phrase
from angsfs.sources.blocks import LikelihoodBlock, Reading
from angsfs.sources.consumer import Consumer


@dataclass(frozen=True)
class Recording:
    blocks: Sequence[LikelihoodBlock]
    reading: Reading
    has_rates: bool = True  # if not, its reads still need their error rates

    def new_reading(self) -> Reading:
        assert self.reading.as_read
        return replace(self.reading, tally=self.reading.as_read.copy())


@dataclass
class Recorded:
    blocks: list[LikelihoodBlock] = field(default_factory=list)  # empty if they did not fit
    n_bytes: int = 0


@dataclass(frozen=True)
class Recorder(Consumer[LikelihoodBlock, Recorded]):
    memory: int
    pipe: str | None = None  # the name of the source, if it cannot be read again

    def empty(self) -> Recorded:
        return Recorded()

    def consume(self, block: LikelihoodBlock, control: native.Control) -> Recorded:
        block = replace(block, tracks=None, marks=None, is_left_out=None)
        if block.start:  # the blocks of a region share its arrays
            return Recorded([block])
        return Recorded([block], block.likelihoods.nbytes + 2 * block.anchors.nbytes)

    def add(self, total: Recorded, later: Recorded) -> Recorded:
        total.n_bytes += later.n_bytes
        total.blocks += later.blocks
        if total.n_bytes > self.memory:
            if self.pipe:
                raise InputError(
                    f"{self.pipe}: a pipe cannot be read again once the prior is estimated, "
                    + phrase("and it does not fit in a quarter of {memory}; give {sfs}, or a file")
                )
            total.blocks.clear()
        later.blocks.clear()  # or they would stay while the next region is read
        return total
