"""Runs the calling kernel over a source."""

import functools
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from angsfs._io.resources import Workers, progress_bar
from angsfs._kernels import native
from angsfs.saf.recursion import check_options, explain, kernel_settings
from angsfs.sources.source import LikelihoodBlock, Source
from angsfs.sources.tally import Tally
from angsfs.spectrum.prior import shares_of
from angsfs.spectrum.spectrum import Spectrum

Result = TypeVar("Result")

# In the order of their constants in csrc/calling.h. Those after these are for ANGSD's outputs.
CALLERS = ("spectrum", "frequency", "lrt")
GENOTYPE_PRIORS = ("spectrum", "frequency", "flat")

UNKNOWN_BASE = 4
EVERY_SITE = 2.0  # as a threshold

_GENOTYPES_AT_ONCE = 1 << 18
_EPSILON = 1e-14  # the bins of a prior span many powers of ten, and lift a band's edges by as many


@dataclass(frozen=True)
class Calls:
    keys: NDArray[np.int64]
    sites: NDArray[np.void]  # angsfs_call_t
    genotypes: NDArray[np.void]  # (sites, samples) of angsfs_genotype_t


# Writes alleles and frequencies into the facts of a block's sites, and says which to call.
FactFiller = Callable[[LikelihoodBlock, NDArray[np.void]], NDArray[np.bool_]]


@dataclass(frozen=True)
class Caller:
    source: Source
    caller: str
    genotype_prior: str
    threshold: float
    spectrum: Spectrum | None
    inbreeding: NDArray[np.float64] | None
    given_snp: bool = False
    variable_share: float | None = None  # eq. 18's p_var
    ts_tv: float = 0.5
    fill_facts: FactFiller | None = None
    estimates: int = 0  # this and the next are of the caller major-minor
    least_frequency: float = 0

    def _least_gain(self) -> float:
        """The odds on a SNP are at most its prior odds times the gain in likelihood."""
        from statistics import NormalDist

        if self.threshold >= 1:
            return -math.inf
        if self.caller == "lrt":
            return NormalDist().inv_cdf(self.threshold / 2) ** 2 / 2 - 0.01
        if self.variable_share is None:
            return -math.inf
        odds = (1 - self.threshold) / self.threshold
        return math.log(odds * (1 - self.variable_share) / self.variable_share) - 0.01

    @functools.cached_property
    def _present(self) -> list[int]:
        return np.flatnonzero(self.source.ploidy).tolist()

    @functools.cached_property
    def _settings(self) -> dict[str, Any]:
        spectrum = self.spectrum or Spectrum(np.ones(sum(self.source.ploidy) + 1))
        options = check_options(epsilon=_EPSILON, ts_tv=self.ts_tv)
        return kernel_settings(options, self.source, self._present, self.inbreeding) | {
            "caller": (*CALLERS, "major-minor").index(self.caller),
            "genotype_prior": (*GENOTYPE_PRIORS, "none").index(self.genotype_prior),
            "threshold": self.threshold,
            "least_gain": self._least_gain(),
            "is_snp": self.given_snp,
            "variable_share": -1 if self.variable_share is None else self.variable_share,
            "priors": np.array([shares_of(spectrum, polarised) for polarised in (True, False)]),
            "estimates": self.estimates,
            "least_frequency": self.least_frequency,
        }

    def _facts(self, block: LikelihoodBlock) -> tuple[NDArray[np.void], NDArray[np.uint8]]:
        """With each site's code."""
        sites = slice(block.start, block.end)
        facts = np.empty(block.end - block.start, native.FACTS)
        facts["ancestral"] = facts["reference"] = facts["alleles"] = UNKNOWN_BASE
        facts["frequency"] = np.nan
        if self.source.alleles != "unknown":
            facts["ancestral" if self.source.polarised else "reference"] = block.anchors[sites]
        if block.references is not None:
            facts["reference"] = block.references[sites]
        if self.source.alleles == "two":
            facts["alleles"] = 0, 1
        is_wanted = self.fill_facts(block, facts) if self.fill_facts else None
        codes = np.where(facts["ancestral"] < UNKNOWN_BASE, facts["ancestral"], facts["reference"])
        if is_wanted is not None:
            codes[~is_wanted] = native.SKIPPED
        return facts, codes

    def call(
        self, block: LikelihoodBlock, control: native.Control
    ) -> tuple[Calls, NDArray[np.uint64]]:
        n_samples, present = len(self.source.samples), self._present
        own = (
            block.likelihoods
            if len(present) == n_samples
            else block.likelihoods.of_samples(present)
        )
        try:
            sites, found, counts = native.call_sites(
                own, block.start, *self._facts(block), self._settings, control
            )
        except native.KernelError as error:
            raise explain(error, self.source, block) from None
        genotypes = found
        if len(present) < n_samples:
            genotypes = np.zeros((len(sites), n_samples), found.dtype)
            genotypes[:, present] = found
        return Calls(block.region.keys(sites["site"]), sites, genotypes), counts

    @contextmanager
    def run(
        self,
        finish: Callable[[Calls, LikelihoodBlock], Result],
        workers: Workers,
        memory: int,
        tally: Tally,
        progress: bool = False,
    ) -> Iterator[Iterator[Result]]:
        """What `finish`, in a worker, makes of each stretch's calls; in order."""

        def call(block: LikelihoodBlock) -> tuple[Result, NDArray[np.uint64], int]:
            calls, counts = self.call(block, workers.control)
            return finish(calls, block), counts, block.end - block.start

        site_counts = np.zeros(native.N_COUNTS, np.uint64)
        with (
            progress_bar(progress, "call", self.source.n_sites, "sites") as advance,
            self.source.blocks(workers, memory, tally) as blocks,
        ):

            def results() -> Iterator[Result]:
                for result, counts, n_visited in workers.map(call, self._pieces(blocks)):
                    site_counts[:] += counts
                    advance(n_visited)
                    yield result
                tally.add(site_counts)

            yield results()

    def _pieces(self, blocks: Iterator[LikelihoodBlock]) -> Iterator[LikelihoodBlock]:
        """Small enough for their text, should every site be called."""
        size = max(_GENOTYPES_AT_ONCE // len(self.source.samples) // native.TILE, 1) * native.TILE
        for block in blocks:
            for start in range(block.start, block.end, size):
                yield replace(block, start=start, end=min(start + size, block.end))
            del block  # before the next region is read
