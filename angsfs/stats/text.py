"""A table as tab-separated text."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from angsfs._io.tables import as_cell
from angsfs.stats.rows import Table


def header(table: Table) -> bytes:
    return ("\t".join(map(as_cell, table)) + "\n").encode()


def rows(table: Table) -> bytes:
    """Positions count from 1 and include the end."""
    columns = [_cells(values + 1 if name == "start" else values) for name, values in table.items()]
    return "".join("\t".join(row) + "\n" for row in zip(*columns, strict=True)).encode()


def _cells(values: NDArray[Any]) -> list[str]:
    if values.dtype == object:
        texts = {name: as_cell(name) for name in set(values)}
        return [texts[name] for name in values]
    if np.issubdtype(values.dtype, np.integer):
        return list(map(str, values.tolist()))
    return [f"{value:.7g}" if value == value else "NA" for value in values.tolist()]
