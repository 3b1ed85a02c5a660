"""Slow twins of the kernels of qc, written as their formulas."""

import itertools
import math
import re
from collections import Counter, namedtuple
from fractions import Fraction

import numpy as np

Component = namedtuple("Component", "weight frequency has_heterozygotes is_rare is_major")
# `errors` has the chance of each of its reads of the allele as an error.
Carrier = namedtuple("Carrier", "errors n_other_reads ploidy odds inbreeding other_share")

STRAY_READ = 1e-3


def steps_of(line):
    """List the (contig, position, operation) of each step of a read's CIGAR."""
    _, _, contig, position, _, cigar, *_ = line.split("\t")
    steps, at = [], int(position) - 1
    for op in "".join(op * int(n) for n, op in re.findall(r"(\d+)([MIDN])", cigar)):
        steps.append((contig, at, op))
        at += op != "I"
    return steps


def coverage(lines):
    return Counter((contig, at) for line in lines for contig, at, op in steps_of(line) if op == "M")


def tracks(lines, min_mapq):
    """Count at each (contig, position) the reads, those of a low MAPQ, and the indels."""
    reads, ambiguous, indels = Counter(), Counter(), Counter()
    for line in lines:
        _, flag, _, _, mapq, *_ = line.split("\t")
        if int(flag) & (4 | 256 | 512 | 1024 | 2048) or int(flag) & 3 == 1:
            continue
        steps = steps_of(line)
        sites = [(contig, at) for contig, at, op in steps if op in "MD"]
        reads.update(sites)
        if int(mapq) < min_mapq:
            ambiguous.update(sites)
            continue
        for op, run in itertools.groupby(steps, lambda step: step[2]):
            if op in "ID":
                (contig, first, _), *_ = run = list(run)
                beside = range(first - 1, run[-1][1] + (op == "D") + 1)
                indels.update((contig, at) for at in beside if sites[0][1] <= at <= sites[-1][1])
    return reads, ambiguous, indels


def ranked(counts, favoured):
    """Order the four bases by their reads. Of equals the favoured is first, and then the lowest."""
    return sorted(range(4), key=lambda base: (-counts[base], base != favoured, base))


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


def strand_evidence(reads, odds):
    """Compare Fisher's noncentral hypergeometric distribution with the central one, exactly."""
    (a, b), (c, d) = reads

    def chance(odds):
        ways = [
            math.comb(a + c, x) * math.comb(b + d, c + d - x) * odds**x for x in range(c + d + 1)
        ]
        return ways[c] / sum(ways)

    ratio = (chance(Fraction(odds)) + chance(1 / Fraction(odds))) / 2 / chance(Fraction(1))
    return math.log(ratio.numerator) - math.log(ratio.denominator)


def fault_chain(evidence, gaps, entry, exit):
    """Add up every path, and return each step's posterior of a fault."""
    usual, posterior = np.array([exit, entry]) / (entry + exit), np.zeros((len(gaps), 2))
    for path in itertools.product(range(2), repeat=len(gaps)):
        chance = 1.0
        for step, state in enumerate(path):
            kept = math.exp(-gaps[step] * (entry + exit)) if step else 0
            chance *= kept * (state == path[step - 1]) + (1 - kept) * usual[state]
            chance *= math.exp(evidence[step] * state)
        posterior[range(len(gaps)), path] += chance
    return posterior[:, 1] / posterior.sum(axis=1)


def genotype_priors(component, inbreeding, odds=1):
    """Return P(0, 1, 2 copies), where `odds` multiplies those of the minor allele."""
    minor = component.frequency
    minor = minor * odds / (minor * odds + 1 - minor)
    q, f = 1 - minor if component.is_major else minor, inbreeding
    f = f if component.has_heterozygotes else 1
    outbred, inbred = np.array([(1 - q) ** 2, 2 * q * (1 - q), q * q]), np.array([1 - q, 0, q])
    return (1 - f) * outbred + f * inbred


def chance_unseen(component, classes, inbreeding, other_share):
    """Return the chance that no read shows an allele. `classes` counts the diploids with 1 to 6
    reads, those with more, who are taken to have 9, and the haploids."""
    hidden = np.array([1, other_share if component.is_major else 1 - other_share, STRAY_READ])
    chances = [genotype_priors(component, inbreeding) @ hidden**n for n in (1, 2, 3, 4, 5, 6, 9)]
    chances.append(genotype_priors(component, 1) @ hidden)
    return math.prod(chance**n for chance, n in zip(chances, classes, strict=True))


def _likelihood(carrier, copies, is_major):
    """Return that of a sample's reads, over that with no copy of the allele."""
    share, n_shown = carrier.other_share, len(carrier.errors)
    if copies != 1:
        return STRAY_READ**carrier.n_other_reads / math.prod(carrier.errors) if copies else 1
    mixed = math.prod((share + (1 - share) * error) / error for error in carrier.errors)
    if is_major:  # the reference has the major allele, so the two shares change places
        return mixed * ((1 - share) / share) ** n_shown * share**carrier.n_other_reads
    return mixed * (1 - share) ** carrier.n_other_reads


def allele_posterior(components, carriers):
    """Add up every set of genotypes of the samples that show an allele. A component's weight
    includes the chance that the others do not show it, and having no allele has the weight 1.

    Returns the posterior of each component; each carrier's of 1 copy, of 2, and of a rare allele;
    and that of each read of the allele being an error.
    """
    by_component, carried = np.zeros(len(components)), np.zeros((len(carriers), 3))
    for k, component in enumerate(components):
        priors = [
            genotype_priors(
                component, own.inbreeding if own.ploidy == 2 else 1, own.odds[component.is_rare]
            )
            for own in carriers
        ]
        for genotypes in itertools.product(range(3), repeat=len(carriers)):
            chance = component.weight * math.prod(
                prior[g] * _likelihood(own, g, component.is_major)
                for own, prior, g in zip(carriers, priors, genotypes, strict=True)
            )
            by_component[k] += chance
            for row, g in zip(carried, genotypes, strict=True):
                row += chance * np.array([g == 1, g == 2, g > 0 and component.is_rare])
    total = 1 + by_component.sum()
    errors = [
        1 - two - one * own.other_share / (own.other_share + (1 - own.other_share) * error)
        for own, (one, two, _) in zip(carriers, carried / total, strict=True)
        for error in own.errors
    ]
    return by_component / total, carried / total, errors
