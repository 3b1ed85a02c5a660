"""The sites that qc leaves out, each with its reason."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

from angsfs._io.tables import read_table
from angsfs.genome.regions import POSITION_BITS, Keys, Selection, renumber
from angsfs.genome.site_table import SiteTable, read_site_table

# A site has the first that applies. Each has what a VCF's header says of it.
MEANINGS = {
    "sex_linked": "The contig's depth differs between the samples as that of an X or Y does",
    "unusual_contig": "The whole contig has an unusual depth",
    "paralog": "Every sample has reads of a second copy that the reference lacks",
    "high_depth": "The cohort has more reads here than one copy gives",
    "ambiguous_mapping": "Many reads here could as well be aligned elsewhere",
    "near_indel": "Reads may be misaligned around an indel",
    "strand_errors": "The second allele is read on one strand",
    "masked": "The mask lists the site for another reason",
}
REASONS = list(MEANINGS)[:-1]
OF_CONTIGS = REASONS[:2]  # which keep a contig out of genome-wide results, but not out of its own

_REASON = re.compile(rb"(?<![^\r\n])[^#\t\r\n][^\t\r\n]*\t\d+\t\d+\t?(\w*)")  # of a row of BED


@dataclass(frozen=True)
class MaskedSites:
    table: SiteTable
    reasons: NDArray[np.integer]  # of each row, as its place in MEANINGS

    @classmethod
    def read(cls, path: Path) -> Self:
        """A user may have added rows, with any fourth column or none."""
        table, numbers = read_site_table(path), {why.encode(): n for n, why in enumerate(REASONS)}
        words = _REASON.findall(bytes(read_table(path)))
        if len(words) != len(table.starts):
            words = [b""] * len(table.starts)
        return cls(table, np.array([numbers.get(word, len(REASONS)) for word in words], np.int8))

    def where(self, is_kept: NDArray[np.bool_]) -> SiteTable:
        """Returns some of the rows."""
        own = self.table
        columns = own.contigs[is_kept], own.starts[is_kept], own.ends[is_kept]
        return SiteTable(own.names, *columns, regions=own.regions)

    @property
    def is_of_a_contig(self) -> NDArray[np.bool_]:
        return np.asarray(self.reasons < len(OF_CONTIGS))

    @property
    def whole_contigs(self) -> list[str]:
        """Names the contigs that are left out of genome-wide results."""
        numbers = np.unique(self.table.contigs[self.is_of_a_contig])
        return [self.table.names[number] for number in numbers.tolist()]

    def bed_text(self) -> Iterator[bytes]:
        names, reasons, own = self.table.names, list(MEANINGS), self.table
        table = np.column_stack([own.contigs, own.starts, own.ends, self.reasons])
        for first in range(0, len(table), 1 << 16):
            rows = table[first : first + (1 << 16)].tolist()
            yield "".join(
                f"{names[c]}\t{a}\t{b}\t{reasons[why]}\n" for c, a, b, why in rows
            ).encode()


class Reasons:
    """Looks up why sites are masked. Whole contigs do not count, since their own calls stand."""

    def __init__(self, mask: MaskedSites) -> None:
        own = mask.where(is_local := ~mask.is_of_a_contig)
        starts, ends = ((own.contigs << POSITION_BITS) + edge for edge in (own.starts, own.ends))
        reasons, self._numbers = (
            mask.reasons[is_local],
            {name: n for n, name in enumerate(own.names)},
        )
        self._sites = {
            reason: Selection.union(starts[reasons == reason], ends[reasons == reason])
            for reason in np.unique(reasons)[::-1].tolist()
        }

    def at(self, keys: Keys, contigs: Sequence[str]) -> NDArray[np.int8]:
        """Returns the number of each site's first reason, or -1. The keys are on those contigs."""
        keys, reasons = renumber(keys, contigs, self._numbers), np.full(len(keys), -1, np.int8)
        for reason, sites in self._sites.items():
            reasons[sites.covers(keys)] = reason
        return reasons
