"""Known alleles and frequencies, from a table."""

import math
import re
from array import array

import numpy as np
from numpy.typing import NDArray

from angsfs._exceptions import InputError, name_some, warn
from angsfs._io.files import StrPath
from angsfs._io.tables import read_rows, to_number
from angsfs.calling.caller import Findings
from angsfs.genome.bed import to_position
from angsfs.genome.regions import POSITION_BITS, POSITION_MASK, renumber
from angsfs.sources.blocks import UNKNOWN_BASE, LikelihoodBlock
from angsfs.sources.source import Source

_BASES = {
    letter: code for code, letters in enumerate(("Aa", "Cc", "Gg", "Tt")) for letter in letters
}
_COLUMNS = {
    "contig": r"contig|chr|chrom|chromo|chromosome|scaffold",
    "position": r"pos|position|bp",
    "ref": r"ref|reference",
    "alt": r"alt",
    "major": r"major",
    "minor": r"minor",
    "of_alt": r"af|alt_?fre?q(s|uency)?",
    "of_minor": r"maf|minor_?fre?q(s|uency)?|knownem|unknownem",
    "frequency": r"fre?q(uency)?",
}
_PLAIN = {"contig": 0, "position": 1, "ref": 2, "alt": 3, "frequency": 4}
_LINES_BEFORE_A_HEADER = 10
_MOST_WITHOUT_THE_REFERENCE = 0.25  # of sites; by chance it is a half, and in truth under 0.01


class FrequencyFile:
    def __init__(self, path: StrPath, source: Source) -> None:
        self.path = path
        self._lengths = source.declared_contigs()  # if a stream declares none, any may come
        self._contigs = {name: number for number, name in enumerate(self._lengths)}
        self._others: dict[str, None] = {}
        numbers, frequencies = array("q"), array("f")
        columns = None
        for line, fields in read_rows(path, len(_PLAIN)):
            columns = columns or self._find_columns(line, fields)
            if columns and (numbers or self._others or self._is_a_row(fields, columns)):
                self._add(line, fields, columns, numbers, frequencies)
        if not numbers:
            found = (
                f"its contigs are {name_some(list(self._others))}"
                if self._others
                else "no row has all five"
            )
            raise InputError(
                f"{path}: has no site on the contigs of {source.name} ({found}); give a contig, a "
                "position from 1, REF, ALT and ALT's frequency on each line"
            )
        if self._others:
            warn(f"{path}: the input lacks {name_some(list(self._others))}, whose rows are unused")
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

    def _find_columns(self, line: int, fields: list[str]) -> dict[str, int] | None:
        named = {
            role: at
            for at, field in reversed(list(enumerate(fields)))
            for role, pattern in _COLUMNS.items()
            if re.fullmatch(pattern, field.lower().lstrip("#"))
        }
        if named.keys() >= {"contig", "position"}:
            has_alt, has_minor = named.keys() >= {"ref", "alt"}, named.keys() >= {"major", "minor"}
            if has_alt and ("of_alt" in named or ("frequency" in named and not has_minor)):
                return named | {"frequency": named["of_alt" if "of_alt" in named else "frequency"]}
            if has_minor and ("of_minor" in named or ("frequency" in named and not has_alt)):
                named.pop("alt", None)
                return named | {
                    "frequency": named["of_minor" if "of_minor" in named else "frequency"]
                }
            raise InputError(
                f"{self.path}: line {line}: it is not clear which allele has which frequency; "
                "name the columns ref, alt and af, or major, minor and maf"
            )
        if self._is_a_row(fields, _PLAIN) or line > _LINES_BEFORE_A_HEADER:
            return _PLAIN
        return None

    def _is_a_row(self, fields: list[str], columns: dict[str, int]) -> bool:
        at = columns["position"]
        return fields[0] in self._contigs or (at < len(fields) and fields[at][:1].isdigit())

    def _add(
        self,
        line: int,
        fields: list[str],
        columns: dict[str, int],
        numbers: "array[int]",
        frequencies: "array[float]",
    ) -> None:
        row = {role: fields[at] if at < len(fields) else "" for role, at in columns.items()}
        pair = ("ref", "alt") if "alt" in row else ("major", "minor")
        first, second = (_BASES.get(row[role], UNKNOWN_BASE) for role in pair)
        position, frequency = to_position(row["position"]), to_number(row["frequency"])
        name = row["contig"]
        name = name if name in self._contigs else name.removeprefix("'")
        if not self._lengths:
            self._contigs.setdefault(name, len(self._contigs))
        contig, length = self._contigs.get(name), self._lengths.get(name) or POSITION_MASK
        if not position or position > length:
            problem = f"the position must be from 1 to {length:,}, not {row['position']!r}"
        elif first == second or UNKNOWN_BASE in (first, second):
            problem = f"{row[pair[0]]!r} and {row[pair[1]]!r} are not two bases; keep only SNPs"
        elif math.isnan(frequency) or not 0 <= frequency <= 1:
            problem = f"the frequency must be a number from 0 to 1, not {row['frequency']!r}"
        elif contig is None:
            self._others[name] = None
            return
        else:
            reference = _BASES.get(row.get("ref", ""), UNKNOWN_BASE)
            packed = line << 9 | reference << 6 | second << 3 | first
            numbers.extend((contig << POSITION_BITS | position - 1, packed))
            frequencies.append(frequency)
            return
        raise InputError(f"{self.path}: line {line}: {problem}")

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
