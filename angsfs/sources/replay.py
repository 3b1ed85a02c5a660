"""Keeps a scan's likelihoods for a second one, if they fit in memory."""

from dataclasses import dataclass, field

from angsfs._exceptions import InputError
from angsfs._kernels import native
from angsfs._messages import phrase
from angsfs.sources.blocks import LikelihoodBlock, Reading
from angsfs.sources.consumer import Consumer
from angsfs.sources.source import Source


@dataclass(frozen=True)
class Recording:
    blocks: list[LikelihoodBlock]
    reading: Reading


@dataclass
class Recorded:
    blocks: list[LikelihoodBlock] = field(default_factory=list)  # empty if they did not fit
    n_bytes: int = 0


@dataclass(frozen=True)
class Recorder(Consumer[LikelihoodBlock, Recorded]):
    source: Source
    memory: int

    def empty(self) -> Recorded:
        return Recorded()

    def consume(self, block: LikelihoodBlock, control: native.Control) -> Recorded:
        if block.start:  # the blocks of a region share its arrays
            return Recorded([block])
        return Recorded([block], block.likelihoods.nbytes + 2 * block.anchors.nbytes)

    def add(self, total: Recorded, later: Recorded) -> Recorded:
        total.n_bytes += later.n_bytes
        total.blocks += later.blocks
        if total.n_bytes > self.memory:
            if not self.source.is_rereadable:
                raise InputError(
                    f"{self.source.name}: a pipe cannot be read again once the prior is estimated, "
                    + phrase("and it does not fit in a quarter of {memory}; give {sfs}, or a file")
                )
            total.blocks.clear()
        later.blocks.clear()  # or they would stay while the next region is read
        return total
