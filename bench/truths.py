"""The true spectra of the accuracy benchmarks, as shares of the variable sites."""

import functools
from collections.abc import Callable

import msprime
import numpy as np
from scipy.stats import hypergeom


def one_population(m: int, epochs: list[tuple[float, float]]) -> np.ndarray:
    """The coalescent's expectation, for (start, size) epochs in units of the present size."""
    lineages = np.arange(m, 1, -1)
    waits = np.random.default_rng(0).exponential(2 / (lineages * (lineages - 1)), (50_000, m - 1))
    starts, sizes = np.array([*epochs, (1e6, 1)]).T
    clock = np.append(0, np.cumsum(np.diff(starts) / sizes[:-1]))
    spans = np.diff(np.interp(waits.cumsum(axis=1), clock, starts).mean(axis=0), prepend=0)
    j, k = np.arange(1, m)[:, None], lineages
    # The chance that one of k lineages has j descendants.
    return hypergeom.pmf(0, m - 1, j - 1, k - 1) * (k - 1) / (m - j) @ (k * spans)


def two_demes(m: int, migration: float) -> np.ndarray:
    model = msprime.Demography.island_model([1, 1], migration_rate=migration)
    samples = {0: m // 4, 1: m // 2 - m // 4}
    trees = msprime.sim_ancestry(samples, demography=model, num_replicates=20_000, random_seed=1)
    settings = {"mode": "branch", "polarised": True}
    return sum(tree.allele_frequency_spectrum(**settings) for tree in trees)[1:-1]


def _spike(j: np.ndarray, at: int, height: float) -> np.ndarray:
    return np.where(j == at, height, 1) / j


Shape = Callable[[np.ndarray, int], np.ndarray]

SHAPES: dict[str, Shape] = {
    "neutral": lambda j, m: 1 / j,
    "growth": lambda j, m: one_population(m, [(0, 1), (0.02, 0.1)]),
    "bottleneck": lambda j, m: one_population(m, [(0, 1), (0.02, 0.05), (0.04, 1)]),
    "structure": lambda j, m: two_demes(m, 0.1),  # 4Nm = 0.4: a cusp at one half
    "mispolarised": lambda j, m: 0.92 / j + 0.08 / (m - j),
    "bump": lambda j, m: (1 + 3 * np.exp(-(((j / m - 0.4) / 0.1) ** 2) / 2)) / j,
    "spike": lambda j, m: _spike(j, m // 2, 13) + 0.3 / (m - j),
    "off-centre spike": lambda j, m: _spike(j, round(0.3 * m), 5),
    "mild structure": lambda j, m: two_demes(m, 0.5),
}


@functools.cache
def spectrum(name: str, n_samples: int, variable_share: float) -> np.ndarray:
    m = 2 * n_samples
    shape = SHAPES[name](np.arange(1, m), m)
    fixed = variable_share / 10
    return np.array([1 - variable_share - fixed, *(variable_share * shape / shape.sum()), fixed])


def split_populations(
    sizes: tuple[int, ...], migration: float, n_sites: int, seed: int
) -> list[np.ndarray]:
    """Genotypes (sites, individuals) of populations that split 0.2 N generations ago, at linked
    sites of which about one in ten is variable."""
    model = msprime.Demography.island_model([10_000] * len(sizes), migration_rate=migration)
    model.add_population(name="root", initial_size=10_000)
    model.add_population_split(2000, derived=list(range(len(sizes))), ancestral="root")
    rate = 6e-7
    pieces = msprime.sim_ancestry(
        dict(enumerate(sizes)),
        demography=model,
        sequence_length=5000,
        recombination_rate=rate,
        num_replicates=n_sites // 5000,
        random_seed=seed,
    )
    genotypes = np.zeros((n_sites, sum(sizes)), np.int8)
    for number, piece in enumerate(pieces):
        mutated = msprime.sim_mutations(
            piece, rate, model="binary", random_seed=seed * 100_000 + number
        )
        copies = mutated.genotype_matrix().reshape(-1, sum(sizes), 2).sum(axis=2)
        genotypes[5000 * number + mutated.sites_position.astype(int)] = copies
    return np.split(genotypes, np.cumsum(sizes)[:-1], axis=1)


def likelihoods(
    genotypes: np.ndarray, depth: float, rng: np.random.Generator, error: float = 0.005
) -> np.ndarray:
    """Of Poisson reads, as `angsfs.simulate_likelihoods` makes them."""
    shows = np.array([error / 3, 0.5 - error / 3, 1 - error])
    derived, ancestral = (rng.poisson(depth * shows[g]) for g in (genotypes, 2 - genotypes))
    # Few pairs of counts occur, so their likelihoods are looked up.
    counts = np.indices((derived.max() + 1, ancestral.max() + 1))[..., None]
    logs = counts[0] * np.log(shows) + counts[1] * np.log(shows[::-1])
    return np.exp(logs - logs.max(axis=2, keepdims=True))[derived, ancestral]
