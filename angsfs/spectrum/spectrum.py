"""The Spectrum type."""

from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from angsfs._errors import InputError
from angsfs._files import StrPath, whole_file
from angsfs.spectrum import folding, plot, writing


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Numbers of sites by allele count, the invariant classes included."""

    counts: NDArray[np.float64]
    """M + 1 bins for each population. A folded spectrum has the same shape, with zeros where the
    count would be the major allele's."""
    _: KW_ONLY
    folded: bool = False
    populations: tuple[str, ...] = ()
    """A name for each axis, or none."""

    estimator: str | None = None
    """This and the rest describe the fit, and are None for a spectrum that was not fitted."""
    optimizer: str | None = None
    log_likelihood: float | None = None
    gap: float | None = None
    """No spectrum has a log-likelihood more than this above `log_likelihood`."""
    converged: bool | None = None
    passes: int | None = None
    """Evaluations of the likelihood and its gradient over all sites."""

    def __post_init__(self) -> None:
        counts = np.array(self.counts, np.float64, order="C")
        object.__setattr__(self, "counts", counts)
        object.__setattr__(self, "populations", tuple(self.populations))
        if counts.ndim == 0 or min(counts.shape) < 2:
            raise InputError(
                f"a spectrum needs at least two bins on each axis, not the shape {counts.shape}"
            )
        for cell in np.argwhere(~(counts >= 0) | np.isinf(counts))[:1].tolist():
            raise InputError(
                f"bin {', '.join(map(str, cell))} of the spectrum is {counts[tuple(cell)]}; "
                "counts must be finite and not negative"
            )
        if not counts.any():
            raise InputError("every bin of the spectrum is 0")
        if self.folded and counts[folding.major_cells(counts.shape)].any():
            raise InputError("the spectrum is marked as folded, but has sites beyond its middle")
        if self.populations and len(self.populations) != counts.ndim:
            raise InputError(
                f"{len(self.populations)} names were given for {counts.ndim} populations"
            )

    def fold(self) -> "Spectrum":
        """The spectrum of the minor allele."""
        if self.folded:
            return self
        return Spectrum(
            folding.fold(self.counts),
            folded=True,
            populations=self.populations,
            estimator=self.estimator,
            converged=self.converged,
        )

    def write(self, path: StrPath, format: str | None = None) -> None:
        """Writes the format ``dadi``, ``realsfs``, ``winsfs``, ``npy`` or ``tsv``.

        The default is ``dadi``, unless the name ends in ``.npy`` or ``.tsv``.
        """
        content = writing.render(self, format or writing.format_for(path))
        with whole_file(path) as file:
            file.write(content)

    def plot(self, path: StrPath) -> None:
        """Draws the variable sites, as PNG, PDF or SVG by the suffix. Needs matplotlib."""
        content = plot.render(self, plot.format_for(path))
        with whole_file(path) as file:
            file.write(content)


def as_spectrum(spectrum: Spectrum | ArrayLike) -> Spectrum:
    return spectrum if isinstance(spectrum, Spectrum) else Spectrum(np.asarray(spectrum))
