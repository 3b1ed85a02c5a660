"""What such a table holds."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from angsfs._kernels import native

CYCLE_BINS = len(native.CYCLE_STARTS)
CYCLE_CLASSES = 2 * CYCLE_BINS  # the bins of first mates and single reads, then of second mates
N_CELLS = native.QUALITIES * CYCLE_CLASSES
SUPPORTS = 12


@dataclass(frozen=True, eq=False)
class ErrorCounts:
    """The last two axes are the reference and the observed base, in sequencing orientation."""

    samples: tuple[str, ...]
    cells: NDArray[np.uint16]  # those with a base, rising: quality * CYCLE_CLASSES + cycle class
    by_cell: NDArray[np.uint64]  # (samples, cells, 4, 4)
    by_support: NDArray[np.uint64]  # (samples, SUPPORTS, 4, 4): with 1, 2... other reads
    options: dict[str, Any]
    filter_counts: dict[str, dict[str, int]]
