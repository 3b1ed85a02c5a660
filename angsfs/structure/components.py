"""Principal components, as users see them."""

import itertools
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from angsfs._io import pictures
from angsfs._io.files import StrPath, whole_file
from angsfs._io.pictures import given_axes, new_figure
from angsfs.stats import text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Matrix = NDArray[np.float64]

SUFFIXES = (".cov", ".dist", ".pcs.tsv", ".variance.tsv")
_COLOURS, _MARKERS = 10, "os^vD"
_MOST_IN_A_LEGEND = 20


def principal_components(covariance: Matrix, count: int) -> tuple[Matrix, Matrix]:
    """In columns of length 1, each with its largest entry positive; and their variance shares."""
    values, vectors = np.linalg.eigh(covariance)
    count = min(count, len(values) - 1)
    vectors = vectors[:, ::-1][:, :count]
    signs = np.sign(vectors[abs(vectors).argmax(axis=0), np.arange(count)])
    return vectors * signs, _variance_shares(values[::-1])[:count]


def _variance_shares(values: Matrix) -> Matrix:
    """Of descending eigenvalues. Noise makes some negative and the others too large, so all are
    lowered by one amount, until those that are still positive sum to the whole variance."""
    total = values.sum()
    excess = np.max((values.cumsum() - total) / np.arange(1, len(values) + 1))
    return np.asarray((values - excess).clip(0) / total)


@dataclass(frozen=True, eq=False, repr=False)
class Pca:
    """What `pca` returns. All is in the order of the `samples`."""

    samples: tuple[str, ...]
    covariance: NDArray[np.float64]
    """Of the standardised genotypes."""
    components: NDArray[np.float64]
    """As (samples, components): its leading eigenvectors."""
    variance_shares: NDArray[np.float64]
    n_snps: int
    populations: Mapping[str, Sequence[int]] = field(default_factory=dict)
    """The numbers of each one's samples, if they were given."""
    report: dict[str, Any] | None = None

    @property
    def distances(self) -> NDArray[np.float64]:
        """For each pair, the root of the mean squared difference of standardised genotypes."""
        own = np.diag(self.covariance)
        return np.asarray(np.sqrt((np.add.outer(own, own) - 2 * self.covariance).clip(0)))

    def write(self, prefix: StrPath) -> None:
        """Writes ``.cov``, ``.dist``, ``.pcs.tsv`` and ``.variance.tsv`` after the prefix."""
        names = np.array([f"pc{at + 1}" for at in range(len(self.variance_shares))], object)
        by_sample = {"sample": np.array(self.samples, object)}
        by_sample |= dict(zip(names, self.components.T, strict=True))
        tables = by_sample, {"component": names, "share": self.variance_shares}
        contents = [_matrix_text(self.covariance), _matrix_text(self.distances)]
        contents += [text.header(table) + text.rows(table) for table in tables]
        for suffix, content in zip(SUFFIXES, contents, strict=True):
            with whole_file(os.fspath(prefix) + suffix) as file:
                file.write(content)

    def plot(self, path: StrPath | None = None, *, ax: Any = None) -> "Figure | None":
        """Draws the first two components. The arguments are those of `Spectrum.plot`."""
        return pictures.plot(
            lambda: draw(self.components, self.variance_shares, self.populations, ax), path
        )

    def __repr__(self) -> str:
        shares = ", ".join(f"{share:.1%}" for share in self.variance_shares[:3])
        return f"<Pca: {len(self.samples):,} samples, {self.n_snps:,} SNPs; variance {shares}>"


def _matrix_text(matrix: Matrix) -> bytes:
    return text.rows({str(at): column for at, column in enumerate(matrix.T)})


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
