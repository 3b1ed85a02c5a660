"""From each mismatch's chance of being an error to each library's rates."""

import math

import numpy as np
from numpy.typing import NDArray

from angsfs._kernels import native
from angsfs.calibration.errors import damage
from angsfs.calibration.errors.evidence import Evidence
from angsfs.calibration.errors.shrinkage import Groups, by_group, groups_of, shapes, shrunk
from angsfs.error_model import rates as layout
from angsfs.error_model.rates import Rates

Floats = NDArray[np.float64]

_LEAST_FACTOR = 1e-3

# Qualities in bands, each with about a quarter of the reported errors of the one before.
BAND_OF_QUALITY = np.searchsorted([22, 28, 34], np.arange(native.QUALITIES), side="right")
N_BANDS = 4

# Places in zones of about one rate: at each end the outermost base, the next two and the rest; the
# interior; and each place of possible misalignment.
_ZONE_STARTS = [1, 3, layout.ENDS, layout.ENDS + 1, layout.ENDS + 3, layout.INTERIOR]
_ZONE_STARTS += range(native.CYCLE_PLACES, native.PLACES)
_ZONE_OF_PLACE = np.tile(np.searchsorted(_ZONE_STARTS, range(native.PLACES), side="right"), 2)


def _in_two_steps(
    found: Floats, expected: Floats, zones: NDArray[np.intp], groups: Groups
) -> Floats:
    """Fits a factor for each zone of some kinds, and then for each kind within its zone. Otherwise
    a few odd kinds would free all others to follow their noise."""
    of_zones = shapes(by_group(found.T, zones).T, by_group(expected.T, zones).T, groups)[:, zones]
    return np.asarray(of_zones * shapes(found, expected * of_zones, groups))


class RateFit:
    """Each factor is fitted in turn with the others held, and a later call goes on from there."""

    def __init__(self, evidence: Evidence) -> None:
        self._evidence = evidence
        n_libraries, _, self._n_places, _ = evidence.agreeing.shape
        self.rates = Rates.as_reported(n_libraries)
        self.groups = np.zeros(n_libraries, np.intp)
        self.is_damaged = np.zeros(n_libraries, bool)
        self._n_damaged = 0
        self._reported = layout.REPORTED[evidence.qualities] / 3
        self._bases = evidence.agreeing
        self.errors = np.zeros((n_libraries, self._n_places, 12))  # as last observed
        self._errors_by_quality = np.zeros((n_libraries, len(self._reported), 12))

    def observe(self, is_error: NDArray[np.float32]) -> None:
        evidence, (n_libraries, n_qualities, n_places, _) = self._evidence, self._bases.shape
        libraries, changes = evidence.libraries.astype(np.intp), evidence.changes
        weights = is_error.astype(np.float64)

        def counts(cells: NDArray[np.intp], *shape: int) -> Floats:
            return np.asarray(np.bincount(cells, weights, math.prod(shape)).reshape(shape), float)

        by_quality = libraries * n_qualities + evidence.quality_rows
        self.errors = counts(
            (libraries * n_places + evidence.places) * 12 + changes, n_libraries, n_places, 12
        )
        self._errors_by_quality = counts(by_quality * 12 + changes, n_libraries, n_qualities, 12)
        cells = (by_quality * n_places + evidence.places) * 4 + changes // 3
        self._bases = np.add(counts(cells, *self._bases.shape), evidence.agreeing, dtype=np.float32)

    @property
    def found(self) -> Floats:
        """Each library's errors and damage, as last observed."""
        return np.asarray(self.errors.sum(axis=(1, 2)))

    def _by_place(self, levels: Floats) -> Floats:
        """(libraries, places, changes): the bases that could have it, times their level."""
        flat = self._bases.reshape(*self._bases.shape[:2], -1)
        sums = levels.astype(np.float32)[:, None, :] @ flat
        return np.repeat(sums.reshape(len(flat), -1, 4).astype(np.float64), 3, axis=2)

    def _by_quality(self, factors: Floats) -> Floats:
        """(libraries, qualities): the bases, times factors for each place and change."""
        by_base = factors.reshape(len(factors), -1, 3).sum(axis=2, keepdims=True)
        sums = self._bases.reshape(*self._bases.shape[:2], -1) @ by_base.astype(np.float32)
        return np.asarray(sums[..., 0], np.float64)

    def _levels(self) -> Floats:
        return self.rates.levels()[:, self._evidence.qualities]

    def _shape(self) -> Floats:
        return self.rates.by_place[:, : self._n_places, None] * self.rates.by_change[:, None, :]

    def exposed(self) -> Floats:
        return self._by_place(np.ones(self._bases.shape[:2]))

    def of_sequencing(self) -> Floats:
        """(libraries, places, changes): the errors that the rates lead one to expect."""
        return self._by_place(self._levels()) * self._shape()

    def of_damage(self) -> Floats:
        if not self.rates.damage.any():
            return np.zeros((len(self.groups), self._n_places, 12))
        return self.exposed() * self.rates.damage_by_place()[:, : self._n_places]

    def as_reported(self) -> Floats:
        return self._by_place(np.broadcast_to(self._reported, self._bases.shape[:2]))

    def find_damage(self) -> None:
        if self._evidence.has_places:
            self.is_damaged |= damage.is_damaged(self.errors, self.exposed(), self.as_reported())

    def regroup(self, information: Floats) -> None:
        usable = self._usable()[:, None, :]
        found, reported = (
            (own * usable).sum(axis=(1, 2)) for own in (self.errors, self.as_reported())
        )
        profiles = self._bases.sum(axis=(2, 3), dtype=np.float64)
        self.groups = groups_of(profiles, np.log((found + 1) / (reported + 1)), information)

    def _usable(self) -> Floats:
        """(libraries, changes): 0 for those that damage hides."""
        usable = np.ones((len(self.groups), 12))
        usable[np.ix_(self.is_damaged, layout.DEAMINATIONS)] = 0
        return usable

    def refit(self, scales: Floats, reliability: Floats) -> None:
        """To the observed errors times each library's scale. `reliability` is how much a library's
        total says of its rate, as a share of what it would if no mismatch were in doubt."""
        rates, groups, usable = self.rates, self.groups, self._usable()
        errors = self.errors * scales[:, None, None]
        found, places = errors * usable[:, None, :], slice(self._n_places)

        by_quality = (self._errors_by_quality * usable[:, None, :]).sum(axis=2) * scales[:, None]
        expected = self._by_quality(self._shape() * usable[:, None, :]) * self._reported
        rates.by_quality[:, self._evidence.qualities] = _in_two_steps(
            by_quality, expected, BAND_OF_QUALITY[self._evidence.qualities], groups
        )
        expected = self._by_place(self._levels()) * usable[:, None, :]
        by_place = (expected * rates.by_change[:, None, :]).sum(axis=2)
        rates.by_place[:, places] = _in_two_steps(
            found.sum(axis=2), by_place, _ZONE_OF_PLACE[places], groups
        )
        by_change = (expected * rates.by_place[:, places, None]).sum(axis=1)
        weights = self._weights_of_qualities()
        weighted = self._by_place(self._levels() * weights) * rates.by_place[:, places, None]
        of_changes = (self._errors_by_quality * weights[:, :, None]).sum(axis=1) * scales[:, None]
        rates.by_change = shapes(of_changes * usable, weighted.sum(axis=1) * usable, groups)
        hidden = np.ix_(self.is_damaged, layout.DEAMINATIONS)
        rates.by_change[hidden] = rates.by_change[np.ix_(self.is_damaged, layout.OPPOSITES)]

        totals = found.sum(axis=(1, 2))
        unscaled = (by_change * rates.by_change).sum(axis=1) / rates.overall
        shared = (by_group(totals, groups) + 0.5) / (by_group(unscaled, groups) + 0.5)
        overall = shared[groups] * shrunk(
            totals * reliability, unscaled * shared[groups] * reliability
        )
        drift = (by_group(totals, groups) + 0.5) / (by_group(unscaled * overall, groups) + 0.5)
        rates.overall = np.maximum(overall * drift[groups], _LEAST_FACTOR)

        if self.is_damaged.any():
            parts = errors, self.exposed(), self.of_sequencing()
            own = (part[self.is_damaged][:, :, layout.DEAMINATIONS] for part in parts)
            rates.damage[self.is_damaged] = damage.damage_rates(*own)

    def _weights_of_qualities(self) -> Floats:
        """Weighs down the errors of bases that are poorer than most of their library's. Their kinds
        differ from those of good bases, and only those pass for alleles."""
        bases = self._bases.sum(axis=(2, 3), dtype=np.float64).cumsum(axis=1)
        usual = self._reported[np.argmax(bases >= bases[:, -1:] / 2, axis=1)]
        return np.asarray(np.minimum(usual[:, None] / self._reported, 1))

    def _by_band(self, by_quality: Floats) -> Floats:
        bands = BAND_OF_QUALITY[self._evidence.qualities]
        return np.bincount(bands, by_quality.sum(axis=0), N_BANDS).astype(np.float64)

    def sums(self) -> Floats:
        """Returns the errors that the rates lead one to expect in each band, and the damage."""
        fitted = self._by_quality(self._shape()) * self._levels()
        return np.append(self._by_band(fitted), self.of_damage().sum())

    def reported_sums(self) -> Floats:
        """Returns the errors that the qualities report in each band."""
        return self._by_band(self._bases.sum(axis=(2, 3), dtype=np.float64) * self._reported * 3)

    def by_group_and_band(self) -> Floats:
        """Returns the bases, the reported errors and the fitted ones, each as (groups, bands)."""
        by_band = self.totals()[0] @ np.eye(N_BANDS)[BAND_OF_QUALITY]
        return by_group(by_band, self.groups).transpose(1, 0, 2)

    def move_to(self, errors: Floats) -> None:
        """Scales the rates to these errors of each group and band."""
        scales = (errors + 1e-9) / (self.by_group_and_band()[2] + 1e-9)
        self.rates.by_quality *= scales[self.groups][:, BAND_OF_QUALITY]

    def scale_to(self, sums: Floats) -> None:
        """Scales all libraries alike, to these `sums`. Damage that is new is left as it is."""
        rates, now = self.rates, self.sums()
        level = (sums[:-1].sum() + 1e-9) / (now[:-1].sum() + 1e-9)
        rates.overall = np.maximum(rates.overall * level, _LEAST_FACTOR)
        scales = np.where(now > 0, sums / np.maximum(now, 1e-300), level)[:-1] / level
        seen = self._evidence.qualities
        rates.by_quality[:, seen] *= scales[BAND_OF_QUALITY[seen]]
        if sums[-1] and self._n_damaged == self.is_damaged.sum():
            rates.damage = np.minimum(
                rates.damage * sums[-1] / (now[-1] + 1e-9), layout.HIGHEST_DAMAGE
            )
        self._n_damaged = int(self.is_damaged.sum())

    def totals(self) -> tuple[Floats, Floats]:
        """By quality and by place: each library's bases, and their reported and fitted errors."""
        bases = self._bases.sum(axis=(2, 3), dtype=np.float64)
        by_quality = np.zeros((len(bases), 3, native.QUALITIES))
        fitted = self._by_quality(self._shape()) * self._levels()
        by_quality[:, :, self._evidence.qualities] = np.stack(
            [bases, bases * self._reported * 3, fitted], axis=1
        )
        by_place = self.exposed() / 3, self.as_reported(), self.of_sequencing()
        return by_quality, np.stack([own.sum(axis=2) for own in by_place], axis=1)
