"""What the evidence for the errors says of diversity: by depth, by sample and by kind of allele."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from angsfs.quality.errors.evidence import CLASS_DEPTHS, STRATA_PER_DOUBLING
from angsfs.quality.errors.frequencies import STRAY_READ, likeliest_counts
from angsfs.quality.errors.joint_fit import JointFit
from angsfs.quality.errors.posterior import Posterior

Floats = NDArray[np.float64]

_DEPTH_QUANTILES = (0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97)
_MOST_SITES = 100_000  # that a spectrum is fitted to again
_FEWEST_SITES = 1000
_LEAST_STRATUM = STRATA_PER_DOUBLING * 1.5  # under three reads, a site says too little of pi
_COUNT_CLASSES = (1, 2, 3, 4, 6, 9, 17, 33, 65)
_FEWEST_ALLELES = 20


@dataclass(frozen=True)
class Snapshot:
    """A fit as it stood under some rates."""

    fit: JointFit
    posterior: Posterior
    counts: Floats

    @classmethod
    def of(cls, fit: JointFit) -> Self:
        return cls(fit, fit.posterior, fit.counts)

    def likeliest(self, is_used: NDArray[np.bool_] | None = None) -> Floats:
        """The sites of each component, among all sites or these."""
        evidence = self.fit.evidence
        rows = np.arange(len(evidence.n_sites)) if is_used is None else np.flatnonzero(is_used)
        n_single = np.count_nonzero(rows < len(evidence.keys))
        step = n_single // _MOST_SITES + 1
        rows = np.append(rows[:n_single:step], rows[n_single:])
        n_sites = evidence.n_sites[rows] * np.where(rows < len(evidence.keys), step, 1)
        return likeliest_counts(self.posterior.components[rows] / self.counts, n_sites, self.counts)

    def by_depth(self) -> dict[str, list[float]]:
        """The mean depth, the share of the sites and pi, in classes of the cohort's depth."""
        evidence = self.fit.evidence
        shares = np.bincount(evidence.strata, evidence.n_sites).cumsum() / evidence.n_sites.sum()
        classes = np.searchsorted(np.searchsorted(shares, _DEPTH_QUANTILES), evidence.strata)
        table: dict[str, list[float]] = {"depth": [], "share": [], "pi": []}
        for number in np.flatnonzero(np.bincount(classes, evidence.n_sites) >= _FEWEST_SITES):
            own = classes == number
            stratum = np.average(evidence.strata[own], weights=evidence.n_sites[own])
            if stratum < _LEAST_STRATUM:
                continue
            table["depth"].append(float(2 ** (stratum / STRATA_PER_DOUBLING)))
            table["share"].append(float(evidence.n_sites[own].sum() / evidence.n_sites.sum()))
            table["pi"].append(self.fit.components.pi(self.likeliest(own)))
        return table

    def transitions_by_count(self) -> dict[str, list[float]]:
        """Transitions over transversions, by the copies of an allele that the reads show."""
        evidence, carried = self.fit.evidence, self.posterior.carried
        table: dict[str, list[float]] = {"copies": [], "ratio": []}
        if not len(carried):
            return table
        copies = np.add.reduceat(carried[:, 0] + 2 * carried[:, 1], evidence.first_sighting[:-1])
        classes = np.searchsorted(_COUNT_CLASSES, np.rint(copies), side="right")
        for number, least in enumerate(_COUNT_CLASSES, 1):
            is_transition = evidence.is_transition[classes == number]
            if len(is_transition) >= _FEWEST_ALLELES and not is_transition.all():
                table["copies"].append(least)
                table["ratio"].append(float(is_transition.mean() / (1 - is_transition.mean())))
        return table

    def heterozygosities(self) -> Floats:
        """Each sample's, from its own reads alone; NaN for a haploid, or without enough sites."""
        evidence, result = self.fit.evidence, np.full(len(self.fit.evidence.ploidy), np.nan)
        share = self.fit.transition_share
        chances = np.repeat(
            np.where(evidence.is_transition, share, (1 - share) / 2),
            np.diff(evidence.first_sighting),
        )
        hidden = np.array([1, 0.5, STRAY_READ]) ** CLASS_DEPTHS[:, None]
        order = np.argsort(evidence.samples, kind="stable")
        bounds = np.searchsorted(evidence.samples[order], np.arange(len(result) + 1))
        is_known = (evidence.ploidy == 2) & (
            evidence.sample_classes[:, 1:].sum(axis=1) >= _FEWEST_SITES
        )
        for sample in np.flatnonzero(is_known):
            own = order[bounds[sample] : bounds[sample + 1]]
            classes, seen = evidence.depth_classes[own], self.posterior.likelihoods[own]
            chance = chances[own, None]
            rows = np.vstack([chance * seen + (1 - chance) * seen[:, :1] * hidden[classes], hidden])
            n_quiet = evidence.sample_classes[sample, :-1] - np.bincount(
                classes, minlength=len(hidden)
            )
            n_sites = np.append(np.ones(len(own)), np.maximum(n_quiet, 0))
            counts = likeliest_counts(rows, n_sites, np.array([0.99, 0.005, 0.005]))
            result[sample] = counts[1] / counts.sum()
        return result
