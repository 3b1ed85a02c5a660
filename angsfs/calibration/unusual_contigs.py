"""Whole contigs of an unusual depth: organelles, the X of a cohort of males, aneuploidies."""

from collections.abc import Collection, Mapping

import numpy as np
from numpy.typing import NDArray

from angsfs.sources.mask.survey import OTHER_CONTIGS

Floats = NDArray[np.float64]

# Of a contig's depth over the usual one. Each lies between 1 and what one copy less or two more
# give, and beyond what the GC content of a whole contig does.
_LOWEST, _HIGHEST = 0.62, 1.7
_LEAST_SHIFT = 0.35  # of one sample's depth on a contig; a copy more or less makes it 0.5
_Z_LIMIT = 7.0  # high, since there are as many chances as contigs times samples
_LEAST_NOISE = 0.03  # of a sample's depth on a contig, however many its reads
_MOST_SHARE = 0.25  # of the sites, that are left out for single samples


def find_unusual(
    sample_bases: Mapping[int, NDArray[np.int64]],
    covered: Floats,
    depths: Floats,
    sex_linked: Collection[int],
    molecule_bases: float,
    is_patchy: bool,
) -> tuple[dict[int, list[int]], Floats]:
    """Returns those contigs, each with the samples that are the cause, or with none if all are;
    and the depth of every contig over the usual one.

    `covered` has the sites of each contig that have reads, and `depths` their typical depth.
    Separate targets differ too much for any but the deepest contigs to stand out.
    """
    autosomal = np.setdiff1d(np.flatnonzero(covered), list(sex_linked))
    if not len(autosomal):
        return {}, np.ones(len(covered))
    order = autosomal[np.argsort(depths[autosomal], kind="stable")]
    middle = order[np.searchsorted(covered[order].cumsum(), covered[order].sum() / 2)]
    ratios = depths / depths[middle]
    judged = np.intersect1d(autosomal, [c for c in sample_bases if c != OTHER_CONTIGS]).astype(int)
    # The ln of a contig's depth varies by chance as its molecules do.
    errors = np.sqrt(molecule_bases / (covered * depths)[judged]) + is_patchy * np.log(2)
    is_off = (ratios[judged] < _LOWEST) | (ratios[judged] > _HIGHEST)
    is_off &= np.abs(np.log(ratios[judged])) > _Z_LIMIT / 2 * errors
    found: dict[int, list[int]] = {contig: [] for contig in judged[is_off].tolist()}
    if len(judged := judged[~is_off]) > 1 and not is_patchy:
        aneuploid = _aneuploid(np.array([sample_bases[c] for c in judged]) / molecule_bases)
        is_off = aneuploid.any(axis=1)
        if covered[judged[is_off]].sum() <= _MOST_SHARE * covered.sum() * 1.01:
            rows = zip(judged[is_off].tolist(), aneuploid[is_off], strict=True)
            found |= {contig: np.flatnonzero(own).tolist() for contig, own in rows}
    return found, ratios


def _aneuploid(molecules: Floats) -> NDArray[np.bool_]:
    """Takes and returns (contigs, samples). Medians keep the odd ones out of what is expected."""
    shares = molecules / np.maximum(molecules.sum(axis=0), 1e-9)
    of_contigs = np.median(shares, axis=1, keepdims=True)
    expected = of_contigs * np.median(molecules / np.maximum(of_contigs, 1e-12), axis=0)
    shifts = molecules / np.maximum(expected, 1e-9) - 1
    scatter = 1.48 * np.median(np.abs(shifts), axis=1, keepdims=True)  # as a standard deviation
    errors = np.maximum(np.sqrt(1 / np.maximum(expected, 1e-9) + _LEAST_NOISE**2), scatter)
    return np.asarray(np.abs(shifts) > np.maximum(_LEAST_SHIFT, _Z_LIMIT * errors))
