"""Intervals from a BED file."""

import re
from array import array
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from angsfs._exceptions import InputError, name_some
from angsfs._io.files import StrPath
from angsfs._io.tables import read_rows
from angsfs.genome.regions import POSITION_BITS, POSITION_MASK, Selection

_WHOLE_NUMBER = re.compile(r"\d+(\.0*)?|\d(\.\d+)?[eE]\+?\d\d?", re.ASCII)  # R writes 1e+05


@dataclass(frozen=True)
class Bed:
    """In the order of the file, without the rows on other contigs than were asked for."""

    starts: NDArray[np.int64]  # as keys
    ends: NDArray[np.int64]
    labels: NDArray[np.int64]  # indices into `names`
    names: tuple[str, ...]  # of the fourth column, each once; "" where there is none
    other_contigs: tuple[str, ...]

    def selection(self, rows: NDArray[np.bool_] | slice = slice(None)) -> Selection:
        return Selection.union(self.starts[rows], self.ends[rows])


def read_bed(path: StrPath, contigs: Sequence[str], source: str, named: bool = False) -> Bed:
    """`contigs` are those of `source`. If `named`, every row must have a fourth column."""
    numbers = {name: number << POSITION_BITS for number, name in enumerate(contigs)}
    columns = array("q")
    names: dict[str, int] = {}
    others: dict[str, None] = {}
    for line, fields in read_rows(path, 3 + named):
        bounds = [to_position(field) for field in fields[1:3]]
        if not (columns or others or fields[0] in numbers or any(b is not None for b in bounds)):
            continue  # a title, column names, or a track line
        if len(bounds) < 2 or not fields[0] or bounds[0] is None or bounds[1] is None:
            if fields[0] in ("track", "browser") or fields[0].startswith("track "):
                continue
            raise InputError(
                f"{path}: line {line}: expected a contig, a start and an end in plain whole "
                f"numbers, not {' '.join(fields[:3])[:80]!r}"
            )
        if not bounds[0] < bounds[1] <= POSITION_MASK:
            raise InputError(
                f"{path}: line {line}: {bounds[0]} to {bounds[1]} holds no site; BED counts from "
                "0 and leaves the end out, so the first base is 0 to 1"
            )
        if named and not any(fields[3:4]):
            raise InputError(f"{path}: line {line}: the fourth column must name the row's class")
        label = names.setdefault(fields[3] if len(fields) > 3 else "", len(names))
        if (key := numbers.get(fields[0])) is None:
            others[fields[0]] = None
        else:
            columns.extend((key + bounds[0], key + bounds[1], label))
    if not columns:
        found = f"its contigs ({name_some(list(others))}) are" if others else "it has no row, so is"
        raise InputError(
            f"{path}: {found} not on those of {source} ({name_some(list(contigs))}); "
            "give a BED file for the same reference"
        )
    starts, ends, labels = np.frombuffer(columns, np.int64).reshape(-1, 3).T
    return Bed(starts, ends, labels, tuple(names), tuple(others))


def to_position(field: str) -> int | None:
    if field.isascii() and field.isdigit():
        return int(field[:30])
    if _WHOLE_NUMBER.fullmatch(field) and float(field).is_integer():
        return int(float(field))
    return None
