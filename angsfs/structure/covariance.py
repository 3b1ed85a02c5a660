"""The covariance of the samples' standardised genotypes, free of their depths.

A posterior genotype is shrunk towards the mean, by its reliability. So the products of two samples'
posterior deviations are summed, and divided by the sum of the products of their reliabilities.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from angsfs.structure.snps import Snps, likelihoods_by_code

Matrix = NDArray[np.float64]

_SITES_AT_ONCE = 1024
_IMAGINED_SITES = 5.0  # that show no relation, and steady a sample that has next to no data


class CovarianceSums:
    """They do not depend on how the SNPs are divided when they are added."""

    def __init__(self, ploidy: Sequence[int]) -> None:
        self._is_diploid, n = np.equal(ploidy, 2), len(ploidy)
        self._products, self._weights = np.zeros((2, n, n))
        self._own = np.zeros((4, n))
        self._waiting: list[Snps] = []
        self.n_sites = 0

    def add(self, snps: Snps) -> None:
        self._waiting.append(snps)
        self.n_sites += len(snps)
        if sum(map(len, self._waiting)) >= _SITES_AT_ONCE:
            snps = Snps.joined(self._waiting)
            end = len(snps) // _SITES_AT_ONCE * _SITES_AT_ONCE
            for first in range(0, end, _SITES_AT_ONCE):
                self._add(snps.take(slice(first, first + _SITES_AT_ONCE)))
            self._waiting = [snps.take(slice(end, None))]

    def _add(self, snps: Snps) -> None:
        q = snps.frequencies[:, None].astype(np.float32)
        p, is_diploid = 1 - q, self._is_diploid
        none, one, two = likelihoods_by_code().take(snps.codes, axis=1)
        mixed = p * q * is_diploid  # a haploid is a homozygote
        parts = (p - mixed) * none, 2 * mixed * one, (q - mixed) * two
        total = parts[0] + parts[1] + parts[2]
        mean, square = ((parts[1] + factor * parts[2]) / total for factor in (2, 4))
        deviations = (mean - 2 * q) / np.sqrt(2 * p * q)
        reliabilities = 1 - (square - mean**2) / (4 * p * q - 2 * mixed)
        self._products += deviations.T @ deviations
        self._weights += reliabilities.T @ reliabilities

        # A sample's own square is 1, plus its inbreeding, plus a term for its rare alleles.
        scores = mixed * (none - 2 * one + two) / total
        skews = deviations * ((p - q) / np.sqrt(2 * p * q))
        self._own += [own.sum(axis=0) for own in (scores, scores**2, skews, reliabilities)]

    def finish(self) -> tuple[Matrix, Matrix]:
        """The covariance, and each sample's mean reliability."""
        if self._waiting:
            self._add(Snps.joined(self._waiting))
            self._waiting = []
        covariance = self._products / (self._weights.clip(0) + _IMAGINED_SITES)
        scores, information, skews, reliabilities = self._own
        inbreeding = np.where(self._is_diploid, scores / (information + _IMAGINED_SITES), 1)
        own = 1 + inbreeding.clip(-1, 1) + skews / (reliabilities.clip(0) + _IMAGINED_SITES)
        np.fill_diagonal(covariance, own)
        # The frequencies lean towards the deep samples; this centres on all alike.
        covariance -= covariance.mean(axis=0)
        covariance -= covariance.mean(axis=1, keepdims=True)
        return (covariance + covariance.T) / 2, reliabilities / self.n_sites
