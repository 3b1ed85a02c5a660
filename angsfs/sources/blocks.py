"""What a source gives: blocks of likelihoods, and a record of the reading."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from angsfs._kernels import native
from angsfs.genome.contigs import Contigs
from angsfs.genome.regions import Keys, Region
from angsfs.sources.tally import Tally

LETTERS = np.array(list("ACGTN"))  # by the code of a base
UNKNOWN_BASE = 4

_MOST_SITES = 1 << 14
_MOST_GENOTYPES = 1 << 21


def sites_per_block(n_samples: int) -> int:
    """Enough work to hide Python's overhead, and little enough to share out evenly."""
    return min(_MOST_SITES, max(_MOST_GENOTYPES // n_samples // native.TILE, 4) * native.TILE)


@dataclass
class Reading:
    """All that changes while a source is read, so that the source itself does not."""

    contigs: Contigs  # which a stream adds to as it meets them
    tally: Tally = field(default_factory=Tally)
    options: dict[str, Any] = field(default_factory=dict)  # that only open files can tell
    watched: Any = None  # the result of the source's watcher
    indels: list[Keys] = field(default_factory=list)  # rows of a start and an end, in a survey

    def add(self, later: "Reading") -> None:
        """That of the sites which follow."""
        self.tally.add_all(later.tally)
        self.options |= later.options
        self.indels += later.indels


@dataclass(frozen=True)
class Checkpoint:
    """All sites before `key` came in earlier blocks, and `tally` has what was counted for them."""

    key: int
    tally: Tally


@dataclass(frozen=True)
class LikelihoodBlock:
    """Sites `start` to `end` of a region. Their likelihoods are made when a kernel asks."""

    likelihoods: native.Likelihoods
    contigs: Contigs
    region: Region
    anchors: NDArray[np.uint8]  # the ancestral or reference base at each site of the region
    start: int
    end: int
    references: NDArray[np.uint8] | None = None  # if they are known, and not the anchors
    checkpoint: Checkpoint | None = None
    tracks: NDArray[np.int32] | None = None  # in a survey of reads: as (tracks, the region's sites)

    def __len__(self) -> int:
        return self.end - self.start

    @property
    def piles(self) -> native.Piles:
        """For a block of reads."""
        assert isinstance(self.likelihoods, native.Piles)
        return self.likelihoods

    def bases(self) -> NDArray[np.uint32]:
        """For a block of reads: those of all samples, as (sites, 4)."""
        by_strand = native.count_bases(self.piles, self.start, np.zeros(len(self), np.int32))[0]
        return np.asarray(by_strand.sum(axis=1, dtype=np.uint32))

    def keys(self) -> Keys:
        """Of its own sites."""
        return self.region.keys(np.arange(self.start, self.end))

    def codes(self) -> NDArray[np.uint8]:
        """Of its own sites, as the kernels take them."""
        return self.anchors[self.start : self.end]

    def of_samples(self, samples: Sequence[int]) -> native.Likelihoods:
        """Whose numbers are in order."""
        is_all = len(samples) == self.likelihoods.n_samples
        return self.likelihoods if is_all else self.likelihoods.of_samples(samples)

    def pieces(self, size: int) -> Iterator[Self]:
        """Of at most so many sites, which must be whole tiles."""
        checkpoint = self.checkpoint
        for start in range(self.start, self.end, size):
            yield replace(self, start=start, end=min(start + size, self.end), checkpoint=checkpoint)
            checkpoint = None
