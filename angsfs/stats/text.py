"""A table as tab-separated text."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from angsfs._io.tables import as_cell
from angsfs.stats.formulas import Table

_ROWS_SHOWN, _COLUMNS_SHOWN = 5, 8


def header(table: Table) -> bytes:
    return ("\t".join(map(as_cell, table)) + "\n").encode()


def rows(table: Table) -> bytes:
    """Positions count from 1 and include the end."""
    columns = [_cells(values + 1 if name == "start" else values) for name, values in table.items()]
    return "".join("\t".join(row) + "\n" for row in zip(*columns, strict=True)).encode()


def preview(table: Table) -> str:
    """The first rows in aligned columns; or a single row with a line for each column."""
    n_rows = len(next(iter(table.values())))
    columns = [[name, *_cells(values[:_ROWS_SHOWN])] for name, values in table.items()]
    lines = columns if n_rows == 1 else list(map(list, zip(*columns[:_COLUMNS_SHOWN], strict=True)))
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    texts = ["  ".join(map(str.rjust, line, widths)) for line in lines]
    return "\n".join([f"<Statistics: {n_rows:,} x {len(table)}>", *texts])


def _cells(values: NDArray[Any]) -> list[str]:
    if values.dtype == object:
        texts = {name: as_cell(name) for name in set(values)}
        return [texts[name] for name in values]
    if np.issubdtype(values.dtype, np.integer):
        return list(map(str, values.tolist()))
    return [f"{value:.7g}" if value == value else "NA" for value in values.tolist()]
