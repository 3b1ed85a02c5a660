"""Which mismatches are errors, given the rates and the spectrum."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from angsfs._io.resources import Workers
from angsfs._kernels import native
from angsfs.error_model import rates as layout
from angsfs.error_model.rates import Rates
from angsfs.quality.errors.evidence import HAPLOID_CLASS, Evidence
from angsfs.quality.errors.frequencies import STRAY_READ

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]

_SITES_AT_ONCE = 1 << 14


@dataclass(frozen=True)
class Posterior:
    is_error: Singles  # for each mismatch
    carried: Singles  # for each sighting: of one copy and of two; and the same of a rare allele
    likelihoods: Singles  # for each sighting: of 0, 1 and 2 copies
    components: Singles  # for each site
    counts: Floats  # the sites of each component
    products: Floats  # the sum over sites of the outer product of those
    real_variance: float  # of the number of mismatches that are no errors
    real_covariance: Floats  # of that, with each component's count


def posterior_of(
    evidence: Evidence,
    rates: Rates,
    mixture: NDArray[np.void],
    rare_shares: Floats,
    workers: Workers,
) -> Posterior:
    levels = rates.levels()[:, evidence.qualities]
    damage = rates.damage_by_place() if rates.damage.any() else None

    def chances(own: slice) -> Singles:
        libraries, places, changes = (
            evidence.libraries[own],
            evidence.places[own],
            evidence.changes[own],
        )
        rate = levels.take(libraries * levels.shape[1] + evidence.quality_rows[own])
        rate *= rates.by_change.take(libraries * 12 + changes)
        rate *= rates.by_place.take(cells := libraries * layout.PLACES + places)
        rate = np.clip(rate, 1e-9, layout.HIGHEST_RATE)
        if damage is not None:
            rate += damage.take(cells * 12 + changes)
        return np.asarray(rate, np.float32)

    def of_sites(first: int) -> Posterior:
        sites = slice(first, first + _SITES_AT_ONCE)
        first_allele = evidence.first_allele[first : first + _SITES_AT_ONCE + 1]
        first_sighting = evidence.first_sighting[first_allele[0] : first_allele[-1] + 1]
        first_mismatch = evidence.first_mismatch[first_sighting[0] : first_sighting[-1] + 1]
        rate = chances(slice(first_mismatch[0], first_mismatch[-1]))
        own, n_bases = slice(first_sighting[0], first_sighting[-1]), np.diff(first_mismatch)
        sightings = _sightings(rate, n_bases, evidence.n_agree[own], evidence.depth_classes[own])
        sightings["rare_shares"] = rare_shares.take(evidence.samples[own], axis=0)
        components, carried, variance, covariance = native.mixture_posterior(
            mixture,
            evidence.classes[sites],
            first_allele - first_allele[0],
            first_sighting - first_sighting[0],
            evidence.is_transition[first_allele[0] : first_allele[-1]],
            sightings,
        )
        one, two = (np.repeat(carried[:, copies], n_bases) for copies in (0, 1))
        is_error = np.maximum(1 - two - one / (1 + rate), 0)
        shares = components.astype(np.float64)
        weighted = shares.T * evidence.n_sites[sites]
        return Posterior(
            is_error,
            carried,
            sightings["likelihoods"],
            components,
            weighted.sum(axis=1),
            weighted @ shares,
            variance,
            covariance,
        )

    parts = list(workers.map(of_sites, range(0, len(evidence.n_sites), _SITES_AT_ONCE)))
    columns = {name: [vars(part)[name] for part in parts] for name in vars(parts[0])}
    by_item = ("is_error", "carried", "likelihoods", "components")
    totals: dict[str, Any] = {
        n: np.concatenate(own) if n in by_item else sum(own) for n, own in columns.items()
    }
    return Posterior(**totals)


def _sightings(
    rates: Singles,
    n_bases: NDArray[np.int64],
    n_agree: NDArray[np.uint16],
    classes: NDArray[np.uint8],
) -> NDArray[np.void]:
    """`rates` has each mismatch's chance as an error, and the others an entry for each sighting."""
    owners = np.repeat(np.arange(len(n_bases)), n_bases)

    def sums(values: NDArray[np.floating]) -> Singles:
        return np.bincount(owners, values, len(n_bases)).astype(np.float32)

    as_errors, agree = sums(np.log(rates)), n_agree.astype(np.float32)
    het = (
        sums(np.log1p(rates))
        - as_errors
        - (agree + n_bases.astype(np.float32)) * np.float32(np.log(2))
    )
    het[classes == HAPLOID_CLASS] = -np.inf
    hom = agree * np.float32(np.log(STRAY_READ)) - as_errors
    sightings = np.empty(len(n_bases), native.SIGHTING)
    sightings["log_scale"] = top = np.maximum(np.maximum(het, hom), 0)
    for copies, logs in enumerate((0, het, hom)):
        sightings["likelihoods"][:, copies] = np.exp(np.maximum(logs - top, np.float32(-70)))
    sightings["n_bases"], sightings["depth_class"] = n_bases, classes
    sightings["n_real_if_het"] = sums(1 / (1 + rates))
    return sightings
