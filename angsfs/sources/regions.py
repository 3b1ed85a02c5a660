"""Which sites to read, and how they are cut into pieces of work."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from angsfs._errors import InputError, OptionError, name_some

# A site's key is contig << POSITION_BITS | position, so keys sort in the order of the genome.
POSITION_BITS = 40
POSITION_MASK = (1 << POSITION_BITS) - 1

_MOST_INTERVALS = 4096

Interval = tuple[int, int, int]  # contig, start, end


class Region:
    """Intervals laid end to end, so that many small contigs make one piece of work.

    Each row is (contig, start, end, counted_to); see angsfs_interval_t in csrc/angsfs.h.
    """

    def __init__(self, rows: NDArray[np.int64]) -> None:
        self.rows = rows
        self._ends = np.cumsum(rows[:, 2] - rows[:, 1])
        self.n_sites = int(self._ends[-1])

    def keys(self, sites: NDArray[np.int64]) -> NDArray[np.int64]:
        shifts = (self.rows[:, 0] << POSITION_BITS) + self.rows[:, 2] - self._ends
        keys: NDArray[np.int64] = sites + shifts[np.searchsorted(self._ends, sites, side="right")]
        return keys

    def halves(self) -> list[tuple["Region", slice]]:
        """Two regions, each with the rows of this one that it lies in."""
        if len(self.rows) > 1:
            middle = len(self.rows) // 2
            return [
                (Region(self.rows[part]), part) for part in (slice(middle), slice(middle, None))
            ]
        contig, start, end, counted_to = self.rows[0]
        cut = (start + end) // 2
        rows = np.array([[contig, start, cut, counted_to], [contig, cut, end, cut]])
        return [(Region(rows[:1]), slice(1)), (Region(rows[1:]), slice(1))]


def as_region_list(regions: str | Iterable[str] | None) -> list[str]:
    """None means everything. A list that came out empty by mistake must not mean that too."""
    if regions is None:
        return []
    listed = [regions] if isinstance(regions, str) else list(regions)
    if not listed:
        raise OptionError("regions is empty; name at least one, or pass None for everything")
    return listed


def select_intervals(
    regions: Sequence[str], contigs: Sequence[str], lengths: Sequence[int], source: str
) -> list[Interval]:
    """The sites of the regions, or of all contigs, in order and each once."""
    if not regions:
        return [(contig, 0, length) for contig, length in enumerate(lengths) if length > 0]
    numbers = {name: number for number, name in enumerate(contigs)}
    merged: list[Interval] = []
    for contig, start, end in sorted(_parse(text, numbers, lengths, source) for text in regions):
        if merged and merged[-1][0] == contig and start <= merged[-1][2]:
            merged[-1] = (contig, merged[-1][1], max(end, merged[-1][2]))
        else:
            merged.append((contig, start, end))
    return merged


def _parse(text: str, contigs: Mapping[str, int], lengths: Sequence[int], source: str) -> Interval:
    """`name`, `name:first-last`, `name:first-`, `name:-last` or `name:position`; 1-based."""
    text = text.strip()
    name, _, span = text.rpartition(":")
    if braced := re.fullmatch(r"\{(.+)\}(?::(.*))?", text):
        name, span = braced[1], braced[2] or ""
    elif text in contigs:
        if name in contigs and re.fullmatch(r"[\d,-]+", span):
            raise InputError(
                f"region {text}: {source} has contigs of both names {name} and {text}; "
                f"write {{{name}}}:{span} or {{{text}}}"
            )
        name, span = text, ""
    if name not in contigs:
        raise InputError(
            f"region {text}: {source} has no such contig; it has {name_some(list(contigs))}"
        )
    length = lengths[contigs[name]]
    bounds = re.fullmatch(r"(\d*)(-?)(\d*)", span.replace(",", ""))
    if not bounds:
        raise InputError(f"region {text}: write it as CONTIG:FIRST-LAST, in whole numbers")
    first = int(bounds[1] or 1)
    last = first if bounds[1] and not bounds[2] else int(bounds[3] or length)
    if bounds[1] and bounds[3] and first > last:
        raise InputError(f"region {text}: its bounds are reversed; write the smaller one first")
    if not 1 <= first <= min(last, length):
        # A SAF does not know the lengths of its contigs, and gives the largest position instead.
        extent = "start at 1" if length == POSITION_MASK else f"run from 1 to {length:,}"
        raise InputError(f"region {text}: holds no site; positions on {name} {extent}")
    return contigs[name], first - 1, min(last, length)


def plan_regions(intervals: Iterable[Interval], span: int) -> Iterator[Region]:
    """Regions of at most `span` sites. Long intervals are cut at the multiples of `span`."""
    rows: list[tuple[int, int, int, int]] = []
    n_sites, last_contig, counted_to = 0, -1, -1
    for contig, start, end in intervals:
        if contig != last_contig:
            last_contig, counted_to = contig, -1
        while start < end:
            stop = min(end, (start // span + 1) * span)
            if n_sites + stop - start > span or len(rows) == _MOST_INTERVALS:
                yield Region(np.array(rows))
                rows, n_sites = [], 0
            rows.append((contig, start, stop, counted_to))
            n_sites += stop - start
            start = counted_to = stop
    if rows:
        yield Region(np.array(rows))
