"""Runs the checks of the samples on a spread sample of the genome, and words what they find."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from angsfs._io.resources import Resources, Workers
from angsfs.calibration.errors.measure import Errors
from angsfs.calibration.mask import Mask, masked_sites
from angsfs.calibration.sampling import spread_windows
from angsfs.quality.report.findings import Row, is_damaged, sample_errors
from angsfs.sources.calibration import Corrections, Doubt
from angsfs.sources.reads.alignment_source import AlignmentSource
from angsfs.sources.source import Source
from angsfs.structure import checks
from angsfs.structure.checks import Checks, ReadErrors, check_samples, held_snps
from angsfs.structure.snps import MIN_MAF, SnpScan

_SNPS_TO_READ, _MOST_BASES = 40_000, 4e9
_COMMON_SNPS_PER_HETEROZYGOTE = 3
_MOST_INBREEDING = 0.99  # at 1, no reads could show a heterozygote


def run_checks(
    source: Source,
    mask: Mask,
    errors: Errors | None,
    resources: Resources,
) -> Checks | str:
    """Estimates kinship, inbreeding and contamination, or returns why the data are too few."""
    n, of_reads = len(source.samples), None
    if not checks.FEWEST_SAMPLES <= n <= checks.MOST_SAMPLES:
        return f"take from {checks.FEWEST_SAMPLES} to {checks.MOST_SAMPLES:,} samples"
    if not source.is_rereadable:
        return "need a file, and not a pipe"
    if errors:
        assert isinstance(source, AlignmentSource)
        table = errors.table
        density = _COMMON_SNPS_PER_HETEROZYGOTE * errors.diversity
        windows = spread_windows(mask, _MOST_BASES, _SNPS_TO_READ / max(float(density), 1e-5))
        source = source.within(windows - mask.sites).recalibrated(table)
        rates, damage = sample_errors(table)
        of_reads = ReadErrors(np.nan_to_num(rates), is_damaged(damage))
    elif (sites := masked_sites([mask])) is not None:
        source = source.corrected(Corrections(None, sites))
    source = replace(source, watcher=None)
    if not (snps := held_snps(SnpScan(source, MIN_MAF, resources, review=False), n)):
        return f"need at least {checks.FEWEST_SNPS} clear SNPs, and so more of the genome"
    with Workers(resources.threads) as workers, threadpool_limits(1):
        return check_samples(snps, source.samples.ploidy, of_reads, workers)


def clear_inbreeding(found: Checks) -> NDArray[np.float64]:
    """Returns the coefficients to apply: each sample's own where it is clear, and otherwise 0."""
    f = np.where(found.flags["inbred"], found.columns["inbreeding"], 0)
    return np.minimum(f, _MOST_INBREEDING)


def pair_rows(found: Checks, names: Sequence[str]) -> list[Row]:
    """Of the related ones, the closest first."""
    pairs = found.pairs
    related = np.flatnonzero(~np.isin(pairs["relationship"], ["unrelated", "unclear"]))
    return [
        {"sample_a": names[pairs["first"][at]], "sample_b": names[pairs["second"][at]]}
        | {title: pairs[title][at : at + 1].tolist()[0] for title in list(pairs)[2:]}
        for at in related[np.argsort(-pairs["king"][related], kind="stable")]
    ]


def doubts_of(found: Checks, names: Sequence[str]) -> list[Doubt]:
    contaminated = np.flatnonzero(found.flags["contaminated"]).tolist()
    doubts = [Doubt([names[sample]], "contaminated") for sample in contaminated]
    return doubts + [
        Doubt([row["sample_a"], row["sample_b"]], row["relationship"])
        for row in pair_rows(found, names)
        if row["relationship"] in checks.CLOSE
    ]


def to_drop(samples: Sequence[Row], pairs: Sequence[Row]) -> list[str]:
    """Of close relatives, the one with most such ties goes first, and then the shallower."""
    depths = {row["sample"]: np.nan_to_num(row["depth"]) for row in samples}
    dropped = {row["sample"] for row in samples if {"contaminated", "low_depth"} & {*row["flags"]}}
    ties = [(r["sample_a"], r["sample_b"]) for r in pairs if r["relationship"] in checks.CLOSE]
    while ties := [tie for tie in ties if dropped.isdisjoint(tie)]:
        counts = Counter(name for tie in ties for name in tie)
        dropped.add(max(counts, key=lambda name: (counts[name], -depths[name])))
    return [name for name in depths if name in dropped]
