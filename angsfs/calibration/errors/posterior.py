"""Which mismatches are errors, given the rates and the spectrum."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from angsfs._io.resources import Workers
from angsfs._kernels import native
from angsfs.calibration.errors.evidence import Evidence
from angsfs.calibration.errors.frequencies import STRAY_READ
from angsfs.calibration.errors.rate_fit import BAND_OF_QUALITY
from angsfs.error_model import rates as layout
from angsfs.error_model.rates import Rates

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]

_ROWS_AT_ONCE = 1 << 14
_AS_IN_THE_EVIDENCE = (
    *("classes", "first_sighting", "is_tied", "first_mismatch", "samples", "n_agree"),
    *("depth_classes", "libraries", "places", "changes"),
)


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
    errors: Singles  # for each row: its errors in each band of qualities, and then its damage


def posterior_of(
    evidence: Evidence,
    rates: Rates,
    mixture: NDArray[np.void],
    chances: Floats,
    carriers: Carriers,
    workers: Workers,
) -> Posterior:
    """`chances` has a factor on the weights for each row."""
    samples, shares = np.empty(len(carriers.odds), native.CARRIER), carriers.other_shares
    samples["odds"], samples["inbreeding"] = carriers.odds, carriers.inbreeding
    samples["other_share"], samples["log_shares"] = shares, np.log([1 - shares, shares]).T
    fit = native.ErrorFit(
        mixture=mixture,
        carriers=samples,
        stray_read=STRAY_READ,
        levels=rates.levels()[:, evidence.qualities],
        by_place=rates.by_place,
        by_change=rates.by_change,
        damage=rates.damage_by_place() if rates.damage.any() else None,
        highest_rate=layout.HIGHEST_RATE,
        bands=BAND_OF_QUALITY[evidence.qualities],
        log_chances=np.log(chances),
        qualities=evidence.quality_rows,
        **{name: getattr(evidence, name) for name in _AS_IN_THE_EVIDENCE},
    )
    firsts = range(0, len(chances), _ROWS_AT_ONCE)
    list(workers.map(lambda first: fit.weigh(first, first + _ROWS_AT_ONCE), firsts))
    return Posterior(**fit.results)
