"""Pictures of reported against observed quality."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from angsfs._io.pictures import given_axes, new_figure
from angsfs._kernels import native
from angsfs.error_model.counts import CYCLE_BINS, CYCLE_CLASSES
from angsfs.error_model.error_table import ErrorTable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BLUE, _RED, _GREY = "#336699", "#cc3311", "#999999"
_LONGEST_LINEAR = 512  # cycles


def draw(table: ErrorTable, ax: Any) -> "list[Axes]":
    errors = np.stack([table.errors(sample) for sample in range(len(table.samples))])
    qualities, cycles = np.divmod(table.counts.cells.astype(np.int64), CYCLE_CLASSES)
    if ax is None:
        ax = new_figure(9, 3.8).subplots(1, 2, sharey=True, width_ratios=(2, 3))
    left, right = panels = given_axes(ax, 2)
    _draw_qualities(left, errors, qualities)
    _draw_cycles(right, errors, cycles)
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(frameon=False, fontsize="small")
    return panels


def _curve(
    errors: NDArray[np.float64], groups: NDArray[np.int64]
) -> tuple[NDArray[np.intp], NDArray[np.float64], NDArray[np.float64]]:
    """The groups that have bases, and their reported and observed qualities."""
    bases, reported, observed = (np.bincount(groups, part) for part in errors)
    seen = np.flatnonzero(bases)
    qualities = -10 * np.log10(np.stack([reported, observed])[:, seen] / bases[seen])
    return seen, qualities[0], qualities[1]


def _draw_qualities(
    axes: "Axes", errors: NDArray[np.float64], qualities: NDArray[np.int64]
) -> None:
    for sample, own in enumerate(errors if len(errors) > 1 else ()):
        seen, _, observed = _curve(own, qualities)
        label = None if sample else "each sample"
        axes.plot(seen, observed, ".-", color=_GREY, lw=0.5, ms=3, alpha=0.6, label=label)
    seen, _, observed = _curve(errors.sum(axis=0), qualities)
    axes.plot(seen, observed, "o-", color=_BLUE, markersize=4, label="all samples")
    ends = (seen[0] - 2, seen[-1] + 2)
    axes.plot(ends, ends, "--", color="black", linewidth=0.8, label="as reported")
    axes.set_xlabel("Reported quality")
    axes.set_ylabel("Observed quality")


def _draw_cycles(axes: "Axes", errors: NDArray[np.float64], cycles: NDArray[np.int64]) -> None:
    classes, reported, observed = _curve(errors.sum(axis=0), cycles)
    mates, bins = np.divmod(classes, CYCLE_BINS)
    starts = np.array(native.CYCLE_STARTS)[bins] + 1
    for mate in np.unique(mates):
        own, colour = mates == mate, (_BLUE, _RED)[mate]
        name = f", read {mate + 1}" if mates.any() else ""
        axes.plot(starts[own], observed[own], ".-", color=colour, label=f"observed{name}")
        axes.plot(starts[own], reported[own], "--", color=colour, lw=0.8, label=f"reported{name}")
    if starts.max() > _LONGEST_LINEAR:
        axes.set_xscale("log")
    axes.set_xlabel("Cycle (the first of each bin)")
