"""The spectrum that errors are fitted with: a mixture of a few frequencies of a site's allele.

Given its frequency, the samples at a site are independent, so this costs the same for any number
of them. Each component gives a binomial, and their mixture is the spectrum.
"""

import numpy as np
from numpy.typing import NDArray

from angsfs._kernels import native
from angsfs.quality.errors.evidence import CLASS_DEPTHS

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]

STRAY_READ = 1e-3  # the chance that a homozygote for the other allele shows the reference
LEAST_COUNT = 1e-6

_LEAST_SHARE_KEPT = 0.02  # of a count in one step
_RIDGE = 1e-6  # components that the data cannot tell apart stay as they are


class Components:
    def __init__(self, n_chromosomes: int) -> None:
        rarest = 0.05 / n_chromosomes
        outbred = [0, *np.geomspace(rarest, 0.3, 8), 0.5, 0.75, 0.93, 1]
        inbred = [4 * rarest, 0.2, 0.6]  # whose carriers are homozygous, as in selfers or isolates
        self.frequencies = q = np.array([*outbred, *inbred])
        self.is_inbred = np.arange(len(q)) >= len(outbred)
        self.is_rare = (q * n_chromosomes <= 1.5) & (q < 0.5)
        homozygous = np.array([1 - q, 0 * q, q])
        random_mating = np.array([(1 - q) ** 2, 2 * q * (1 - q), q**2])
        self._genotypes = np.array(
            [np.where(self.is_inbred, homozygous, random_mating), homozygous]
        )
        self._n_chromosomes = n_chromosomes

    def neutral(self, n_sites: float) -> Floats:
        """A start, in sites."""
        q = self.frequencies
        counts = np.where(self.is_inbred, 1e-5, np.where(q < 0.5, 3e-3, 5e-4))
        counts[0] = 1 - counts[1:].sum()
        return np.asarray(counts * n_sites)

    def for_kernel(self, counts: Floats, transition_share: float) -> NDArray[np.void]:
        mixture = np.zeros(1, native.MIXTURE)
        hidden = np.array([1, 0.5, STRAY_READ]) ** CLASS_DEPTHS[:, None]
        unseen = np.vstack([hidden @ self._genotypes[0], [1, 0, STRAY_READ] @ self._genotypes[1]])
        mixture["weights"], mixture["genotypes"] = counts / counts.sum(), self._genotypes
        mixture["is_rare"], mixture["unseen"] = self.is_rare, np.log(unseen)
        mixture["transition_share"] = transition_share
        return mixture

    def pi_terms(self) -> Floats:
        q, n = self.frequencies, self._n_chromosomes
        of_another_sample = np.where(self.is_inbred, (n - 2) / max(n - 1, 1), 1)
        return np.asarray(2 * q * (1 - q) * of_another_sample)

    def pi(self, counts: Floats) -> float:
        return float(counts @ self.pi_terms() / counts.sum())

    def theta_w_terms(self) -> Floats:
        q, n = self.frequencies, self._n_chromosomes
        draws = np.where(self.is_inbred, n / 2, n)
        return np.asarray((1 - q**draws - (1 - q) ** draws) / np.sum(1 / np.arange(1, max(n, 2))))

    def theta_w(self, counts: Floats) -> float:
        return float(counts @ self.theta_w_terms() / counts.sum())

    def fixed_share(self, counts: Floats) -> float:
        """Of the sites, those where nearly every sample differs from the reference."""
        return float(counts[self.frequencies > 0.9].sum() / counts.sum())


def bounded_step(information: Floats, slope: Floats, lowest: Floats, is_free: Flags) -> Floats:
    """Newton's step, with each entry at least its lowest. Those that are not free take that."""
    scales = np.sqrt(np.maximum(np.diag(information), 1e-300))
    matrix = information / np.outer(scales, scales) + _RIDGE * np.eye(len(slope))
    pull, bounds = slope / scales, lowest * scales
    moving, step = is_free.copy(), np.where(is_free, 0, bounds)
    for _ in range(6 * len(slope)):
        target = step.copy()
        rest = pull[moving] - matrix[np.ix_(moving, ~moving)] @ step[~moving]
        target[moving] = np.linalg.solve(matrix[np.ix_(moving, moving)], rest)
        if (beyond := np.flatnonzero(moving & (target < bounds))).size:
            shares = (bounds - step)[beyond] / (target - step)[beyond]
            step += shares.min() * (target - step)
            moving[beyond[shares.argmin()]] = False
            continue
        step = target
        wishes = np.where(is_free & ~moving, pull - matrix @ step, 0)
        if wishes.max() < 1e-6:
            break
        moving[wishes.argmax()] = True
    return np.asarray(step / scales)


def lowest_steps(counts: Floats) -> Floats:
    return np.asarray(np.minimum(np.maximum(counts * _LEAST_SHARE_KEPT, LEAST_COUNT) - counts, 0))


def stepped(counts: Floats, step: Floats, expected: Floats) -> Floats:
    """A count far below its due only doubles in each of Newton's steps; EM lifts it at once."""
    lifted = np.where(expected > 3 * counts, np.maximum(counts + step, expected), counts + step)
    return np.asarray(np.maximum(lifted, LEAST_COUNT))


def likeliest_counts(likelihoods: Floats, n_sites: Floats, start: Floats) -> Floats:
    """The sites of each component, from likelihoods as (kinds of site, components)."""
    counts = np.maximum(start / start.sum() * n_sites.sum(), LEAST_COUNT)
    for _ in range(60):
        ratios = likelihoods / (likelihoods @ counts)[:, None]
        slope = n_sites @ ratios - 1
        information = (ratios.T * n_sites) @ ratios
        step = bounded_step(information, slope, lowest_steps(counts), np.ones(len(counts), bool))
        counts = stepped(counts, step, counts * (slope + 1))
        if slope @ step < 0.02 and (counts * slope).max() < 1:
            break
    return np.asarray(counts)
