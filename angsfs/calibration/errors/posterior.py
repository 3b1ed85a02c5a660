"""Which mismatches are errors, given the rates and the spectrum."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from angsfs._io.resources import Workers
from angsfs._kernels import native
from angsfs.calibration.errors.evidence import HAPLOID_CLASS, Evidence
from angsfs.calibration.errors.frequencies import N_WEIGHTS, STRAY_READ
from angsfs.error_model import rates as layout
from angsfs.error_model.rates import Rates

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]

_ROWS_AT_ONCE = 1 << 14


@dataclass(frozen=True)
class Carriers:
    """What is taken to be known of each sample."""

    odds: Floats  # (samples, 2): of a common and of a rare minor allele, over those of the cohort
    inbreeding: Floats  # 1 for a haploid
    other_shares: Floats  # of its reads where it is heterozygous, those unlike the reference


@dataclass(frozen=True)
class Posterior:
    is_error: Singles  # for each mismatch; damage counts as an error
    is_damage: Singles  # for each mismatch
    carried: Singles  # for each sighting: of one copy, of two, and of a rare allele
    likelihoods: Singles  # for each sighting: of 0, 1 and 2 copies
    shares: Singles  # for each row: of each component that has an allele


def posterior_of(
    evidence: Evidence,
    rates: Rates,
    mixture: NDArray[np.void],
    chances: Floats,
    carriers: Carriers,
    workers: Workers,
) -> Posterior:
    """`chances` has a factor on the weights for each row."""
    levels = rates.levels()[:, evidence.qualities]
    damage = rates.damage_by_place() if rates.damage.any() else None

    def rates_of(own: slice) -> tuple[Singles, Singles]:
        """Returns the chance of these mismatches as errors, and the part of it that is damage."""
        libraries, changes = evidence.libraries[own], evidence.changes[own]
        rate = levels.take(libraries * levels.shape[1] + evidence.quality_rows[own])
        rate *= rates.by_change.take(libraries * 12 + changes)
        rate *= rates.by_place.take(cells := libraries * layout.PLACES + evidence.places[own])
        extra = 0 * rate if damage is None else damage.take(cells * 12 + changes)
        rate = np.clip(rate, 1e-9, layout.HIGHEST_RATE) + extra
        return rate.astype(np.float32), (extra / rate).astype(np.float32)

    def of_rows(first: int) -> Posterior:
        rows = slice(first, first + _ROWS_AT_ONCE)
        first_sighting = evidence.first_sighting[first : first + _ROWS_AT_ONCE + 1]
        own = slice(first_sighting[0], first_sighting[-1])
        rate, damage_share = rates_of(slice(*evidence.first_mismatch[[own.start, own.stop]]))
        sightings, shown_share = _sightings(evidence, own, rate, carriers)
        components, carried = native.mixture_posterior(
            mixture,
            evidence.classes[rows],
            first_sighting - first_sighting[0],
            evidence.is_tied[rows].view(np.uint8),
            np.log(chances[rows]).astype(np.float32),
            sightings,
        )
        one, two = (np.repeat(carried[:, copies], evidence.n_shown[own]) for copies in (0, 1))
        is_error = np.maximum(1 - two - one * shown_share, 0)
        shares = components[:, 1 : N_WEIGHTS + 1] + components[:, N_WEIGHTS + 2 :]
        return Posterior(
            is_error, is_error * damage_share, carried, sightings["likelihoods"][:, :3], shares
        )

    parts = list(workers.map(of_rows, range(0, max(len(chances), 1), _ROWS_AT_ONCE)))
    return Posterior(
        *(np.concatenate([vars(own)[name] for own in parts]) for name in vars(parts[0]))
    )


def _sightings(
    evidence: Evidence, own: slice, rates: Singles, carriers: Carriers
) -> tuple[NDArray[np.void], Singles]:
    """Returns these sightings for the kernel, and the chance that each of their mismatches is no
    error if the sample is heterozygous. `rates` has each one's chance as an error."""
    samples, n_shown, classes = (
        column[own] for column in (evidence.samples, evidence.n_shown, evidence.depth_classes)
    )
    owners = np.repeat(np.arange(len(samples)), n_shown)
    share = carriers.other_shares[samples].astype(np.float32)
    if_mixed = share[owners] + (1 - share[owners]) * rates

    def sums(values: NDArray[np.floating]) -> Singles:
        return np.bincount(owners, values, len(samples)).astype(np.float32)

    # The reference is taken to have the major allele.
    as_errors, agree = sums(np.log(rates)), evidence.n_agree[own].astype(np.float32)
    as_minor = sums(np.log(if_mixed)) + agree * np.log1p(-share) - as_errors
    as_minor[classes == HAPLOID_CLASS] = -np.inf
    as_major = as_minor + (agree - n_shown) * np.log(share / (1 - share))
    hom = agree * np.float32(np.log(STRAY_READ)) - as_errors
    sightings = np.empty(len(samples), native.SIGHTING)
    sightings["log_scale"] = top = np.maximum(np.maximum(as_minor, as_major), hom).clip(0)
    for at, logs in enumerate((0, as_minor, hom, as_major)):
        sightings["likelihoods"][:, at] = np.exp(np.maximum(logs - top, np.float32(-70)))
    sightings["odds"], sightings["depth_class"] = carriers.odds[samples], classes
    sightings["inbreeding"] = carriers.inbreeding[samples]
    return sightings, np.asarray(share[owners] / if_mixed)
