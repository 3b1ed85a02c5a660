"""Slow twins of the kernels of qc, written as their formulas."""

import itertools
import math
import re
from collections import Counter

import numpy as np


def tracks(lines, min_mapq):
    """Three counters of (contig, position): reads, doubtful reads, and reads with an indel."""
    reads, doubtful, indels = Counter(), Counter(), Counter()
    for line in lines:
        _, flag, contig, position, mapq, cigar, mate_contig, mate, *_ = line.split("\t")
        flag, start = int(flag), int(position) - 1
        parts = [(int(n), op) for n, op in re.findall(r"(\d+)(\D)", cigar)]
        if flag & (4 | 256 | 512 | 1024 | 2048):
            continue
        end = start + sum(n for n, op in parts if op in "MD")
        sites = [(contig, at) for at in range(start, end)]
        is_used = int(mapq) >= min_mapq and (flag & 2 or not flag & 1)
        reads.update(sites)
        follows_mate = flag & 128 and mate_contig == "=" and abs(int(mate) - int(position)) < 1000
        if (not is_used and not follows_mate) or any(op == "S" and n >= 10 for n, op in parts):
            doubtful.update(sites)
        at = start
        for n, op in parts:
            after = at + n * (op in "MD")
            if is_used and op in "ID":
                indels.update(
                    (contig, site) for site in range(at - 1, after + 1) if start <= site < end
                )
            at = after
    return reads, doubtful, indels


def paralog_evidence(reads, ploidy, stray=0.005):
    total = sum(a + b for a, b in reads)
    q = sum(b for _, b in reads) / total
    ratio = 1.0
    for (a, b), n in zip(reads, ploidy, strict=True):
        if a + b > 1:
            shares = [stray, 0.5, 1 - stray] if n == 2 else [stray, 1 - stray]
            by_genotype = sum(
                math.comb(n, g) * q**g * (1 - q) ** (n - g) * share**b * (1 - share) ** a
                for g, share in enumerate(shares)
            )
            ratio *= q**b * (1 - q) ** a / by_genotype
    variance = total + sum(
        (a + b) * (a + b - 1) / n for (a, b), n in zip(reads, ploidy, strict=True)
    )
    return math.log(ratio * math.sqrt(total / variance))


def paralog_chain(evidence, gaps, entries, exit):
    """By adding up every path."""
    rates = np.array([exit, *entries])
    usual, posterior = rates / rates.sum(), np.zeros((len(gaps), 3))
    for path in itertools.product(range(3), repeat=len(gaps)):
        chance = 1.0
        for step, state in enumerate(path):
            kept = math.exp(-gaps[step] * rates.sum()) if step else 0
            chance *= kept * (state == path[step - 1]) + (1 - kept) * usual[state]
            chance *= math.exp(evidence[step][state - 1]) if state else 1
        posterior[range(len(gaps)), path] += chance
    return posterior[:, 1:] / posterior.sum(axis=1, keepdims=True)


def site_posterior(samples, components, transition_share, stray=1e-3):
    """Each sample is a list of its bases: None for the reference's, or else (allele, its chance as
    an error), where allele 2 is the transition. A component is (weight, P(0, 1, 2 copies)).

    Returns the posterior of each component, and each mismatch's of being an error.
    """
    mismatches = [
        (d, at) for d, bases in enumerate(samples) for at, base in enumerate(bases) if base
    ]
    by_component, errors = np.zeros(len(components)), np.zeros(len(mismatches))
    for allele, (k, (weight, prior)) in itertools.product((1, 2, 3), enumerate(components)):
        for genotypes in itertools.product(range(3), repeat=len(samples)):
            chance = weight * (transition_share if allele == 2 else (1 - transition_share) / 2)
            shares = {}
            for d, (g, bases) in enumerate(zip(genotypes, samples, strict=True)):
                chance *= prior[g]
                for at, base in enumerate(bases):
                    if base and base[0] == allele:
                        shares[d, at] = (1 - g / 2) * base[1] / ((1 - g / 2) * base[1] + g / 2)
                        chance *= 1 - g / 2 + g / 2 / base[1]
                    elif not base or not any(b and b[0] == allele for b in bases):
                        chance *= (1, 0.5, stray)[g]
            by_component[k] += chance
            errors += [chance * shares.get(place, 1) for place in mismatches]
    return by_component / by_component.sum(), errors / by_component.sum()
