"""Each sample's share of heterozygous sites, from one reading of all."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from angsfs._errors import InputError, OptionError
from angsfs._io.resources import Resources
from angsfs._kernels import native
from angsfs.saf.block import Block
from angsfs.saf.recursion import Recursion, SafModel, Totals
from angsfs.sources.blocks import LikelihoodBlock
from angsfs.sources.consumer import Consumer
from angsfs.sources.provenance import Provenance
from angsfs.sources.scan import scan
from angsfs.sources.source import Source
from angsfs.stats.formulas import Array, Table

_STEPS_PER_HALVING = 256  # of a likelihood; halves, which most sites have, are exact
_BITS = 14
_PSEUDO_COUNT = 1e-6  # keeps the maximum off the bounds, where Newton's method needs no care

Patterns = tuple[NDArray[np.int64], Array]  # distinct triples of likelihoods, and their counts
_Seen = tuple[list[list[Patterns]], Totals]  # some for each sample, and the counts of the sites


@dataclass(frozen=True)
class _PatternCounter(Consumer[LikelihoodBlock, _Seen]):
    recursion: Recursion  # with a group for each sample

    def empty(self) -> _Seen:
        none = np.zeros(0, np.int64), np.zeros(0)
        return [[none] for _ in self.recursion.names], self.recursion.empty().counts

    def consume(self, block: LikelihoodBlock, control: native.Control) -> _Seen:
        computed = self.recursion.consume(block, control)
        return [list(map(_patterns, blocks)) for blocks in computed.blocks], computed.counts

    def add(self, total: _Seen, later: _Seen) -> _Seen:
        for parts, more in zip(total[0], later[0], strict=True):
            parts += more
            if sum(len(codes) for codes, _ in parts[1:]) > len(parts[0][0]):  # so merging is rare
                parts[:] = [_merged(parts)]
        return total[0], total[1] + later[1]


def sample_heterozygosities(source: Source, resources: Resources) -> tuple[Table, Provenance]:
    samples = source.samples
    diploids = np.flatnonzero(np.equal(samples.ploidy, 2)).tolist()
    if not diploids:
        raise InputError(f"{source.name}: no sample is diploid, so none has a heterozygosity")
    if {"min_samples", "min_depth", "max_depth", "excess_het"} & source.scope.filters.keys():
        raise OptionError(
            "heterozygosity takes each sample alone, so only its own depth can filter"
        )
    groups = {f"{samples.label(number)} (sample {number + 1})": [number] for number in diploids}
    recursion = Recursion(source, SafModel(), groups=groups, apart=True)
    ((seen, counts),), reading = scan(source, [_PatternCounter(recursion)], resources, "SAF")
    recursion.check(reading, counts)
    # Without a FASTA each sample chose its own first allele, so their order means nothing.
    is_folded = source.alleles == "unknown"
    totals = [_merged(parts) for parts in seen]
    table: Table = {
        "sample": np.array(samples.names, object)[diploids],
        "sites": np.array([counts.sum() for _, counts in totals], np.int64),
        "heterozygosity": np.array([_middle_share(*total, is_folded) for total in totals]),
    }
    counted = Provenance.of(source.options | reading.options, reading.tally.of_samples())
    del counted.counts["sites"]  # which the table has for each sample
    return table, counted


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
