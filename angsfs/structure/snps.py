"""The common SNPs of a source, with two bytes for each sample's likelihoods."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from angsfs._io.resources import Resources
from angsfs._messages import phrase
from angsfs.calling.caller import Caller
from angsfs.calling.calling import Called, CalledBlock, Calling
from angsfs.genome.draws import draw_below
from angsfs.genome.regions import POSITION_MASK, Keys
from angsfs.sources.consumer import Each
from angsfs.sources.provenance import Provenance
from angsfs.sources.scan import scanning
from angsfs.sources.source import Source
from angsfs.sources.tally import Counts, Tally

Codes = NDArray[np.uint16]
Floats = NDArray[np.float32]

MIN_MAF = 0.05
MOST_READS = 15  # of a sample at a site that are counted; more are thinned

_P_VALUE = 1e-6
_LEAST_SHARE_OF_MAF = 0.2  # that an allele's reads have, however unequal the samples' depths are
_STEPS = 254  # even, so that the likelihoods of one read, or of none, are coded exactly


def coded(likelihoods: Floats) -> Codes:
    """Of triples on any scale: the heterozygote's share, and how the homozygotes divide theirs."""
    first, middle, last = np.moveaxis(likelihoods, -1, 0)
    angles = np.arctan2(np.sqrt([2 * middle, last]), np.sqrt([first + last, first]))
    high, low = np.rint(angles * (_STEPS * 2 / np.pi)).astype(np.uint16)
    return np.asarray(high << 8 | low)


@functools.cache
def likelihoods_by_code() -> Floats:
    """As (3, codes)."""
    steps = np.array(np.divmod(np.arange(1 << 16), 256))
    middle, last = np.sin(steps * (np.pi / 2 / _STEPS)) ** 2
    triples = np.array([(1 - middle) * (1 - last), middle / 2, (1 - middle) * last])
    return np.asarray(np.maximum(triples, 1e-7), np.float32)


NO_DATA = int(coded(np.ones(3, np.float32)))


@dataclass(frozen=True)
class Snps:
    """Genotypes count the site's second allele."""

    keys: Keys
    frequencies: NDArray[np.float64]
    is_transition: NDArray[np.bool_]
    codes: Codes  # (sites, samples)
    reads: NDArray[np.uint8]  # the same: 16 x those of the first allele + those of the second

    def __len__(self) -> int:
        return len(self.keys)

    def take(self, sites: NDArray[np.bool_] | NDArray[np.intp] | slice) -> Self:
        return type(self)(*(getattr(self, own.name)[sites] for own in fields(self)))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate([getattr(p, own.name) for p in parts]) for own in fields(cls)))


def _common_snps(min_maf: float, called: CalledBlock) -> Snps:
    frequencies = called.calls.sites["frequency"]
    calls = called.calls.take(np.minimum(frequencies, 1 - frequencies) >= max(min_maf, 1e-6))
    logs, alleles = calls.triples(), calls.sites["alleles"]
    first, middle, last = np.moveaxis(logs, 2, 0)
    likelihoods = np.exp(logs - np.maximum(np.maximum(first, middle), last)[:, :, None])
    reads = calls.depths()
    return Snps(
        calls.keys,
        calls.sites["frequency"].astype(np.float64),
        alleles[:, 0] ^ alleles[:, 1] == 2,
        coded(likelihoods),
        _thinned(reads[..., 0], reads[..., 1], calls.keys),
    )


def _thinned(
    first: NDArray[np.uint32], second: NDArray[np.uint32], keys: Keys
) -> NDArray[np.uint8]:
    sites, samples = np.nonzero(first + second > MOST_READS)
    n_all, n_first = (first + second)[sites, samples], first[sites, samples]
    n_kept = np.zeros_like(n_first)  # of the first allele
    for turn in range(MOST_READS if len(sites) else 0):
        n_kept += draw_below(n_all - turn, keys[sites], samples, turn) < n_first - n_kept
    first[sites, samples], second[sites, samples] = n_kept, MOST_READS - n_kept
    return (16 * first + second).astype(np.uint8)


class SnpScan:
    """Gives the SNPs in order, some at a time. After that it has the `counts`."""

    counts: Counts

    def __init__(
        self, source: Source, min_maf: float, resources: Resources, is_for_checks: bool = False
    ) -> None:
        """For the checks of samples it warns of nothing, and its counts lack the sites whose reads
        plainly have no common SNP."""
        self._source, self._min_maf = source, min_maf
        self._resources, self._is_for_checks = resources, is_for_checks

    def __iter__(self) -> Iterator[Snps]:
        source, total, n_common = self._source, Called(), 0
        source.warn_of_weak_tests(source.name, range(len(source.samples)), None)
        caller = Caller(source, "lrt", "none", _P_VALUE, None, None)
        if self._is_for_checks and source.has_base_counts:
            caller = replace(caller, least_second_share=_LEAST_SHARE_OF_MAF * self._min_maf)
        calling = Calling(caller, [Each(functools.partial(_common_snps, self._min_maf))])
        review = not self._is_for_checks
        with scanning(source, [calling], self._resources, "SNPs", review) as scan:
            for (called,), _ in scan.steps:
                total.add_counts(called)
                n_common += sum(map(len, called.results[0]))
                yield from filter(len, called.results[0])
        self._tally = Tally(scan.reading.tally.of_samples().totals + total.counts)
        self.counts = Provenance.of(source.options, self._tally).counts
        sites = total.site_counts(self.counts["sites"])
        self.counts["sites"] = sites | {"used": n_common, "rare": sites["used"] - n_common}

    def explain_no_snps(self) -> str:
        sites = self.counts["sites"]
        if sites["rare"]:
            return f"all {sites['rare']:,} SNPs are rare; " + phrase("lower {min_maf}")
        if sites["not_variable"]:
            return f"none of {sites['not_variable']:,} sites is a clear SNP; give more genome"
        return "no site is left: " + self._source.explain_no_sites(self._tally)


class Thinning:
    """Keeps each SNP that is at least so far after the last one that it kept."""

    def __init__(self, distance: int) -> None:
        self._distance, self._next = int(distance), 0

    def __call__(self, snps: Snps) -> Snps:
        if self._distance == 1:
            return snps
        kept = []
        while (site := int(np.searchsorted(snps.keys, self._next))) < len(snps):
            kept.append(site)
            key = int(snps.keys[site])
            self._next = min(key + self._distance, (key | POSITION_MASK) + 1)
        return snps.take(np.array(kept, np.intp))
