"""Pictures of spectra."""

import importlib.util
import io
import os
from typing import TYPE_CHECKING

import numpy as np

from angsfs._errors import InputError, OptionError
from angsfs._files import StrPath
from angsfs.spectrum import folding

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from angsfs.spectrum.spectrum import Spectrum

_MOST_BARS = 200


def format_for(path: StrPath) -> str:
    """Also checks that a plot can be made, so that a long job need not find out at its end."""
    suffix = os.path.splitext(path)[1].lower()
    if suffix not in (".png", ".pdf", ".svg"):
        raise OptionError(f"{path}: a plot's name must end in .png, .pdf or .svg")
    if importlib.util.find_spec("matplotlib") is None:
        raise OptionError("plots need matplotlib; install it with `pip install matplotlib`")
    return suffix[1:]


def render(spectrum: "Spectrum", format: str) -> bytes:
    from matplotlib.figure import Figure

    if spectrum.counts.ndim > 1:
        raise InputError("only the spectrum of one population can be plotted")
    figure = Figure(figsize=(6.5, 3.8), layout="constrained")
    _draw_bars(figure.subplots(), spectrum)
    buffer = io.BytesIO()
    figure.savefig(buffer, format=format, dpi=200)
    return buffer.getvalue()


def _draw_bars(axes: "Axes", spectrum: "Spectrum") -> None:
    from matplotlib.ticker import MaxNLocator

    n_chromosomes = len(spectrum.counts) - 1
    neutral = np.zeros(n_chromosomes + 1)
    neutral[1:-1] = 1 / np.arange(1, n_chromosomes)
    bins = np.arange(1, n_chromosomes // 2 + 1 if spectrum.folded else n_chromosomes)
    neutral = (folding.fold(neutral) if spectrum.folded else neutral)[bins]
    counts = spectrum.counts[bins]
    label = f"{spectrum.estimator} estimate" if spectrum.estimator else "spectrum"
    if len(bins) <= _MOST_BARS:
        axes.bar(bins, counts, width=0.85, color="#4477aa", label=label)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    else:
        axes.stairs(
            counts, np.append(bins, bins[-1] + 1) - 0.5, fill=True, color="#4477aa", label=label
        )
        axes.set_xscale("log")
    expected = neutral * counts.sum() / (neutral.sum() or 1)
    axes.plot(bins, expected, color="#cc3311", linewidth=1.2, label="neutral, constant size")
    allele = "Minor" if spectrum.folded else "Derived"
    axes.set(xlabel=f"{allele} allele count among {n_chromosomes} chromosomes", ylabel="Sites")
    axes.set_title(" ".join(spectrum.populations), parse_math=False)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
