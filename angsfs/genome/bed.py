"""Intervals from a BED file."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from angsfs._exceptions import InputError, name_some
from angsfs._io.files import StrPath
from angsfs.genome.regions import POSITION_BITS, Selection
from angsfs.genome.site_table import EmptyTable, read_intervals, require_no_contig_as_title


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
    """Read the rows on the `contigs` of `source`. If `named`, each must have a fourth column."""
    remedy = f"those of {source} ({name_some(list(contigs))}); give BED for the same reference"
    try:
        table, labels, names = read_intervals(path, named)
    except EmptyTable:
        raise InputError(f"{path}: it has no row, so is not on {remedy}") from None
    numbers = {name: number for number, name in enumerate(contigs)}
    require_no_contig_as_title(table.titles, numbers, path)
    others = [name for name in table.names if name not in numbers]
    own = np.array([numbers.get(name, -1) for name in table.names], np.int64)[table.contigs]
    if not (kept := own >= 0).any():
        raise InputError(f"{path}: its contigs ({name_some(others)}) are not on {remedy}")
    starts, ends = ((own << POSITION_BITS) + edges for edges in (table.starts, table.ends))
    return Bed(starts[kept], ends[kept], labels[kept], tuple(names), tuple(others))
