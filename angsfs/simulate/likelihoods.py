"""Simulated genotype likelihoods."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from angsfs.simulate.genotypes import check_sequencing, draw_population
from angsfs.spectrum.spectrum import Spectrum

_GENOTYPES_AT_ONCE = 1 << 20


@dataclass(frozen=True, eq=False)
class SimulatedLikelihoods:
    """What `simulate_likelihoods` made."""

    likelihoods: NDArray[np.float64]
    """(sites, individuals, 3), linear, with each individual's largest 1."""
    genotypes: NDArray[np.int8]
    """(sites, individuals): the true copies of the derived allele."""
    truth: Spectrum
    """The spectrum of these genotypes."""


def simulate_likelihoods(
    n_samples: int,
    n_sites: int,
    *,
    depth: float = 2.0,
    error_rate: float = 0.005,
    spectrum: Spectrum | ArrayLike | None = None,
    theta: float = 0.01,
    seed: int = 1,
) -> SimulatedLikelihoods:
    """Simulates independent sites of diploid individuals, each with a Poisson number of reads.

    Args:
        n_samples: Individuals.
        n_sites: Sites, variable or not.
        depth: Mean reads for each individual and site.
        error_rate: The chance that a base is read as one of the other three.
        spectrum: 2 * n_samples + 1 counts or shares, invariant classes included, to draw from.
        theta: Without `spectrum`, a share theta / j of the sites has j derived copies.
        seed: The same seed gives the same data.
    """
    check_sequencing(depth, error_rate)
    rng = np.random.default_rng(seed)
    population = draw_population(n_samples, n_sites, spectrum, theta, rng)
    genotypes = np.zeros((n_sites, n_samples), np.int8)
    genotypes[population.sites] = population.haplotypes.reshape(-1, n_samples, 2).sum(axis=2)

    # By genotype, the chance that a read shows the derived base; reversed, the ancestral one.
    shows = np.array([error_rate / 3, 0.5 - error_rate / 3, 1 - error_rate])
    likelihoods = np.empty((n_sites, n_samples, 3))
    step = max(_GENOTYPES_AT_ONCE // n_samples, 1)
    for start in range(0, n_sites, step):
        part = genotypes[start : start + step]
        derived = rng.poisson(depth * shows[part])[..., None]
        ancestral = rng.poisson(depth * shows[2 - part])[..., None]
        logs = derived * np.log(shows) + ancestral * np.log(shows[::-1])
        likelihoods[start : start + step] = np.exp(logs - logs.max(axis=2, keepdims=True))
    return SimulatedLikelihoods(likelihoods, genotypes, population.truth)
