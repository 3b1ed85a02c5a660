"""What the public kinds of input share."""

import copy
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self, TypedDict, TypeVar

from angsfs._io.files import StrPath
from angsfs.genome.site_choice import SiteChoice
from angsfs.samples.ploidy import Ploidy, read_ploidy
from angsfs.samples.sample_table import pick_samples
from angsfs.sources.filters import site_filters
from angsfs.sources.scope import SiteScope
from angsfs.sources.source import Source

AnySource = TypeVar("AnySource", bound=Source)


class Choices(TypedDict, total=False):
    """The arguments that `Dataset` documents."""

    regions: str | Iterable[str] | None
    regions_file: StrPath | None
    mask: StrPath | None
    samples: StrPath | Iterable[str] | None
    ploidy: Ploidy | None
    min_samples: int | None
    min_depth: int | None
    max_depth: int | None
    min_sample_depth: int | None
    max_sample_depth: int | None
    no_transitions: bool
    excess_het: float | None


@dataclass(frozen=True)
class Request:
    """`Choices`, checked as far as they can be without the data."""

    scope: SiteScope
    samples: StrPath | Iterable[str] | None = None
    ploidy: Ploidy | None = None

    @classmethod
    def of(cls, choices: Mapping[str, Any]) -> Self:
        for name in choices.keys() - Choices.__annotations__.keys():
            raise TypeError(f"unexpected keyword argument {name!r}")
        filters = site_filters(choices)
        choice = SiteChoice(*map(choices.get, ("regions", "regions_file", "mask")))
        return cls(SiteScope(choice, filters), choices.get("samples"), choices.get("ploidy"))

    def of_samples(self, source: AnySource) -> AnySource:
        """A source that has all its samples yet, with the ploidy and the samples asked for."""
        if self.ploidy is not None:
            contigs = source.declared_contigs()
            samples = read_ploidy(self.ploidy, source.samples, contigs, source.name)
            source = replace(source, samples=samples)
        if self.samples is None:
            return source
        return source.skip_all_but(pick_samples(self.samples, source.samples))[0]


class Dataset:
    """The base of `Alignments` and `LikelihoodFile`, which both take these keyword arguments.

    With several populations, the filters apply to each alone.

    Args:
        regions: Text such as ``"chr2:1001-2000"``, 1-based and inclusive. None means everything.
        regions_file: Only the sites of this file: BED, or ANGSD's ``-rf`` or ``-sites``.
        mask: Not the sites of this file, which may have the same forms.
        samples: Only these, as names or as a file with one a line. They keep the input's order.
        ploidy: 1 or 2 for all; a sequence with one for each sample; a mapping from contigs
            (``"*"`` for the rest) to either, or to a mapping from samples; or a file with a contig,
            a sample and its ploidy on each line. A sample of ploidy 0 lacks the contig.
        min_samples: Drop sites where fewer have data.
        min_depth: Drop sites with fewer bases in all samples together.
        max_depth: Drop sites with more.
        min_sample_depth: A sample with fewer bases at a site is missing there.
        max_sample_depth: So is one with more.
        no_transitions: Drop sites that clearly have a transition, and count only transversions.
        excess_het: Drop sites with too many heterozygotes, at this p-value.
    """

    def __init__(self, source: Source) -> None:
        self._source = source

    @property
    def samples(self) -> tuple[str, ...]:
        """Their names, in the order of the input."""
        return self._source.samples.names

    def _of(self, source: Source) -> Self:
        dataset = copy.copy(self)
        dataset._source = source
        return dataset

    def by_ploidy(self) -> dict[str, Self]:
        """The data on each set of contigs that have the same ploidy, and so share a spectrum.

        A set is named by its first contig, or ``"*"`` if it has all that `ploidy` did not name.
        """
        return {name: self._of(part) for name, part in self._source.by_ploidy().items()}

    def shard(self, number: int, n_shards: int) -> Self:
        """One of so many parts with about equal amounts of data, counted from 1."""
        return self._of(self._source.sharded(number, n_shards))

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {len(self.samples):,} samples in {self._source.name}>"


def source_of(dataset: Dataset) -> Source:
    return dataset._source
