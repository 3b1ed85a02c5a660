"""True genotypes at independent sites, drawn from a spectrum."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from angsfs._exceptions import InputError, OptionError
from angsfs._messages import option
from angsfs.spectrum.spectrum import Spectrum, as_spectrum


@dataclass(frozen=True)
class Population:
    """The variable sites of a sample; at all others, every chromosome is ancestral."""

    n_sites: int
    sites: NDArray[np.intp]
    haplotypes: NDArray[np.bool_]  # (variable sites, chromosomes): which carry the derived allele

    def among(self, is_kept: NDArray[np.bool_]) -> "Population":
        """Only some of all sites, under their old positions."""
        own = is_kept[self.sites]
        return Population(int(is_kept.sum()), self.sites[own], self.haplotypes[own])

    @property
    def truth(self) -> Spectrum:
        counts = np.bincount(self.haplotypes.sum(axis=1), minlength=self.haplotypes.shape[1] + 1)
        counts[0] = self.n_sites - len(self.sites)
        return Spectrum(counts.astype(np.float64))


def check_sequencing(depth: float, error_rate: float) -> None:
    if not 0 < depth <= 100_000:
        raise OptionError(option("depth") + f" must be above 0 and at most 100,000, not {depth}")
    if not 0 < error_rate <= 0.5:
        raise OptionError(
            option("error_rate") + f" must be above 0 and at most 0.5, not {error_rate}"
        )


def draw_population(
    n_samples: int,
    n_sites: int,
    spectrum: Spectrum | ArrayLike | None,
    theta: float,
    rng: np.random.Generator,
) -> Population:
    if n_samples < 1 or n_sites < 1:
        raise OptionError("there must be at least one sample and one site")
    n_chromosomes = 2 * n_samples
    if spectrum is None:
        shares = np.zeros(n_chromosomes + 1)
        shares[1:-1] = theta / np.arange(1, n_chromosomes)
        if not (theta >= 0 and shares.sum() <= 1):
            raise OptionError(
                option("theta") + f" of {theta} does not give a share of variable sites in [0, 1]"
            )
        shares[0] = 1 - shares.sum()
    else:
        shares = as_spectrum(spectrum).counts
        if shares.shape != (n_chromosomes + 1,):
            raise InputError(
                f"the spectrum has the shape {shares.shape}, but {n_samples} diploid samples "
                f"need {n_chromosomes + 1} bins"
            )
    copies = rng.choice(n_chromosomes + 1, n_sites, p=shares / shares.sum())
    sites = np.flatnonzero(copies)
    haplotypes = np.arange(n_chromosomes) < copies[sites, None]
    return Population(n_sites, sites, rng.permuted(haplotypes, axis=1, out=haplotypes))
