"""What the public kinds of input share."""

import copy
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self, TypedDict

from angsfs._errors import OptionError
from angsfs._io.files import StrPath
from angsfs.genome.site_choice import SiteChoice
from angsfs.samples.ploidy import Ploidy, read_ploidy
from angsfs.samples.sample_table import pick_samples, spellings_of
from angsfs.sources.source import Source

_BOUNDS = ("min_samples", "min_depth", "max_depth", "min_sample_depth", "max_sample_depth")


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

    choice: SiteChoice
    samples: StrPath | Iterable[str] | None
    ploidy: Ploidy | None
    filters: dict[str, Any]

    @classmethod
    def of(cls, choices: Choices, choice: SiteChoice | None = None) -> Self:
        for name in choices.keys() - Choices.__annotations__.keys():
            raise TypeError(f"unexpected keyword argument {name!r}")
        given: dict[str, Any] = {
            n: v for n, v in choices.items() if v is not None and v is not False
        }
        filters = {name: given[name] for name in (*_BOUNDS, "excess_het") if name in given}
        for name in filters.keys() & _BOUNDS:
            if not 0 <= filters[name] < 2**32 or filters[name] % 1:
                raise OptionError(f"{name} must be a whole number from 0, not {filters[name]}")
            filters[name] = int(filters[name])
        for low, high in (_BOUNDS[1:3], _BOUNDS[3:5]):
            if filters.get(low, 0) > filters.get(high, math.inf):
                raise OptionError(f"{low} is above {high}, which leaves nothing")
        if not 1e-300 <= filters.get("excess_het", 0.01) < 0.5:
            raise OptionError(f"excess_het is a p-value under 0.5, not {filters['excess_het']}")
        filters |= {"no_transitions": True} if given.get("no_transitions") else {}
        choice = choice or SiteChoice(*map(given.get, ("regions", "regions_file", "mask")))
        return cls(choice, given.get("samples"), given.get("ploidy"), filters)

    @property
    def needs_depths(self) -> bool:
        return any(name.endswith("depth") for name in self.filters)

    def apply(self, source: Source) -> list[int]:
        """To a source that has all its samples yet. Returns the numbers of those that it keeps."""
        from statistics import NormalDist

        source.choice = self.choice
        source.options |= self.choice.options | self.filters
        kernel = dict(self.filters)
        if "excess_het" in kernel:
            kernel["excess_ratio"] = NormalDist().inv_cdf(kernel.pop("excess_het")) ** 2
        source.site_filters = kernel
        if self.ploidy is not None:
            source.ploidy, source.contig_ploidy = read_ploidy(self.ploidy, source)
        everyone = range(len(source.samples))
        kept = list(everyone) if self.samples is None else pick_samples(self.samples, source)
        source.unpicked = frozenset(spellings_of(source, set(everyone) - set(kept)))
        keep_samples(source, kept)
        return kept


def keep_samples(source: Source, kept: list[int]) -> None:
    def pick(values: tuple[Any, ...]) -> tuple[Any, ...]:
        return tuple(values[sample] for sample in kept) if values else ()

    source.samples, source.sample_files = pick(source.samples), pick(source.sample_files)
    source.ploidy = pick(source.ploidy)
    picked = {name: pick(ploidy) for name, ploidy in source.contig_ploidy.items()}
    source.contig_ploidy = {name: p for name, p in picked.items() if p != source.ploidy}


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

    _source: Source

    @property
    def samples(self) -> tuple[str, ...]:
        """Their names, in the order of the input."""
        return self._source.samples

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
