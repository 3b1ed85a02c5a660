"""Which of the called sites are kept, by rules that look at their alleles and genotypes."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from angsfs.calling.caller import CalledSites
from angsfs.sources.blocks import UNKNOWN_BASE, LikelihoodBlock

Mask = NDArray[np.bool_]
Values = Mapping[str, NDArray[Any]]  # each has an entry for each site
Measure = Callable[[CalledSites, LikelihoodBlock], Values]

_ERROR_RATE = 1e-3  # that the estimate from counts allows for
_LEAST_INFORMATION = 1e-4  # as the kernel that writes ANGSD's nInd has it


@dataclass(frozen=True)
class GenotypeRules:
    """When a genotype counts as called, and how many a site needs."""

    min_posterior: float
    min_depth: int
    max_depth: int  # negative for none
    min_called: int
    counts_called: bool  # a site's samples with data become those that are called


@dataclass(frozen=True)
class Bound:
    """Limits on a value that has been measured. A site where it is NaN stays."""

    reason: str  # that a dropped site is counted under
    name: str
    low: float = -math.inf
    high: float = math.inf

    def __call__(self, calls: CalledSites) -> Mask:
        values = calls.values[self.name]
        return ~((values < self.low) | (values > self.high))


@dataclass(frozen=True)
class SiteRules:
    needs_ancestral: bool = False
    needs_reference: bool = False
    needs_ancestral_allele: bool = False  # as one of the site's two
    estimates_from_counts: bool = False  # a frequency, which goes among the site's facts
    least_counted_frequency: float = 0
    needs_reads: bool = False  # or a frequency as the prior would call a sample by itself
    genotypes: GenotypeRules | None = None
    steps: Sequence[Measure | Bound] = ()  # taken in turn, on the sites that are left by then
    no_transitions: bool = False

    def apply(
        self, calls: CalledSites, block: LikelihoodBlock, dropped: Counter[str]
    ) -> tuple[CalledSites, CalledSites]:
        """Return the sites that are left before transitions are dropped, and after."""

        def keep(
            reason: str, test: Callable[[CalledSites], Mask], calls: CalledSites
        ) -> CalledSites:
            kept = test(calls)
            dropped[reason] += len(kept) - int(kept.sum())
            return calls if kept.all() else calls.take(kept)

        calls = keep("unknown_allele", self._has_known_bases, calls)
        if self.estimates_from_counts:
            calls = keep("not_variable", self._estimate_from_counts, calls)
        if self.needs_reads:
            logs = calls.triples()
            is_flat = (logs.max(axis=2, keepdims=True) - logs).sum(axis=2) < _LEAST_INFORMATION
            calls.genotypes["posterior"][is_flat] = 1 / 3
        if self.genotypes:
            calls = keep("few_samples", self._call_genotypes, calls)
        for step in self.steps:
            if isinstance(step, Bound):
                calls = keep(step.reason, step, calls)
            else:
                calls = replace(calls, values={**calls.values, **step(calls, block)})
        if self.no_transitions:
            return calls, keep("transition", lambda own: ~is_transition(own), calls)
        return calls, calls

    def _has_known_bases(self, calls: CalledSites) -> Mask:
        facts = calls.sites["facts"]
        kept = np.ones(len(facts), bool)
        if self.needs_ancestral:
            kept &= facts["ancestral"] != UNKNOWN_BASE
        if self.needs_reference:
            kept &= facts["reference"] != UNKNOWN_BASE
        if self.needs_ancestral_allele:
            kept &= (calls.sites["alleles"] == facts["ancestral"][:, None]).any(axis=1)
        return kept

    def _estimate_from_counts(self, calls: CalledSites) -> Mask:
        depths = calls.depths()
        totals = depths.sum(axis=2)
        # Each sample's share of minor bases has a weight of total / (total + 1).
        weights = (totals / (totals + 1)).sum(axis=1)
        share = (depths[..., 1] / (totals + 1)).sum(axis=1) / np.where(weights > 0, weights, 1)
        frequency = np.clip((share - _ERROR_RATE) / (1 - 2 * _ERROR_RATE), 0, 1)
        calls.sites["facts"]["frequency"] = frequency
        return np.asarray(np.minimum(frequency, 1 - frequency) >= self.least_counted_frequency)

    def _call_genotypes(self, calls: CalledSites) -> Mask:
        """Give uncalled genotypes a ploidy of 0, and return which sites have enough called."""
        rules = self.genotypes
        assert rules
        genotypes, depths = calls.genotypes, calls.genotypes["depths"].sum(axis=2)
        cutoff = max(rules.min_posterior, 1 / 3 + 1e-6)
        is_called = (genotypes["posterior"].max(axis=2) >= cutoff) & (depths >= rules.min_depth)
        is_called &= (depths <= rules.max_depth) | (rules.max_depth < 0)
        genotypes["ploidy"][~is_called] = 0
        n_called = is_called.sum(axis=1)
        if rules.counts_called:
            calls.sites["n_with_data"] = n_called
        return np.asarray(n_called >= max(rules.min_called, 1))


def is_transition(calls: CalledSites) -> Mask:
    major, minor = calls.sites["alleles"].T
    return np.asarray(major ^ minor == 2)
