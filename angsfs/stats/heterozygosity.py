"""Each sample's share of heterozygous sites, from one reading of all."""

import numpy as np
from numpy.typing import NDArray

from angsfs._errors import InputError, OptionError
from angsfs._io.resources import DEFAULT_MEMORY, Workers, parse_memory
from angsfs.saf.block import Block
from angsfs.saf.compute import Data, source_of
from angsfs.saf.recursion import Recursion, check_options
from angsfs.sources.dataset import Dataset
from angsfs.stats.formulas import Array
from angsfs.stats.rows import Table

_STEPS_PER_HALVING = 256  # of a likelihood; halves, which most sites have, are exact
_BITS = 14
_PSEUDO_COUNT = 1e-6  # keeps the maximum off the bounds, where Newton's method needs no care

Patterns = tuple[NDArray[np.int64], Array]  # distinct triples of likelihoods, and their counts


def heterozygosity(
    data: Data,
    *,
    threads: int | None = None,
    memory: int | str = DEFAULT_MEMORY,
    progress: bool = False,
) -> Table:
    """The columns ``sample``, ``sites`` (with data) and ``heterozygosity``.

    That is the middle bin of the sample's own maximum-likelihood spectrum. Only diploids get a row,
    and if contigs differ in ploidy only the first kind is used. The arguments are as for
    `compute_saf`.
    """
    source = source_of(next(iter(data.by_ploidy().values())) if isinstance(data, Dataset) else data)
    diploids = np.flatnonzero(np.equal(source.ploidy, 2)).tolist()
    if not diploids:
        raise InputError(f"{source.name}: no sample is diploid, so none has a heterozygosity")
    if {"min_samples", "min_depth", "max_depth", "excess_ratio"} & source.site_filters.keys():
        raise OptionError(
            "heterozygosity takes each sample alone, so only its own depth can filter"
        )
    groups = {f"{source.label(number)} (sample {number + 1})": [number] for number in diploids}
    recursion = Recursion(source, groups, check_options(), 0.0, progress, apart=True)
    seen: list[list[Patterns]] = [[] for _ in groups]
    with Workers(threads) as workers, recursion.run(workers, parse_memory(memory) // 2) as results:
        for found in workers.map(lambda blocks: [*map(_patterns, blocks)], results):
            for parts, part in zip(seen, found, strict=True):
                parts.append(part)
                if sum(len(codes) for codes, _ in parts[1:]) > len(parts[0][0]):
                    parts[:] = [_merged(parts)]
    # Without a FASTA each sample chose its own first allele, so their order means nothing.
    is_folded = source.alleles == "unknown"
    totals = [_merged(parts) for parts in seen]
    return {
        "sample": np.array(source.samples, object)[diploids],
        "sites": np.array([counts.sum() for _, counts in totals], np.int64),
        "heterozygosity": np.array([_middle_share(*total, is_folded) for total in totals]),
    }


def _patterns(block: Block) -> Patterns:
    """A sample's sites have few distinct likelihoods, so memory does not grow with the genome."""
    halvings = -np.log2(np.maximum(block.to_dense(), 2.0**-60))
    steps = np.rint(halvings * _STEPS_PER_HALVING).astype(np.int64)
    codes, counts = np.unique(steps @ (1 << _BITS * np.arange(3)), return_counts=True)
    return codes, counts.astype(np.float64)


def _merged(parts: list[Patterns]) -> Patterns:
    codes, where = np.unique(np.concatenate([codes for codes, _ in parts]), return_inverse=True)
    counts = np.concatenate([counts for _, counts in parts])
    return codes, np.asarray(np.bincount(where, counts, len(codes)), np.float64)


def _middle_share(codes: NDArray[np.int64], counts: Array, is_folded: bool) -> float:
    if not len(codes):
        return np.nan
    h = 2.0 ** -((codes[:, None] >> _BITS * np.arange(3) & (1 << _BITS) - 1) / _STEPS_PER_HALVING)
    h = np.vstack([h + h[:, ::-1] if is_folded else h, np.eye(3)])
    counts = np.append(counts, [_PSEUDO_COUNT] * 3)
    x = counts.sum() * np.array([0.98, 0.01, 0.01])
    for _ in range(500):
        posteriors = h * x / (h @ x)[:, None]
        step = np.linalg.solve(posteriors.T * counts @ posteriors, counts @ posteriors - x)
        x *= 1 + step / max(1, -step.min() / 0.5)  # no count may more than halve
        if abs(step[1]) < 1e-9 and abs(step).max() < 1e-3:
            break
    return float(x[1] / x.sum())
