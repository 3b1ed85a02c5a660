"""Fits error rates and the spectrum together, so that the model tells errors from rare alleles.

A lone mismatch may be either. But an allele shows in half the reads of its carrier, and an error
in one, so the samples with several reads of a site settle how many there are of each.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from angsfs._io.resources import Workers
from angsfs.quality.errors.evidence import CLASS_DEPTHS, Evidence
from angsfs.quality.errors.frequencies import Components, bounded_step, lowest_steps, stepped
from angsfs.quality.errors.posterior import Posterior, posterior_of
from angsfs.quality.errors.rate_fit import RateFit
from angsfs.quality.errors.shrinkage import by_group, shrunk

Floats = NDArray[np.float64]

_MOST_STEPS = 40
_LAST_GROUPING_STEP = 5
_LONGEST_STEP = 0.7  # in the ln of a factor
_PRIOR_INFORMATION = 1.0  # on that ln, around the reported qualities
_GAIN_LEFT = 0.1  # in log-likelihood
_GAIN_OF_INBREEDING = 10.0
_HONEST_ERRORS = 3.0  # qualities that are within so many standard errors of the fit are kept
# By class of depth: the chance that one copy, or two, show in a read; and in several.
_SHOWS = np.column_stack([np.append(1 - 0.5**CLASS_DEPTHS, 0), np.ones(len(CLASS_DEPTHS) + 1)])
_SHOWS_TWICE = np.vstack(
    [np.column_stack([1 - (1 + CLASS_DEPTHS) * 0.5**CLASS_DEPTHS, CLASS_DEPTHS > 1]), [0, 0]]
)


@dataclass(frozen=True)
class Step:
    """Newton's, in the sites of each component and in the ln of a factor on all rates."""

    counts: Floats
    log_factor: float
    gain: float


class JointFit:
    """After `run`, `posterior` is that under `counts` and the rates."""

    posterior: Posterior

    def __init__(self, evidence: Evidence, workers: Workers) -> None:
        self.evidence, self._workers = evidence, workers
        self.components = Components(evidence.n_chromosomes)
        self.counts = self.components.neutral(evidence.n_sites.sum())
        self.rate_fit = RateFit(evidence)
        self.transition_share = 0.5
        self.rare_shares = np.ones((len(evidence.ploidy), 2))  # of heterozygotes and homozygotes
        # Rare homozygotes are only allowed where they are clear, since they blur the evidence.
        self._is_free = ~(self.components.is_inbred & self.components.is_rare)
        self.n_steps, self.converged = 0, False

    def observe(self) -> None:
        mixture = self.components.for_kernel(self.counts, self.transition_share)
        rates = self.rate_fit.rates
        self.posterior = posterior_of(
            self.evidence, rates, mixture, self.rare_shares, self._workers
        )
        self.rate_fit.observe(self.posterior.is_error)
        self.n_steps += 1
        fit, is_error = self.rate_fit, self.posterior.is_error
        self._expected = (fit.of_sequencing() + fit.of_damage()).sum(axis=(1, 2)) + 1e-9
        in_doubt = np.bincount(self.evidence.libraries, is_error * (1 - is_error), len(fit.groups))
        # What a library's errors say of its rate, if the spectrum is known.
        self.information = np.maximum(fit.found - in_doubt, 0.1 * self._expected)

    def run(self) -> None:
        """Goes on from the last observation."""
        fit = self.rate_fit
        for n_steps in range(_MOST_STEPS):
            fit.find_damage()
            if n_steps <= _LAST_GROUPING_STEP:
                fit.regroup(self.information)
            step, before = self._newton_step(), self._expected
            self.counts = stepped(self.counts, step.counts, self.posterior.counts)
            self._refit_rates(step.log_factor)
            self._refit_alleles()
            self.observe()
            moved = self.information @ np.log(self._expected / before) ** 2 / len(before)
            is_flawless = fit.found.sum() < 1  # so no rate is low enough
            if n_steps > 1 and (step.gain < _GAIN_LEFT or is_flawless) and moved < _GAIN_LEFT:
                self.converged = True
                return

    def _curvature(self) -> tuple[Floats, Floats]:
        """Minus the Hessian, and the slope."""
        posterior, found, expected = self.posterior, self.rate_fit.found.sum(), self._expected.sum()
        counts = self.counts / self.counts.sum() * self.evidence.n_sites.sum()
        self.counts = counts
        among_counts = posterior.products / np.outer(counts, counts)
        cross = posterior.real_covariance / counts
        own = max(max(expected, found) - posterior.real_variance, 0.02 * expected)
        information = np.block([[among_counts, cross[:, None]], [cross, own + _PRIOR_INFORMATION]])
        log_factor = math.log(expected / max(self.rate_fit.as_reported().sum(), 1e-9))
        slope = np.append(
            posterior.counts / counts - 1, found - expected - _PRIOR_INFORMATION * log_factor
        )
        # Away from the maximum the likelihood need not be concave in the factor.
        explained = cross @ _solve(among_counts, cross)
        information[-1, -1] = max(information[-1, -1], 1.02 * explained + _PRIOR_INFORMATION)
        return information, slope

    def _newton_step(self) -> Step:
        information, slope = self._curvature()
        lowest = np.append(lowest_steps(self.counts), -_LONGEST_STEP)

        def step_with(is_free: NDArray[np.bool_]) -> Step:
            step = bounded_step(information, slope, lowest, np.append(is_free, True))
            gain = float(step @ slope - step @ information @ step / 2)
            step *= _LONGEST_STEP / max(step[-1], _LONGEST_STEP)
            return Step(step[:-1], float(step[-1]), gain)

        step = step_with(self._is_free)
        if not self._is_free.all() and step.gain < _GAIN_OF_INBREEDING:
            freer = step_with(np.ones_like(self._is_free))
            if freer.gain > step.gain + _GAIN_OF_INBREEDING:
                self._is_free[:] = True
                return freer
        return step

    def _refit_rates(self, log_factor: float) -> None:
        """Each library takes its own step of Newton's, and their total moves by the factor."""
        found, expected = self.rate_fit.found, self._expected
        level = (found.sum() + 1e-9) / expected.sum()
        reliability = np.minimum(self.information / np.maximum(found, 1e-9), 1)
        ratios = np.log((found + 0.1) / (expected * level + 0.1))
        boosts = np.clip(
            ratios * (1 / np.maximum(reliability, 0.3) - 1), -_LONGEST_STEP, _LONGEST_STEP
        )
        scales = np.exp(boosts)
        scales *= expected.sum() * math.exp(log_factor) / max(found @ scales, 1e-9)
        self.rate_fit.refit(scales, reliability)

    def _refit_alleles(self) -> None:
        """From alleles that several bases show, which errors hardly touch."""
        evidence, carried = self.evidence, self.posterior.carried
        if not len(carried):
            return
        is_real = np.minimum(
            np.add.reduceat(carried[:, 0] + carried[:, 1], evidence.first_sighting[:-1]), 1
        )
        is_real *= np.diff(evidence.first_mismatch[evidence.first_sighting]) > 1
        n_transitions = is_real[evidence.is_transition > 0].sum(dtype=np.float64)
        self.transition_share = float((n_transitions + 2) / (is_real.sum(dtype=np.float64) + 4))

        # A sample of another population has more rare alleles, which are not its library's errors.
        is_twice = (np.diff(evidence.first_mismatch) > 1) & (evidence.ploidy[evidence.samples] == 2)
        samples, n_samples = evidence.samples[is_twice], len(evidence.ploidy)
        found = [np.bincount(samples, carried[is_twice, 2 + at], n_samples) for at in (0, 1)]
        if not self._is_free.all():  # homozygotes pass for heterozygotes yet
            found = [found[0] + found[1]] * 2
        chances, shown = (evidence.sample_classes @ own + 1e-9 for own in (_SHOWS_TWICE, _SHOWS))
        for at, own in enumerate(np.array(found, np.float64)):
            shares = np.maximum(
                shrunk(own, chances[:, at] * own.sum() / chances[:, at].sum()), 0.02
            )
            self.rare_shares[:, at] = shares / np.average(shares, weights=shown[:, at])

    def shared_errors(self) -> tuple[float, float]:
        """The standard error of the ln of a factor on all rates, and how far that moves the ln of
        theta_W."""
        information = self._curvature()[0]
        is_free = self.counts > 1  # the others are held at their bound
        is_free[1] |= not (is_free & self.components.is_rare)[1:].any()
        free = np.flatnonzero(is_free)
        cross = information[free, -1]
        response = _solve(information[np.ix_(free, free)], cross)
        error = 1 / math.sqrt(max(information[-1, -1] - cross @ response, _PRIOR_INFORMATION))
        terms = self.components.theta_w_terms()
        return error, abs(float(response @ terms[free])) * error / max(
            float(self.counts @ terms), 1e-9
        )

    def n_clear_rare(self) -> float:
        """The carriers of rare alleles in whom several reads show it."""
        is_twice = np.diff(self.evidence.first_mismatch) > 1
        return float(self.posterior.carried[is_twice, 2:].sum(dtype=np.float64))

    def clear_share(self) -> float:
        """The chance that several reads show a heterozygote's allele, if one does."""
        classes = self.evidence.sample_classes.sum(axis=0)
        return float(classes @ _SHOWS_TWICE[:, 0] / (classes @ _SHOWS[:, 0] + 1e-9))

    def keep_honest_qualities(self) -> None:
        """A fit that does not differ from the reported qualities would only add its noise."""
        fit = self.rate_fit
        fitted, reported = (
            by_group(own.sum(axis=(1, 2)), fit.groups) + 1e-9
            for own in (fit.of_sequencing(), fit.as_reported())
        )
        errors = np.sqrt(
            self.shared_errors()[0] ** 2
            + self._own_variances(by_group(self.information, fit.groups))
        )
        is_honest = np.abs(np.log(fitted / reported)) < _HONEST_ERRORS * errors
        scales = np.where(is_honest, reported / fitted, 1)[fit.groups]
        fit.rates.overall = fit.rates.overall * np.where(fit.is_damaged, 1, scales)

    def _own_variances(self, information: Floats) -> Floats:
        return np.asarray(np.maximum(1 / (information + 1) - 1 / (self.information.sum() + 1), 0))

    def library_errors(self) -> Floats:
        """The standard error of the ln of each one's factor, from its own bases."""
        return np.sqrt(self.shared_errors()[0] ** 2 + self._own_variances(self.information))


def _solve(matrix: Floats, vector: Floats) -> Floats:
    scales = np.sqrt(np.maximum(np.diag(matrix), 1e-300))
    scaled = matrix / np.outer(scales, scales) + 1e-6 * np.eye(len(vector))
    return np.asarray(np.linalg.solve(scaled, vector / scales) / scales)
