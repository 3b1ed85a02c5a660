"""The first two principal components, coloured by group."""

import itertools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from angsfs._io.pictures import given_axes, new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLOURS, _MARKERS = 10, "os^vD"
_MOST_IN_A_LEGEND = 20


def draw(
    components: NDArray[np.float64],
    shares: Sequence[float] | NDArray[np.float64],
    groups: Mapping[str, Sequence[int]],
    ax: Any = None,
) -> "list[Axes]":
    (axes,) = given_axes(new_figure(5.6, 4.2).subplots() if ax is None else ax, 1)
    styles = itertools.cycle(itertools.product(_MARKERS, range(_COLOURS)))
    lines = []
    for members, (marker, colour) in zip(
        groups.values() or [range(len(components))], styles, strict=False
    ):
        x, y = components[list(members), :2].T
        lines += axes.plot(x, y, marker, color=f"C{colour}", markersize=5, alpha=0.8)
    if 0 < len(groups) <= _MOST_IN_A_LEGEND:
        names = [name[:30].replace("$", r"\$") for name in groups]
        axes.legend(lines, names, frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    axes.set(xlabel=f"PC 1, {shares[0]:.1%}", ylabel=f"PC 2, {shares[1]:.1%}")
    axes.spines[["top", "right"]].set_visible(False)
    return [axes]
