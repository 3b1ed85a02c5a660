"""Which of the sites that the caller passed go into the files of an `angsd` line."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from angsfs._kernels import native
from angsfs.angsd import analysis
from angsfs.angsd.flags import Flags
from angsfs.calling import alleles
from angsfs.calling.caller import UNKNOWN_BASE, Calls
from angsfs.sources.source import LikelihoodBlock

Mask = NDArray[np.bool_]

_ERROR_RATE = 1e-3  # that the estimate from counts allows for
_LEAST_INFORMATION = 1e-4  # as for nInd in csrc/call_text_angsd.c


def select(flags: Flags, calls: Calls) -> tuple[Calls, Calls, dict[str, int]]:
    """The sites for the SAF, those for the other files, and how many these lack by reason."""
    dropped: dict[str, int] = {}

    def keep(reason: str, test: Callable[[Flags, Calls], Mask | None], calls: Calls) -> Calls:
        if (kept := test(flags, calls)) is None or kept.all():
            return calls
        dropped[reason] = len(kept) - int(kept.sum())
        return Calls(calls.keys[kept], calls.sites[kept], calls.genotypes[kept])

    calls = keep("unknown_allele", _has_known_bases, calls)
    calls = keep("not_variable", _estimate_from_counts, calls)
    calls = keep("few_samples", _call_genotypes, calls)
    return calls, keep("transition", _is_transversion, calls), dropped


def _has_known_bases(flags: Flags, calls: Calls) -> Mask:
    """A site that lacks the base which its SAF or its major allele needs is in no file."""
    facts, saf = calls.sites["facts"], flags.integer("-doSaf", 0)
    rule = flags.integer("-doMajorMinor", 0)
    kept = np.ones(len(facts), bool)
    if saf in (1, 2) or rule == alleles.BY_ANCESTOR:
        kept &= facts["ancestral"] != UNKNOWN_BASE
    if rule == alleles.BY_REFERENCE:
        kept &= facts["reference"] != UNKNOWN_BASE
    if saf == 2:
        kept &= (calls.sites["alleles"] == facts["ancestral"][:, None]).any(axis=1)
    return kept


def _estimate_from_counts(flags: Flags, calls: Calls) -> Mask | None:
    """-doMaf 8, which -minMaf goes by if there is no other estimate."""
    estimates = analysis.estimates_of(flags)
    if not estimates & analysis.FROM_COUNTS:
        return None
    depths = np.take_along_axis(calls.genotypes["depths"], calls.sites["alleles"][:, None], axis=2)
    totals = depths.sum(axis=2)
    # Each sample's share of minor bases has a weight of total / (total + 1).
    weights = (totals / (totals + 1)).sum(axis=1)
    share = (depths[..., 1] / (totals + 1)).sum(axis=1) / np.where(weights > 0, weights, 1)
    frequency = np.clip((share - _ERROR_RATE) / (1 - 2 * _ERROR_RATE), 0, 1)
    calls.sites["facts"]["frequency"] = frequency
    if estimates != analysis.FROM_COUNTS:
        return None
    return np.asarray(np.minimum(frequency, 1 - frequency) >= analysis.least_frequency(flags))


def _call_genotypes(flags: Flags, calls: Calls) -> Mask | None:
    """Under -doGeno, -minInd counts the called samples, for every file."""
    if not analysis.genotype_columns(flags):
        return None
    least, most = (flags.integer(name, -1, low=-1) for name in ("-geno_minDepth", "-geno_maxDepth"))
    genotypes, depths = calls.genotypes, calls.genotypes["depths"].sum(axis=2)
    if flags.integer("-doPost", 0) == 1:  # which would call a sample from the prior alone
        logs = alleles.triples(calls)
        is_flat = (logs.max(axis=2, keepdims=True) - logs).sum(axis=2) < _LEAST_INFORMATION
        genotypes["posterior"][is_flat] = 1 / 3
    cutoff = max(flags.number("-postCutoff", 0, high=1), 1 / 3 + 1e-6)
    is_called = (genotypes["posterior"].max(axis=2) >= cutoff) & (depths >= least)
    is_called &= (depths <= most) | (most < 0)
    genotypes["ploidy"][~is_called] = 0
    n_called = is_called.sum(axis=1)
    if not flags.integer("-doSaf", 0):  # which has its own count for nInd
        calls.sites["n_with_data"] = n_called
    return np.asarray(n_called >= max(flags.count("-minInd", 1, -1, math.inf), 1))


def _is_transversion(flags: Flags, calls: Calls) -> Mask | None:
    return ~_has_transition(calls) if flags.switch("-rmTrans") else None


def _has_transition(calls: Calls) -> Mask:
    major, minor = calls.sites["alleles"].T
    return np.asarray(major ^ minor == 2)


def saf_codes(flags: Flags, calls: Calls, block: LikelihoodBlock) -> tuple[NDArray[np.uint8], int]:
    """Only the called sites; and but for -doSaf 1, only their two alleles. With the number of
    sites that are left out since those are a transition."""
    mode, sites = flags.integer("-doSaf", 0), calls.sites["site"] - block.start
    major, minor = calls.sites["alleles"].T
    anchors = major if mode == 5 else block.codes()[sites]
    own = anchors if mode == 1 else anchors | 0xF0 ^ 16 << major ^ 16 << minor
    if analysis.omits_transitions(flags):
        # An invariant site's minor allele is arbitrary, so there the recursion tests the reads.
        is_snp = analysis.keeps_only_snps(flags)
        own = np.where(_has_transition(calls), native.SKIPPED if is_snp else anchors, own)
    codes = np.full(block.end - block.start, native.SKIPPED, np.uint8)
    codes[sites] = own
    return codes, int(np.count_nonzero(own == native.SKIPPED))
