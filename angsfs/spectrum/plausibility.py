"""What the invariant classes of a spectrum say about its input."""

from dataclasses import replace
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from angsfs._errors import InputError, warn
from angsfs._messages import option
from angsfs.spectrum.counts import SpectrumCounts

Kind = TypeVar("Kind", bound=SpectrumCounts)

_MOST_VARIABLE = 0.4  # no genome comes near it
_MOST_THETA = 0.08  # for each site
_MOST_FIXED = 0.5  # nor any outgroup that can be aligned

_LISTED_SNPS = "its first records are scattered SNPs, so the input seems to hold variants only"

FEW_SITES = 100  # too few to judge
LOST_VARIANTS = (
    "SNP calling misses rare variants at low depth, which lowers theta_w, raises Tajima's D and "
    "distorts demographic fits; use the reads, or likelihoods at all sites"
)


def only_variants(
    cells: NDArray[np.float64], lists_only_snps: bool = False, most_variable: float = _MOST_VARIABLE
) -> str | None:
    """The evidence that the invariant sites are left out. Fixed differences may be there."""
    ancestral, variable, total = cells.flat[0], cells.ravel()[1:-1].sum(), cells.sum()
    if variable <= most_variable * max(ancestral + variable, total / 4):
        return _LISTED_SNPS if lists_only_snps else None
    return f"{variable / total:.0%} of the sites vary, so the input seems to hold variants only"


def only_variants_of_any_samples(cells: NDArray[np.float64]) -> str | None:
    """By Watterson's theta, which a projection keeps. The most diverse species may reach it too."""
    harmonic = (1 / np.arange(1, max(sum(cells.shape) - cells.ndim, 2))).sum()
    return only_variants(cells, most_variable=min(_MOST_VARIABLE, _MOST_THETA * harmonic))


def review_ancestor(cells: NDArray[np.float64]) -> None:
    """Of an unfolded spectrum."""
    fixed, total = cells.flat[-1], cells.sum()
    if fixed > max(_MOST_FIXED * total, FEW_SITES) and not only_variants(cells):
        warn(
            f"{fixed / total:.0%} of the sites are fixed differences from the ancestral sequence; "
            "check that it is in the coordinates of the data"
        )


def review_spectrum(
    cells: NDArray[np.float64], lists_only_snps: bool = False, title: str = "", remedy: str = ""
) -> None:
    if cells.sum() >= FEW_SITES:
        review_ancestor(cells)
        if evidence := only_variants(cells, lists_only_snps):
            warn(f"{title}{evidence}" + remedy + f". {LOST_VARIANTS}")


def require_length(callable_length: int, n_sites: float) -> None:
    if callable_length < round(n_sites):
        raise InputError(
            f"the input has {n_sites:,.0f} sites, more than " + option("callable_length")
        )


def with_length(spectrum: Kind, callable_length: int) -> Kind:
    """With as many more invariant sites as that takes, in its replicates too."""
    require_length(callable_length, spectrum.counts.sum())
    added = np.zeros(spectrum.counts.shape)
    added.flat[0] = max(callable_length - spectrum.counts.sum(), 0)
    replicates = None if spectrum.replicates is None else spectrum.replicates + added
    return replace(spectrum, counts=spectrum.counts + added, replicates=replicates)
