"""Known alleles and frequencies, from a table."""

import math
from array import array
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from angsfs._exceptions import InputError, name_some, warn
from angsfs._io.files import StrPath
from angsfs._io.tables import CONTIG, POSITION, Schema, Table, to_number, to_position
from angsfs.calling.caller import Findings
from angsfs.genome.regions import POSITION_BITS, POSITION_MASK, renumber
from angsfs.sources.blocks import UNKNOWN_BASE, LikelihoodBlock
from angsfs.sources.source import Source

_BASES = {
    letter: code for code, letters in enumerate(("Aa", "Cc", "Gg", "Tt")) for letter in letters
}
_COLUMNS = {
    "contig": CONTIG,
    "position": POSITION,
    "ref": r"ref|reference",
    "alt": r"alt",
    "major": r"major",
    "minor": r"minor",
    "of_alt": r"af|alt_?fre?q(s|uency)?",
    "of_minor": r"maf|minor_?fre?q(s|uency)?|knownem|unknownem",
    "frequency": r"fre?q(uency)?",
}
_SCHEMA = Schema(_COLUMNS, "a contig, a position from 1, REF, ALT and ALT's frequency", least=5)
_MOST_WITHOUT_THE_REFERENCE = 0.25  # of sites; by chance it is a half, and in truth under 0.01


def _rows(table: Table) -> Iterator[tuple[int, list[str]]]:
    """Yield the contig, the position, two alleles, the second's frequency, and REF or nothing."""
    named, width = table.columns, len(table.header)
    if named.keys() < {"contig", "position"}:
        # With commas between the cells, a sixth may be the digits after a decimal comma.
        return table.rows([0, 1, 2, 3, 4, 2], 5 if table.separator == "," else 0)
    pairs = [pair for pair in (("ref", "alt"), ("major", "minor")) if named.keys() >= set(pair)]
    for one, other in pairs:
        frequency = named.get(f"of_{other}", named.get("frequency") if len(pairs) == 1 else None)
        if frequency is not None:
            place = named.get("contig", 0), named.get("position", 1)
            columns = [*place, named[one], named[other], frequency, named.get("ref", width)]
            return table.rows(columns, width)
    raise InputError(
        f"{table.path}: line {table.header_line}: it is not clear which allele has which "
        "frequency; name the columns ref, alt and af, or major, minor and maf"
    )


class FrequencyFile:
    def __init__(self, path: StrPath, source: Source) -> None:
        self.path = path
        lengths = source.declared_contigs()  # if a stream declares none, any may come
        self._contigs = {name: number for number, name in enumerate(lengths)}
        others: dict[str, None] = {}
        numbers, frequencies = array("q"), array("f")
        for line, (name, place, one, other, share, ref) in _rows(Table(path, _SCHEMA)):
            first, second = _BASES.get(one, UNKNOWN_BASE), _BASES.get(other, UNKNOWN_BASE)
            position, frequency = to_position(place), to_number(share)
            if not lengths:
                self._contigs.setdefault(name, len(self._contigs))
            contig, length = self._contigs.get(name), lengths.get(name) or POSITION_MASK
            if not position or position > length:
                problem = f"the position must be from 1 to {length:,}, not {place!r}"
            elif first == second or UNKNOWN_BASE in (first, second):
                problem = f"{one!r} and {other!r} are not two bases; keep only SNPs"
            elif not 0 <= frequency <= 1:
                problem = f"the frequency must be a number from 0 to 1, not {share!r}"
            elif contig is None:
                others[name] = None
                continue
            else:
                facts = line << 9 | _BASES.get(ref, UNKNOWN_BASE) << 6 | second << 3 | first
                numbers.extend((contig << POSITION_BITS | position - 1, facts))
                frequencies.append(frequency)
                continue
            raise InputError(f"{path}: line {line}: {problem}")
        if not numbers:
            found = f"its contigs are {name_some(list(others))}" if others else "it has no rows"
            raise InputError(
                f"{path}: has no site on the contigs of {source.name} ({found}); give "
                f"{_SCHEMA.expects} on each line"
            )
        if others:
            warn(f"{path}: the input lacks {name_some(list(others))}, whose rows are unused")
        table = np.frombuffer(numbers, np.int64).reshape(-1, 2)
        order = np.argsort(table[:, 0], kind="stable")
        self._keys, packed = table[order].T
        self._lines, self._frequencies = packed >> 9, np.frombuffer(frequencies, np.float32)[order]
        self._bases = (packed[:, None] >> [0, 3, 6] & 7).astype(np.uint8)  # two alleles, then REF
        for at in np.flatnonzero(np.diff(self._keys) == 0)[:1]:
            raise InputError(
                f"{path}: line {self._lines[at + 1]}: {self._place(at)} is on line "
                f"{self._lines[at]} too; keep one pair of alleles for each site"
            )

    def _place(self, row: int) -> str:
        key = int(self._keys[row])
        return f"{list(self._contigs)[key >> POSITION_BITS]}:{(key & POSITION_MASK) + 1}"

    def fill_facts(
        self, block: LikelihoodBlock, facts: NDArray[np.void]
    ) -> tuple[NDArray[np.bool_], Findings]:
        """Returns which sites the file has."""
        keys = renumber(block.keys(), block.contigs.names, self._contigs)
        rows = np.minimum(np.searchsorted(self._keys, keys), len(self._keys) - 1)
        listed = self._keys[rows] == keys
        rows = rows[listed]
        alleles, stated, actual = (
            self._bases[rows, :2],
            self._bases[rows, 2],
            facts["reference"][listed],
        )
        is_known = actual != UNKNOWN_BASE
        for at in np.flatnonzero(is_known & (stated != UNKNOWN_BASE) & (stated != actual))[:1]:
            raise InputError(
                f"{self.path}: line {self._lines[rows[at]]}: the reference has "
                f"{'ACGT'[actual[at]]} at {self._place(rows[at])}, not {'ACGT'[stated[at]]}; use "
                "frequencies for the same assembly, with positions counted from 1"
            )
        lacking = self._lines[rows[is_known & (alleles != actual[:, None]).all(axis=1)]].tolist()
        is_reversed = alleles[:, 1] == facts["ancestral"][listed]  # the second must be derived
        frequencies = self._frequencies[rows]
        facts["frequency"][listed] = np.where(is_reversed, 1 - frequencies, frequencies)
        facts["alleles"][listed] = np.where(is_reversed[:, None], alleles[:, ::-1], alleles)
        n_unlisted, first_lacking = len(listed) - len(rows), min(lacking, default=math.inf)
        return listed, Findings(n_unlisted, int(is_known.sum()), len(lacking), first_lacking)

    def check_agreement(self, found: Findings) -> None:
        """Major and minor alleles can be held to the reference only in bulk."""
        if found.n_lacking > max(_MOST_WITHOUT_THE_REFERENCE * found.n_checked, 2):
            raise InputError(
                f"{self.path}: at {found.n_lacking:,} of {found.n_checked:,} sites neither allele "
                f"is the reference's, first on line {found.first_lacking_line}; use frequencies "
                "for the same assembly, with positions counted from 1"
            )
