"""Which rows a table has. All that needs no site is checked before any is read."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from angsfs._exceptions import OptionError, name_some, require_choice, warn
from angsfs._io.files import StrPath
from angsfs._messages import option, phrase
from angsfs.genome.bed import Bed, read_bed
from angsfs.genome.regions import POSITION_MASK
from angsfs.stats import intervals
from angsfs.stats.genome import Genome
from angsfs.stats.intervals import Intervals

ROWS_AT_ONCE = 4096
_MOST_WINDOWS_HELD = 5_000_000
_MOST_STEPS_APART = 16  # with more in a window, those that are almost the same share a prior


@dataclass(frozen=True)
class Plan:
    """The arguments that `statistics` documents."""

    window: int | None = None
    step: int | None = None
    bed: StrPath | None = None
    per: str | None = None
    block_size: int = 100_000
    callable_length: int | None = None
    genome_prior: bool = False
    standard_errors: bool = False
    keep_rows: bool = True
    lists_only_snps: bool | None = None  # no argument, but what the input shows

    def __post_init__(self) -> None:
        n_kinds = sum(choice is not None for choice in (self.window, self.bed, self.per))
        if n_kinds > 1 or (self.step is not None and self.window is None):
            raise OptionError(
                phrase("give only one of {window}, {bed} and {per}; and {step} only with {window}")
            )
        if self.per is not None:
            require_choice("per", self.per, ("contig", "site"))
        for name in ("window", "step", "block_size"):
            if (size := getattr(self, name)) is not None:
                if size < 1 or size % 1:
                    rule = "{window}, {step} and {block_size} must be whole numbers of at least 1"
                    raise OptionError(phrase(rule))
                object.__setattr__(self, name, min(int(size), POSITION_MASK))
        if self.callable_length is not None and self.callable_length < 1:
            raise OptionError(option("callable_length") + " must be at least 1")
        if n_kinds and self.callable_length:
            raise OptionError("a callable length is that of the whole input, and not of its parts")
        if self.standard_errors and self.per == "site":
            raise OptionError(phrase("a single site has no {standard_errors}; take a {window}"))

    @property
    def is_whole(self) -> bool:
        return self.window is None and self.bed is None and self.per is None

    @property
    def is_dense(self) -> bool:
        return bool(self.window and self.step and self.window > _MOST_STEPS_APART * self.step)

    def features(self, contigs: Sequence[str], source: str) -> Bed | None:
        if self.bed is None:
            return None
        bed = read_bed(self.bed, contigs, source)
        if others := list(bed.other_contigs):
            warn(f"{self.bed}: {source} lacks {name_some(others)}, whose rows are left out")
        return bed

    def usual_length(self, bed: Bed | None) -> int:
        if bed:
            return max(int(np.median(bed.ends - bed.starts)), 1)
        return self.window or (1 if self.per == "site" else POSITION_MASK)

    def rows(self, genome: Genome, bed: Bed | None) -> Iterator[Intervals]:
        """Some at a time; but a file's features all at once, since they may be in any order."""
        if bed:
            return iter([Intervals(bed.starts, bed.ends)])
        if self.window is None:
            is_by_site = self.per == "site"
            contigs = intervals.whole_contigs(genome.ends, genome.lengths)
            return genome.sites(4 * ROWS_AT_ONCE) if is_by_site else iter([contigs])
        step = self.step or self.window
        count = intervals.count_windows(genome.ends, step).sum()
        if self.keep_rows and count > _MOST_WINDOWS_HELD:
            raise OptionError(
                f"a step of {step:,} makes {count:,} windows, and at most {_MOST_WINDOWS_HELD:,} "
                "are held; " + phrase("take a longer one", "give an {output} without {keep_rows}")
            )
        return intervals.windows(genome.ends, genome.lengths, self.window, step, ROWS_AT_ONCE)
