"""What every source of genotype likelihoods gives to the SAF."""

import copy
import itertools
import os
import zlib
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from angsfs._errors import InputError, OptionError, name_some, warn
from angsfs._io.files import file_checksum
from angsfs._io.resources import Workers
from angsfs._kernels import native
from angsfs._version import __version__
from angsfs.genome.regions import LAST_KEY, Keys, Region, place_of
from angsfs.genome.site_choice import SiteChoice
from angsfs.sources.tally import Tally

OTHER_CONTIGS = "*"

FileStates = list[list[Any]]  # of a name, a size and a time

_MOST_SITES = 1 << 14
_MOST_GENOTYPES = 1 << 21
_FILTER_REMEDIES = {
    "triallelic": "are triallelic; keep them with --keep-triallelic",
    "few_samples": "have too few samples with data; lower --min-samples",
    "low_depth": "are too shallow; lower --min-depth",
    "high_depth": "are too deep; raise --max-depth",
    "transition": "are transitions, which --no-transitions drops",
    "excess_heterozygotes": "have too many heterozygotes; lower --excess-het",
}


def sites_per_block(n_samples: int) -> int:
    """Enough work to hide Python's overhead, and little enough to share out evenly."""
    return min(_MOST_SITES, max(_MOST_GENOTYPES // n_samples // native.TILE, 4) * native.TILE)


def changed_files(before: FileStates, now: FileStates) -> list[str]:
    pairs = itertools.zip_longest(before, now)
    return [(one or other)[0] for one, other in pairs if one != other]


@dataclass(frozen=True)
class Checkpoint:
    """All sites before `key` came in earlier blocks, and `tally` has what was counted for them."""

    key: int
    tally: Tally


@dataclass(frozen=True)
class LikelihoodBlock:
    """Sites `start` to `end` of a region. Their likelihoods are made when a kernel asks."""

    likelihoods: native.Likelihoods
    region: Region
    anchors: NDArray[np.uint8]  # each site's ancestral or reference base: ACGT = 0..3, else 4
    start: int
    end: int
    references: NDArray[np.uint8] | None = None  # if they are known, and not the anchors
    checkpoint: Checkpoint | None = None

    def keys(self) -> Keys:
        """Of its own sites."""
        return self.region.keys(np.arange(self.start, self.end))

    def codes(self) -> NDArray[np.uint8]:
        """Of its own sites, as the kernels take them."""
        return self.anchors[self.start : self.end]


class Source(ABC):
    """Nothing downstream knows which kind of source it reads."""

    name: str  # for messages
    samples: tuple[str, ...]
    sample_files: tuple[tuple[str, ...], ...] = ()  # of each sample, if they are not all in one
    unpicked: frozenset[str] = frozenset()  # every spelling of the samples that were left out
    ploidy: tuple[int, ...]
    contig_ploidy: Mapping[str, tuple[int, ...]] = {}  # where it is not `ploidy`
    ploidy_label = OTHER_CONTIGS  # of a part from `by_ploidy`

    # A stream numbers its contigs as they come, so these two grow while it is read.
    contigs: Sequence[str]
    contig_lengths: Sequence[int]  # 0 where unknown
    has_fixed_contigs = True

    n_sites: int | None = None  # to be visited, with or without data
    choice = SiteChoice()
    key_range = (0, LAST_KEY)
    shard: dict[str, Any] | None = None  # as docs/formats.md describes it
    is_resumed = False
    site_filters: Mapping[str, Any] = {}  # as the kernels take them
    alleles: Literal["two", "anchored", "unknown"]
    polarised: bool
    has_reference = False
    has_base_counts = False
    is_rereadable = True
    options: dict[str, Any]

    def label(self, sample: int) -> str:
        """For messages."""
        files = self.sample_files[sample] if self.sample_files else ()
        return files[0] if len(files) == 1 else self.samples[sample]

    def declared_contigs(self) -> dict[str, int]:
        """Names and lengths, as far as they are known before reading."""
        return dict(zip(self.contigs, self.contig_lengths, strict=True))

    def files(self) -> list[str]:
        """Absolute paths of all that reading depends on."""
        return []

    def file_states(self) -> FileStates:
        """To tell if a run goes on with other data."""
        states = [(os.path.basename(path), os.stat(path)) for path in self.files()]
        return [[name, state.st_size, state.st_mtime_ns] for name, state in states]

    def fastas(self) -> list[str]:
        """Those among `files`."""
        return []

    def _checksum(self) -> int:
        """Of what all shards must share, wherever their jobs find the files. An edited FASTA may
        well keep its size, which is not so of compressed reads or records."""
        sizes = sorted(map(os.path.getsize, self.files()))
        return zlib.crc32(repr((__version__, sizes, [*map(file_checksum, self.fastas())])).encode())

    def _copy(self) -> Self:
        part = copy.copy(self)
        part.options = dict(self.options)
        return part

    def skip_all_but(self, samples: Collection[int]) -> "tuple[Source, list[int]]":
        """A source that has at least these samples, and their numbers in this one."""
        return self, list(range(len(self.samples)))

    def _select(self) -> None:
        """Follows a change of `choice` or `key_range`."""
        return

    def by_ploidy(self) -> dict[str, Self]:
        """A source for each set of contigs with the same ploidy, named by the first of them."""
        if not self.contig_ploidy:
            return {OTHER_CONTIGS: self}
        sets: dict[tuple[int, ...], list[str]] = {}
        for name, ploidy in self.contig_ploidy.items():
            sets.setdefault(ploidy, []).append(name)
        choices = {OTHER_CONTIGS: (self.ploidy, self.choice.on_contigs(self.contig_ploidy, False))}
        for ploidy, names in sets.items():
            choices[names[0]] = ploidy, self.choice.on_contigs(frozenset(names), True)
        declared = self.declared_contigs()
        parts = {}
        for label, (ploidy, choice) in choices.items():
            is_chosen = not declared or choice.select([*declared], [*declared.values()]).n_sites
            if is_chosen and any(ploidy):
                part = self._copy()
                part.ploidy, part.contig_ploidy, part.choice, part.shard = ploidy, {}, choice, None
                part.ploidy_label = label
                part.options["ploidy_fingerprint"] = choice.contigs_fingerprint()
                part._select()
                shard = self.shard
                parts[label] = part.sharded(shard["number"], shard["of"]) if shard else part
        if not parts:
            raise InputError(f"{self.name}: every sample has a ploidy of 0 at the chosen sites")
        if len(parts) > 1 and not self.is_rereadable:
            raise InputError(
                f"{self.name}: contigs of different ploidy ({name_some(list(parts))}) are read in "
                "turn, which a pipe does not allow; give a file, or choose contigs with --region"
            )
        return parts

    def of_one_ploidy(self) -> Self:
        (first, part), *others = self.by_ploidy().items()
        if others:
            raise OptionError(
                f"{self.name}: contigs differ in ploidy ({first}, "
                f"{name_some([n for n, _ in others])}), and each kind has a spectrum of its own; "
                "take them in turn from by_ploidy()"
            )
        return part

    def divisible(self, needs_indexes: bool = False) -> Self:
        """The same sites, in a form that `cuts` can divide."""
        raise InputError(
            f"{self.name}: cannot be divided for shards or a cluster, which need an index; use "
            "alignments, or a VCF or BCF file after `bcftools index`"
        )

    def cuts(self, n_parts: int) -> list[int]:
        """One more key than parts, between which lie about equal amounts of data."""
        return self.divisible().cuts(n_parts)

    def between(self, first_key: int, end_key: int) -> Self:
        """The counts of adjoining parts add up to those of the whole."""
        part = self._copy()
        part.key_range = max(first_key, self.key_range[0]), min(end_key, self.key_range[1])
        part._select()
        return part

    def sharded(self, number: int, n_shards: int) -> Self:
        if not 1 <= number <= n_shards <= 1_000_000 or number % 1 or n_shards % 1 or self.shard:
            raise OptionError(f"a shard is I of N, with 1 <= I <= N, not {number} of {n_shards}")
        number, n_shards = int(number), int(n_shards)
        if len(self.by_ploidy()) > 1:  # each is divided alone, since each makes its own SAF
            whole = self._copy()
            whole.shard = {"number": number, "of": n_shards}
            return whole
        whole = self.of_one_ploidy().divisible()
        first, end = whole.cuts(n_shards)[number - 1 : number + 1]
        part = whole.between(first, end)
        part.shard = {"number": number, "of": n_shards, "inputs": whole._checksum()}
        part.shard |= {"first": place_of(first), "end": place_of(end), "samples_without_data": []}
        return part

    @abstractmethod
    def blocks(
        self, workers: Workers, memory: int, tally: Tally
    ) -> AbstractContextManager[Iterator[LikelihoodBlock]]:
        """The blocks in order. What is dropped on the way is added to `tally`."""

    def review(self, tally: Tally) -> None:
        """Warns or fails, given what was counted for all its sites."""
        if self.shard or self.is_resumed:
            return
        empty = [self.label(sample) for sample in tally.without_data() if self.ploidy[sample]]
        if 0 < len(empty) < np.count_nonzero(self.ploidy):
            where = f" on {self.ploidy_label}" * (self.ploidy_label != OTHER_CONTIGS)
            warn(f"{name_some(empty)}: no usable data{where}, so counted as missing at every site")

    def explain_no_sites(self, tally: Tally) -> str:
        """Why no site was left, and what to do about it."""
        counts = tally.counts()
        sites, genotypes = counts["sites"], counts["genotypes"]
        if sites[reason := max(_FILTER_REMEDIES, key=sites.__getitem__)]:
            return f"{sites[reason]:,} sites with data {_FILTER_REMEDIES[reason]}"
        if any(genotypes.values()) and not genotypes["used"]:
            return "no sample's depth is from --min-sample-depth to --max-sample-depth"
        return self._explain_no_data(tally)

    @abstractmethod
    def _explain_no_data(self, tally: Tally) -> str: ...
