"""KING-robust kinship (Manichaikul et al. 2010), R0 and R1 (Waples et al. 2019) of every pair.

A sample's inbreeding compares its heterozygosity with the diversity of its own population.
That diversity is how far the sample differs from the unrelated samples that are nearest to it, so
no population need be named, and structure does not pass for inbreeding.
"""

import functools
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from angsfs._io.resources import Workers
from angsfs.spectrum.fit.mixture import fit_mixture
from angsfs.structure.moments import N_BLOCKS, Array, Moments, error_of_mean
from angsfs.structure.snps import NO_DATA, Codes, likelihoods_by_code

# Each starts at the geometric middle between its kinship and the next one's.
DEGREES = {"duplicate": 0.354, "first degree": 0.177, "second degree": 0.088, "third degree": 0.044}

_WORDS = ("unrelated", "unclear", "parent and child", "siblings", *DEGREES)
_UNRELATED, _UNCLEAR, _PARENT, _SIBLINGS = range(4)

# KING is a ratio of two sums over a pair's table of genotypes.
_KING_ABOVE = np.array([0, 0, -2, 0, 1, 0, -2, 0, 0])
_KING_BELOW = np.array([0, 1, 0, 1, 2, 1, 0, 1, 0])

_FALSE_ALARMS = 0.01  # a cohort, for each kind of finding
_MOST_SITES_REFINED = 3e7  # in all pairs together
_PAIRS_REFINED = 500  # and one more for each sample; among many, chance makes thousands seem close
# Beyond so many, a pair is refined only if it has two thirds of the evidence that a finding needs.
_PAIRS_ALWAYS_REFINED = 100
# As shares of how far most samples differ. Outbred duplicates have 1 and 0.5.
_FEWEST_HETEROZYGOTES, _MOST_DIFFERENCES = 0.15, 0.15
_KING_OF_DOUBTFUL_DUPLICATES = 0.45
_R0_OF_DUPLICATES = 0.03  # or less
_R0_OF_SIBLINGS = 0.05  # or more; a parent and child have 0

_MOST_KINSHIP = 0.088
_FEWEST_NEIGHBOURS, _MOST_NEIGHBOURS, _SAMPLES_PER_NEIGHBOUR = 2, 10, 8


@functools.cache
def errors_to_be_sure(n_tests: int) -> float:
    """Return how many standard errors make a finding, by Student's t, since blocks are few.

    scipy.special has the quantile, but its import would add 0.15 s to every corrected run.
    """
    middles, ends = np.linspace(0.001, 39.999, 20_000), np.linspace(0, 39.998, 20_000)
    tails = np.cumsum((1 + middles[::-1] ** 2 / (N_BLOCKS - 1)) ** (-N_BLOCKS / 2))[::-1]
    chance = _FALSE_ALARMS / max(n_tests, 1)
    return float(np.interp(-np.log(chance), -np.log(tails / tails[0] / 2), ends))


@dataclass(frozen=True)
class Pairs:
    """Each entry is of one pair."""

    first: NDArray[np.intp]
    second: NDArray[np.intp]
    king: Array
    king_se: Array
    r0: Array
    r1: Array
    widening: float  # that `king_se` has had for linkage
    is_identical: NDArray[np.bool_]  # of those that have too few heterozygotes for KING

    @classmethod
    def of(cls, moments: Moments, codes: Codes, workers: Workers) -> Self:
        """The moments give all pairs, and those that may be related are refined."""
        first, second = np.triu_indices(len(moments.is_judged), 1)
        tables = moments.tables(first, second)
        h, differences = moments.h.mean(axis=0), moments.differences(slice(None))[first, second]
        usual = np.median(differences)
        has_king = moments.is_judged[first] & moments.is_judged[second]
        has_king &= h[first] + h[second] > 2 * _FEWEST_HETEROZYGOTES * usual
        tables[~has_king] = np.nan
        is_identical = differences < _MOST_DIFFERENCES * usual
        for at in np.flatnonzero(is_identical):
            one, other = first[at], second[at]
            by_block = (moments.g[:, one] + moments.g[:, other] - moments.gg[:, one, other]) / 2
            margin = errors_to_be_sure(len(first)) * error_of_mean(by_block)
            is_identical[at] = differences[at] + margin < usual / 2
        king, _, _ = _statistics(tables)
        errors = _errors_of_king(moments, first, second, king)
        n_refined = min(int(_MOST_SITES_REFINED // len(codes)), _PAIRS_REFINED + len(h))
        close = np.flatnonzero(king > DEGREES["third degree"])
        close = close[np.argsort(-king[close])]
        is_promising = king[close] > errors_to_be_sure(len(first)) * 2 / 3 * errors[close]
        close = close[is_promising | (np.arange(len(close)) < _PAIRS_ALWAYS_REFINED)][:n_refined]
        refined = workers.map(lambda at: _refined(codes[:, [first[at], second[at]]]), close)
        for at, (table, error) in zip(close, refined, strict=True):
            tables[at], errors[at] = table, error
        king, r0, r1 = _statistics(tables)
        return cls(
            first,
            second,
            king,
            errors * moments.widening,
            r0,
            r1,
            moments.widening,
            is_identical & ~has_king,
        )

    def relationships(self, is_doubtful: NDArray[np.bool_], is_linked: bool) -> NDArray[np.object_]:
        """A sample that `is_doubtful` has false heterozygotes, and so seems related to all. If the
        stretch `is_linked`, strangers share its haplotypes too, and only identity tells."""
        words = np.full(len(self.king), _UNRELATED)
        words[~(self.king + 2 * self.king_se < DEGREES["first degree"])] = _UNCLEAR
        margins = errors_to_be_sure(len(words)) * self.king_se
        is_sure = self.king > margins + 0.01
        for word, least in reversed(DEGREES.items()):
            words[is_sure & (self.king > least)] = _WORDS.index(word)
        words[~is_sure & (self.king > DEGREES["second degree"])] = _UNCLEAR
        is_first = words == _WORDS.index("first degree")
        words[is_first & (self.r0 < _R0_OF_SIBLINGS - 2 * self.king_se)] = _PARENT
        words[is_first & (self.r0 > _R0_OF_SIBLINGS + 2 * self.king_se)] = _SIBLINGS
        has_doubt = is_doubtful[self.first] | is_doubtful[self.second]
        words[(has_doubt | is_linked) & (words != _UNRELATED)] = _UNCLEAR
        # Shared haplotypes and false heterozygotes still leave some opposite homozygotes.
        bars = np.where(has_doubt, _KING_OF_DOUBTFUL_DUPLICATES, DEGREES["duplicate"])
        is_high = self.king > np.maximum(bars, margins / self.widening)
        is_duplicate = (is_high & (self.r0 < _R0_OF_DUPLICATES)) | self.is_identical
        words[is_duplicate] = _WORDS.index("duplicate")
        return np.asarray(np.array(_WORDS, object)[words])


def _statistics(tables: Array) -> tuple[Array, Array, Array]:
    both, opposite = tables[:, 1, 1], tables[:, 0, 2] + tables[:, 2, 0]
    one = tables[:, 1, 0] + tables[:, 1, 2] + tables[:, 0, 1] + tables[:, 2, 1]
    with np.errstate(divide="ignore", invalid="ignore"):
        cells = tables.reshape(-1, 9)
        both = np.where(both > 0, both, np.nan)
        r0, r1 = opposite.clip(0) / both, both / (opposite + one).clip(1e-4)
        return cells @ _KING_ABOVE / (cells @ _KING_BELOW), r0, r1


def _errors_of_king(
    moments: Moments, first: NDArray[np.intp], second: NDArray[np.intp], king: Array
) -> Array:
    squares, kings = np.zeros((2, *moments.gg.shape[1:]), np.float32)
    kings[first, second] = king
    for g, h, gg in zip(moments.g.astype("f4"), moments.h.astype("f4"), moments.gg, strict=True):
        residuals = np.add.outer(h, h)
        residuals *= kings
        residuals += np.add.outer(g - h, g - h)
        residuals -= gg
        squares += np.square(residuals, out=residuals)
    squares = squares[first, second].astype(np.float64)
    h = moments.h.mean(axis=0)
    return np.asarray(np.sqrt(squares / (N_BLOCKS * (N_BLOCKS - 1))) / (h[first] + h[second]))


def _refined(codes: Codes) -> tuple[Array, float]:
    """The most likely table of two samples, from the SNPs where both have data; and the standard
    error of its KING."""
    shared = codes[(codes != NO_DATA).all(axis=1)]
    distinct, kinds, counts = np.unique(
        shared.view(np.uint32).ravel(), return_inverse=True, return_counts=True
    )
    first, second = likelihoods_by_code().T[distinct.view(np.uint16).reshape(-1, 2).T]
    likelihoods = (first[:, :, None] * second[:, None, :]).reshape(-1, 9).astype(np.float64)
    x, information = fit_mixture(likelihoods, counts, np.ones(9), 0.05, 1e-4)
    king = x @ _KING_ABOVE / (x @ _KING_BELOW)
    slopes = x * (_KING_ABOVE - king * _KING_BELOW) / (x @ _KING_BELOW)
    effects = likelihoods @ (x * np.linalg.solve(information, slopes)) / (likelihoods @ x)
    by_block = np.array([own.sum() for own in np.array_split(effects[kinds], N_BLOCKS)])
    return x.reshape(3, 3) / x.sum(), float(N_BLOCKS * error_of_mean(by_block))


class Inbreeding(NamedTuple):
    """NaN for a sample that cannot be judged, or that has only relatives."""

    f: Array
    se: Array
    diversity: Array  # of its population, a SNP


def estimate_inbreeding(moments: Moments) -> Inbreeding:
    # Strangers differ as much as the alleles of the less heterozygous one do. Unlike KING, that
    # holds if the other is contaminated.
    h, n = moments.h.mean(axis=0), len(moments.is_judged)
    is_related = moments.differences(slice(None)) < (1 - _MOST_KINSHIP) * np.minimum.outer(h, h)
    is_barred = (
        is_related | np.eye(n, dtype=bool) | ~moments.is_judged | ~moments.is_judged[:, None]
    )
    count = np.clip(n // _SAMPLES_PER_NEIGHBOUR, _FEWEST_NEIGHBOURS, _MOST_NEIGHBOURS)
    diversity, own = np.empty_like(moments.h), np.arange(n)[:, None]
    halves = slice(0, None, 2), slice(1, None, 2)
    # Chance makes some seem near, so they are chosen on one half and measured on the other.
    for choosing, measuring in (halves, halves[::-1]):
        distances = np.where(is_barred, np.inf, moments.differences(choosing))
        nearest = np.argpartition(distances, count - 1, axis=1)[:, :count]
        g, counts = moments.g[measuring], ~is_barred[own, nearest]
        differences = (g[:, own] + g[:, nearest] - moments.gg[measuring][:, own, nearest]) / 2
        with np.errstate(invalid="ignore"):
            diversity[measuring] = (differences * counts).sum(axis=2) / counts.sum(axis=1)
    expected = diversity.mean(axis=0)
    ratios = h / expected
    scatter = error_of_mean(moments.h - ratios * diversity) / expected
    # Heterozygotes that are missing cause no scatter, yet they may be missing by chance.
    of_missing = (1 - ratios).clip(0) / (expected * moments.n_telling).clip(1)
    errors = moments.widening * np.sqrt(scatter**2 + of_missing)
    # Contamination distorts a sample's own figure, and not that of its neighbours.
    around = np.where(counts, np.nan_to_num(expected[nearest]), 0).sum(axis=1)
    return Inbreeding(1 - ratios, errors, around / counts.sum(axis=1).clip(1))
