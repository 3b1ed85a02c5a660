"""Contigs whose depth divides the samples in two: at 1 and 1/2 of their autosomes', as an X or Z
does, or at 1/2 and 0, as a Y or W does."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from angsfs.sources.mask.survey import OTHER_CONTIGS

Floats = NDArray[np.float64]

_LEAST_NOISE = 0.03  # of a sample's depth on a contig, however many its reads
_ERRORS_TO_FIND, _ERRORS_TO_FOLLOW = 7.0, 4.0
_FEWEST_READS = 20  # that a sample must be expected to have on a contig
_CANDIDATES = 200


@dataclass(frozen=True)
class SexLinkage:
    kinds: dict[int, str]  # "X" or "Y" for each such contig, whichever sex has two kinds
    is_heterogametic: NDArray[np.bool_] | None  # for each sample, if any contig tells


def find_sex_linked(
    sample_bases: Mapping[int, NDArray[np.int64]], covered: Floats, molecule_bases: float
) -> SexLinkage:
    """`covered` has the sites of each contig that have any read. Molecules are counted, since
    their number, and not that of the bases, varies by chance."""
    contigs = [c for c in sorted(sample_bases) if c != OTHER_CONTIGS and covered[c]]
    if not contigs or len(sample_bases) < 2:
        return SexLinkage({}, None)
    contigs.sort(key=lambda contig: -covered[contig])
    molecules = np.array([sample_bases[contig] for contig in contigs]) / molecule_bases
    rest = sample_bases.get(OTHER_CONTIGS, 0 * molecules[0]) / molecule_bases
    sites = covered[contigs]

    # Each contig is first held against all the others, and then against the autosomes alone.
    others = (molecules.sum(axis=0) + rest - molecules) / np.maximum(covered.sum() - sites, 1)[
        :, None
    ]
    found = []
    for at in range(min(len(contigs), _CANDIDATES)):
        expected = others[at] * sites[at]
        is_low = _best_split(molecules[at], expected)
        if kind := _kind(molecules[at], expected, is_low, _ERRORS_TO_FIND):
            found.append((at, kind, is_low if kind == "X" else ~is_low))
    if not found:
        return SexLinkage({}, None)
    # Seen from a large X, an autosome is at 1 and 2, and a large Y's covered sites mislead.
    is_heterogametic = min(found, key=lambda one: one[1])[2]
    is_other = ~np.isin(np.arange(len(contigs)), [at for at, _, _ in found])
    n_other_sites = covered.sum() - sites[~is_other].sum()
    if not n_other_sites:
        return SexLinkage({}, None)
    autosomal = (molecules[is_other].sum(axis=0) + rest) / n_other_sites
    kinds = {}
    for at, contig in enumerate(contigs):
        for kind, is_low in (("X", is_heterogametic), ("Y", ~is_heterogametic)):
            if _kind(molecules[at], autosomal * sites[at], is_low, _ERRORS_TO_FOLLOW) == kind:
                kinds[contig] = kind
    return SexLinkage(kinds, is_heterogametic if kinds else None)


def _best_split(molecules: Floats, expected: Floats) -> NDArray[np.bool_]:
    """The samples under the cut that leaves the least variance in their depths."""
    ratios = molecules / np.maximum(expected, 1e-9)
    order = np.argsort(ratios)
    weights = np.minimum(expected, _LEAST_NOISE**-2)[order] + 1e-9
    below = weights.cumsum()[:-1]
    offsets = (weights * (ratios[order] - np.average(ratios[order], weights=weights))).cumsum()[:-1]
    gains = offsets**2 / np.maximum(below * (weights.sum() - below), 1e-30)
    return np.asarray(ratios <= ratios[order[gains.argmax()]]) if len(gains) else ratios < 0


def _kind(molecules: Floats, expected: Floats, is_low: NDArray[np.bool_], n_errors: float) -> str:
    """Of a contig on which these samples are the shallower ones; empty for an autosome."""
    counts = expected >= _FEWEST_READS
    ratios, is_low = molecules[counts] / expected[counts], is_low[counts]
    if is_low.all() or not is_low.any():
        return ""
    low, high = ratios[is_low].mean(), ratios[~is_low].mean()
    by_chance = high / expected[counts] + (_LEAST_NOISE * high) ** 2
    scatter = np.mean((ratios - np.where(is_low, low, high)) ** 2)
    variances = np.maximum(by_chance, scatter)
    error = np.sqrt(sum(variances[own].mean() / own.sum() for own in (is_low, ~is_low)))
    # Cutting any one bell curve in two leaves halves that are 2.7 of their own errors apart.
    if high - low < max(n_errors * error, 4 * np.sqrt(min(scatter, variances.mean()))):
        return ""
    if 0.38 * high < low < 0.64 * high and 0.6 < high < 1.4:
        return "X"
    return "Y" if low < 0.2 * high and 0.2 < high < 0.8 else ""
