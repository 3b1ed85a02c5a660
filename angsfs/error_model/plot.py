"""Pictures of reported against observed quality."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from angsfs._io.pictures import given_axes, new_figure
from angsfs.error_model.error_table import ErrorTable, Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BLUE, _RED, _GREY = "#336699", "#cc3311", "#999999"
_LONGEST_LINEAR = 512  # cycles
_MOST_LINES = 200


def draw(table: ErrorTable, ax: Any) -> "list[Axes]":
    if ax is None:
        ax = new_figure(9, 3.8).subplots(1, 2, sharey=True, width_ratios=(2, 3))
    left, right = panels = given_axes(ax, 2)
    _draw_qualities(left, table.by_quality())
    starts, totals = table.by_cycle()
    _draw_cycles(right, np.add(starts, 1), totals)
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(frameon=False, fontsize="small")
    return panels


def _curve(totals: Floats) -> tuple[NDArray[np.intp], Floats, Floats]:
    """The groups that have bases, and their reported and observed qualities."""
    seen = np.flatnonzero(totals[0])
    reported, observed = -10 * np.log10(totals[1:, seen] / totals[0, seen])
    return seen, reported, observed


def _draw_qualities(axes: "Axes", totals: Floats) -> None:
    some = totals[:: len(totals) // _MOST_LINES + 1] if len(totals) > 1 else ()
    for sample, own in enumerate(some):
        seen, _, observed = _curve(own)
        label = None if sample else "single samples"
        axes.plot(seen, observed, ".-", color=_GREY, lw=0.5, ms=3, alpha=0.6, label=label)
    seen, _, observed = _curve(totals.sum(axis=0))
    axes.plot(seen, observed, "o-", color=_BLUE, markersize=4, label="all samples")
    ends = (seen[0] - 2, seen[-1] + 2)
    axes.plot(ends, ends, "--", color="black", linewidth=0.8, label="as reported")
    axes.set_xlabel("Reported quality")
    axes.set_ylabel("Observed quality")


def _draw_cycles(axes: "Axes", starts: NDArray[np.int64], totals: Floats) -> None:
    for mate in np.flatnonzero(totals[0].any(axis=1)):
        seen, reported, observed = _curve(totals[:, mate])
        colour, name = (_BLUE, _RED)[mate], f", read {mate + 1}" if totals[0, 1].any() else ""
        axes.plot(starts[seen], observed, ".-", color=colour, label=f"observed{name}")
        axes.plot(starts[seen], reported, "--", color=colour, lw=0.8, label=f"reported{name}")
    if totals[0, :, starts > _LONGEST_LINEAR].any():
        axes.set_xscale("log")
    axes.set_xlabel("Cycle (the first of each bin)")
