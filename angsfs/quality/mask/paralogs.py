"""Collapsed paralogs: every sample has reads of both copies, so all look heterozygous."""

import numpy as np
from numpy.typing import NDArray

from angsfs._kernels import native
from angsfs.quality.mask import survey as rows
from angsfs.quality.mask.survey import Bins

Floats = NDArray[np.float64]

_FEWEST_MINOR_READS, _LEAST_MINOR_SHARE = 3, 0.08

# Linked SNPs share their genotypes, so a few samples that all happen to be heterozygous repeat one
# piece of evidence at each. Where depth gives no support, only what is beyond this toll counts.
_TOLL = 3.5
_MOST_EVIDENCE = 10.0  # of one site
_WEIGHT_OF_WEAK = 0.5

# For each bin. The first kind of paralog has twice the usual depth, and the second the usual.
_ENTRIES = np.array([3e-4, 2e-5])
_EXIT = 1 / 40
_LEAST_POSTERIOR = 0.15  # a site of a paralog does far more harm than a sound one does good

_PAIRS = [(a, b) for a in range(4) for b in range(a, 4)]  # in the order of the kernels
_HOMOZYGOTES = np.array([_PAIRS.index((a, a)) for a in range(4)])
_HETEROZYGOTES = np.array(
    [[_PAIRS.index((min(a, b), max(a, b))) for b in range(4)] for a in range(4)]
)
_FREQUENCIES = np.linspace(0.05, 0.95, 7)


def candidates(
    bases: NDArray[np.uint32], depths: NDArray[np.uint32]
) -> tuple[NDArray[np.int64], NDArray[np.uint8]]:
    """The sites with two common alleles, and those."""
    most = np.maximum(np.maximum(bases[:, 0], bases[:, 1]), np.maximum(bases[:, 2], bases[:, 3]))
    sites = np.flatnonzero(depths - most >= _FEWEST_MINOR_READS)
    alleles = np.argsort(bases[sites], axis=1, kind="stable")[:, 2:]
    minor = bases[sites, alleles[:, 0]]
    is_common = (minor >= _FEWEST_MINOR_READS) & (minor >= _LEAST_MINOR_SHARE * depths[sites])
    return sites[is_common], np.ascontiguousarray(alleles[is_common], np.uint8)


def of_likelihoods(logs: NDArray[np.float32]) -> tuple[NDArray[np.int64], Floats]:
    """From (sites, diploids, 10): the sites with two common alleles, and the ln likelihood ratio
    that all are heterozygous there, against Hardy-Weinberg at the likeliest frequency."""
    by_base = logs[:, :, _HOMOZYGOTES].sum(axis=1)
    all_het = logs.sum(axis=1)
    all_het[:, _HOMOZYGOTES] = -np.inf
    sites = np.flatnonzero(all_het.max(axis=1) > by_base.max(axis=1) + _TOLL)
    first, second = np.transpose(_PAIRS)[:, all_het[sites].argmax(axis=1)]
    columns = np.column_stack(
        [_HOMOZYGOTES[first], _HETEROZYGOTES[first, second], _HOMOZYGOTES[second]]
    )
    triples = np.take_along_axis(logs[sites], columns[:, None, :], axis=2).astype(np.float64)
    triples -= triples.max(axis=2, keepdims=True)
    q = _FREQUENCIES
    random_mating = np.log(np.exp(triples) @ [(1 - q) ** 2, 2 * q * (1 - q), q**2]).sum(axis=1)
    return sites, triples[:, :, 1].sum(axis=1) - random_mating.max(axis=1)


def scores(evidence: Floats) -> dict[int, Floats]:
    """What each site adds to its bin. Half the variable sites of a paralog are ordinary SNPs."""
    evidence = np.minimum(evidence, _MOST_EVIDENCE + _TOLL)
    return {
        rows.WEAK_EVIDENCE: np.logaddexp(evidence, 0) - np.log(2),
        rows.STRONG_EVIDENCE: np.logaddexp(evidence - _TOLL, 0) - np.log(2),
    }


def suspects(bins: Bins, doubled: Floats) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """The bins in stretches that seem to be collapsed, and of those the ones whose alleles say so
    too. `doubled` is each bin's evidence for twice the usual depth."""
    weak, strong = bins[[rows.WEAK_EVIDENCE, rows.STRONG_EVIDENCE]] * rows.EVIDENCE_UNIT
    evidence = np.column_stack([doubled + _WEIGHT_OF_WEAK * weak, strong])
    gaps = np.diff(bins[rows.NUMBER], prepend=0).astype(np.float64)
    is_suspect = (
        native.paralog_chain(evidence, gaps, _ENTRIES, _EXIT).sum(axis=1) > _LEAST_POSTERIOR
    )
    stretches = np.cumsum((np.diff(is_suspect, prepend=False) != 0) | (gaps > 1 / _EXIT))
    return is_suspect, is_suspect & (np.bincount(stretches, weak)[stretches] > 1)
