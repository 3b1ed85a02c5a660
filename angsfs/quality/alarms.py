"""Looks at a few of the sites while they are read anyway, and warns of what qc would find."""

import os
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from angsfs._exceptions import name_some, warn
from angsfs._io.resources import Resources
from angsfs._messages import phrase
from angsfs.calibration.errors.diversity import Snapshot
from angsfs.calibration.errors.evidence import STRATA_PER_DOUBLING, Collected, Collector
from angsfs.calibration.errors.joint_fit import JointFit
from angsfs.calibration.errors.measure import fit_errors
from angsfs.calibration.errors.shrinkage import by_group
from angsfs.error_model import rates as layout
from angsfs.genome.regions import POSITION_BITS
from angsfs.sources.blocks import LikelihoodBlock
from angsfs.sources.consumer import Watcher
from angsfs.sources.reads.alignment_source import AlignmentSource

_BASES_PER_BYTE = {"BAM": 1.5, "CRAM": 4.0, "SAM": 0.35}
_SHARE, _LEAST_BASES, _MOST_BASES = 0.01, 2e6, 1e7  # of the sample
_WINDOW_BITS, _CLUSTER_BITS, _SPARSENESS = 8, 14, 8
_FEWEST_BASES = 100_000

_MOST_DIFFERING = 0.1  # of the bases, from the ancestral or reference sequence
_ERRORS = 4.5
_LEAST_EFFECT = 0.08  # on theta_W
_LEAST_BATCH_RATIO = 2.0
_LEAST_DAMAGE_RATIO, _LEAST_DAMAGE = 2.5, 4e-4  # over the opposite changes; and for each C or G
_USUAL_DEPTHS = 0.5, 1.6  # times the median
_LEAST_DEPTH_EFFECT, _DEPTH_ERRORS = 0.15, 2.5

_REMEDY = phrase("; give {qc} auto")


def watched(source: AlignmentSource) -> AlignmentSource:
    files = [sampled.file for sampled in source.sampled_files]
    n_bases = sum(os.path.getsize(file.absolute) * _BASES_PER_BYTE[file.format] for file in files)
    n_bases *= source.n_sites / max(sum(source.contigs.lengths), 1)
    share = np.clip(_SHARE * n_bases, _LEAST_BASES, _MOST_BASES) / max(n_bases, 1)
    return replace(source, watcher=Alarms(source, float(share)))


class Alarms(Collector, Watcher[LikelihoodBlock, Collected]):
    def __init__(self, source: AlignmentSource, share: float) -> None:
        super().__init__(source)
        self._source, self._share = source, share

    def is_used(self, block: LikelihoodBlock) -> NDArray[np.bool_] | None:
        ends = block.region.keys(np.array([block.start, block.end - 1]))
        if ends[0] >> POSITION_BITS == ends[1] >> POSITION_BITS and np.ptp(ends) < 1 << 24:
            first, last = ends >> _WINDOW_BITS
            if not self._is_sampled(np.arange(first, last + 1)).any():
                return None
        return self._is_sampled(block.keys() >> _WINDOW_BITS)

    def _is_sampled(self, windows: NDArray[np.int64]) -> NDArray[np.bool_]:
        """The windows lie in clusters, so that most blocks have none."""
        of_clusters = min(self._share * _SPARSENESS, 1)
        in_cluster = _is_drawn(windows >> _CLUSTER_BITS - _WINDOW_BITS, of_clusters)
        return np.asarray(in_cluster & _is_drawn(windows, self._share / of_clusters))

    def review(self, seen: Collected) -> None:
        source, n_bases = self._source, int(np.sum(seen.sample_bases))
        if n_bases < _FEWEST_BASES:
            return
        if (differing := seen.n_differing / max(seen.n_compared, 1)) > _MOST_DIFFERING:
            self._warn_of_anchor(differing)
        elif not source.errors:
            fit = JointFit(self.evidence(seen))
            self._review_errors(fit_errors(fit, Resources.of(1)), fit)
            if not {"min_depth", "max_depth"} & source.scope.filters.keys():
                self._review_depths(Snapshot.of(fit))

    def _warn_of_anchor(self, differing: float) -> None:
        references = self._source.references
        if not references.ancestral:
            if references.reference:
                warn(
                    f"{references.reference}: {differing:.0%} of the reads' bases differ from it; "
                    "check that they were aligned to this FASTA"
                )
            return
        wrong = differing / (3 - 2 * differing)  # of the SNPs where it has one of the two alleles
        warn(
            f"{references.ancestral}: {differing:.0%} of the reads' bases differ from this "
            f"ancestral sequence, so about {wrong:.0%} of the SNPs get the wrong derived allele, "
            "and others are lost. Check that it is in the coordinates of the reads, or fold the "
            + phrase("spectrum with only a {reference}; {qc} auto does not mend this")
        )

    def _review_errors(self, as_reported: Snapshot, fit: JointFit) -> None:
        rate_fit, samples = fit.rate_fit, self._source.samples
        is_damaged = _is_damaged(fit) & ("no_transitions" not in self._source.scope.filters)
        fitted, reported = (
            own.sum(axis=1) for own in (rate_fit.of_sequencing(), rate_fit.as_reported())
        )
        if is_damaged.any() or "no_transitions" in self._source.scope.filters:
            fitted, reported = (
                np.delete(own, layout.DEAMINATIONS, axis=1) for own in (fitted, reported)
            )
        found, stated = (
            by_group(own.sum(axis=1), rate_fit.groups) + 1 for own in (fitted, reported)
        )
        factors, error = found / stated, fit.shared_errors()[0]
        is_off = np.abs(np.log(factors)) > _ERRORS * np.sqrt(error**2 + 1 / found)
        if not (is_off.any() or is_damaged.any()):
            return
        terms = fit.components.theta_w_terms()
        effect = float(as_reported.likeliest() @ terms) / max(float(fit.weights @ terms), 1e-9)
        outcome = _outcome("theta_W", effect) + ", and singletons are further off" + _REMEDY
        if is_damaged.any():
            names = [samples.label(sample) for sample in np.flatnonzero(is_damaged).tolist()]
            warn(
                f"{name_some(names)}: far more C to T and G to A than the reverse, as in ancient "
                "or museum DNA; " + outcome
            )
        overall = found.sum() / stated.sum()
        is_split = factors.max() > _LEAST_BATCH_RATIO * factors.min()
        if is_damaged.any():  # which may be all that the effect is of
            is_off &= factors > _LEAST_BATCH_RATIO
        if is_off.any() and (is_split or abs(effect - 1) > _LEAST_EFFECT):
            finding = f"errors, with those of mapping, are about {overall:.2g} times those reported"
            if overall < 1:
                finding = f"errors are only about {overall:.2g} times those reported"
            if is_split:
                worst = np.flatnonzero(rate_fit.groups == factors.argmax()).tolist()
                finding = (
                    f"errors are about {factors.max():.2g} times those reported in "
                    f"{name_some([samples.label(sample) for sample in worst])}, and "
                    f"{factors.min():.2g} times in others, so those seem more heterozygous"
                )
            warn(f"the base qualities are off: {finding}; " + outcome)

    def _review_depths(self, snapshot: Snapshot) -> None:
        evidence = snapshot.fit.evidence
        pis = snapshot.posterior.shares @ snapshot.fit.components.pi_terms() * evidence.n_alleles
        n_sites = evidence.n_alleles / 3
        by_stratum = np.bincount(evidence.strata, n_sites).cumsum()
        median = np.searchsorted(by_stratum, by_stratum[-1] / 2)
        low, high = median + STRATA_PER_DOUBLING * np.log2(_USUAL_DEPTHS)
        is_odd = (evidence.strata < low) | (evidence.strata > high)
        usual = pis[~is_odd].sum() / n_sites[~is_odd].sum()
        excess = pis[is_odd].sum() - usual * n_sites[is_odd].sum()
        # Neighbouring sites are not independent, but windows are.
        single = np.flatnonzero(is_odd[: len(evidence.keys)])
        windows = np.unique(evidence.keys[single] >> _WINDOW_BITS, return_inverse=True)[1]
        error = np.linalg.norm(np.bincount(windows, pis[single]))
        effect = excess / max(usual * n_sites.sum(), 1e-9)
        if effect > _LEAST_DEPTH_EFFECT and excess > _DEPTH_ERRORS * error:
            share = n_sites[is_odd].sum() / n_sites.sum()
            warn(
                f"diversity depends on depth: the {share:.0%} of sites that are unusually deep or "
                f"shallow have {1 + effect / share:.2g} times the pi of the rest, as mismapped "
                "reads and paralogs do; " + _outcome("pi", 1 + effect) + _REMEDY
            )


def _is_drawn(numbers: NDArray[np.int64], share: float) -> NDArray[np.bool_]:
    """By multiples of the golden ratio, which spread evenly. A contig's number shifts them."""
    draws = (numbers + (numbers >> 26) * 7919).astype(np.uint32) * np.uint32(0x9E3779B9)
    return np.asarray(draws <= np.uint32(min(share, 1) * (2**32 - 1)))


def _is_damaged(fit: JointFit) -> NDArray[np.bool_]:
    """Without the places of bases, damage shows as two changes that outnumber their opposites."""
    errors, bases = fit.rate_fit.errors.sum(axis=1), fit.rate_fit.exposed().sum(axis=1) + 1
    found, n_bases = (own[:, layout.DEAMINATIONS].sum(axis=1) for own in (errors, bases))
    opposite = (errors[:, layout.OPPOSITES].sum(axis=1) + 1) / bases[:, layout.OPPOSITES].sum(
        axis=1
    )
    expected = opposite * n_bases
    is_clear = np.sqrt(2 * found) - np.sqrt(2 * expected) > _ERRORS + 1
    is_large = (found > _LEAST_DAMAGE_RATIO * expected) & (
        found - expected > _LEAST_DAMAGE * n_bases
    )
    return np.asarray(is_clear & is_large)


def _outcome(name: str, ratio: float) -> str:
    if ratio > 2:
        return f"{name} is " + (
            f"about {ratio:.2g} times too high" if ratio < 50 else "mostly false"
        )
    if ratio < 0.1:
        return f"{name} is far too low"
    return f"{name} is about {abs(ratio - 1):.0%} too {'high' if ratio > 1 else 'low'}"
