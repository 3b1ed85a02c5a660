"""What every source of genotype likelihoods gives to the SAF."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from angsfs._kernels import native
from angsfs._resources import Workers
from angsfs.sources.regions import Region
from angsfs.sources.tally import Tally

_MOST_SITES = 1 << 14
_MOST_GENOTYPES = 1 << 21


def sites_per_block(n_samples: int) -> int:
    """Enough work to hide Python's overhead, and little enough to share out evenly."""
    return min(_MOST_SITES, max(_MOST_GENOTYPES // n_samples // native.TILE, 4) * native.TILE)


@dataclass(frozen=True)
class LikelihoodBlock:
    """Sites `start` to `end` of a region. Their likelihoods are made when a kernel asks."""

    likelihoods: native.Likelihoods
    region: Region
    anchors: NDArray[np.uint8]  # each site's ancestral or reference base: ACGT = 0..3, else 4
    start: int
    end: int
    references: NDArray[np.uint8] | None = None  # if the anchors are ancestral, and these are known


class Source(ABC):
    """Nothing downstream knows which kind of source it reads."""

    name: str  # for messages
    samples: tuple[str, ...]
    sample_paths: tuple[str, ...] = ()  # if each sample is a file
    contigs: tuple[str, ...]
    n_sites: int  # to be visited, with or without data
    alleles: Literal["two", "anchored", "unknown"]
    polarised: bool
    contig_lengths: tuple[int, ...]
    has_reference = False
    options: dict[str, Any]

    def label(self, sample: int) -> str:
        """For messages."""
        return self.sample_paths[sample] if self.sample_paths else self.samples[sample]

    def skip_all_but(self, samples: Collection[int]) -> "tuple[Source, list[int]]":
        """A source that has at least these samples, and their numbers in this one."""
        return self, list(range(len(self.samples)))

    @abstractmethod
    def blocks(
        self, workers: Workers, memory: int, tally: Tally
    ) -> AbstractContextManager[Iterator[LikelihoodBlock]]:
        """The blocks in order. What is dropped on the way is added to `tally`."""

    @abstractmethod
    def explain_no_sites(self, tally: Tally) -> str:
        """Why no site was left, and what to do about it."""
