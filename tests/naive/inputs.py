"""Slow twins of the kernels for ploidy, the samtools model, filters and VCF records."""

import itertools
import math

import numpy as np
import pysam
from scipy.optimize import minimize, minimize_scalar
from scipy.special import logsumexp
from scipy.stats import binom

from naive import GENOTYPES, log_saf, top_one


def chromosome_states(ploidy):
    """Every way to give each chromosome an allele, as each sample's copies out of two."""
    owners = np.repeat(np.arange(len(ploidy)), ploidy)
    for alleles in itertools.product((0, 1), repeat=len(owners)):
        copies = np.bincount(owners, alleles, len(ploidy)).astype(int)
        yield copies, copies * 2 // np.array(ploidy)


def mixed_saf(likelihoods, ploidy):
    """Not scaled. A haploid has the likelihood of a homozygote."""
    m = sum(ploidy)
    h = np.zeros(m + 1)
    for copies, columns in chromosome_states(ploidy):
        ways = math.comb(m, copies.sum())
        h[copies.sum()] += likelihoods[np.arange(len(ploidy)), columns].prod() / ways
    return h


def mixed_posteriors(likelihoods, ploidy, spectrum):
    posteriors, rows = np.zeros(likelihoods.shape), np.arange(len(ploidy))
    for copies, columns in chromosome_states(ploidy):
        prior = spectrum[copies.sum()] / math.comb(sum(ploidy), copies.sum())
        posteriors[rows, copies] += prior * likelihoods[rows, columns].prod()
    return posteriors / posteriors.sum(axis=1, keepdims=True)


def mixed_polynomial_saf(likelihoods, ploidy):
    z = np.ones(1, np.longdouble)
    for (l0, l1, l2), copies in zip(likelihoods, ploidy, strict=True):
        z = np.convolve(z, [l0, 2 * l1, l2] if copies == 2 else [l0, l2])
        z /= z.max()
    h = z / np.array([math.comb(len(z) - 1, j) for j in range(len(z))], np.longdouble)
    return np.array(h / h.max(), float)


def samtools_logs(bases):
    """From (base, quality, MAPQ, is reverse), of at most 255 reads."""
    capped = [(b, max(4, min(q, 20 if m == 255 else m, 63)), r) for b, q, m, r in bases]
    against, seen = dict.fromkeys("ACGT", 0.0), []
    for base, quality, reverse in sorted(capped, key=lambda item: (-item[1], -item[2])):
        c, w = sum(b == base for b, _ in seen), seen.count((base, reverse))
        tails = binom.logpmf(np.arange(c, len(bases) + 1), len(bases), 10 ** (-quality / 10))
        against[base] += (0.97 * 0.83**w + 0.03) * (logsumexp(tails) - logsumexp(tails[1:]))
        seen.append((base, reverse))
    logs = []
    for x, y in GENOTYPES:
        n_x, n_y = (sum(b == allele for b, _ in seen) for allele in (x, y))
        even = math.log(math.comb(n_x + n_y, n_y) / 2 ** (n_x + n_y)) * 0.4343 * math.log(10)
        logs.append(even * (x != y) - sum(against[b] for b in against if b not in (x, y)))
    return np.array(logs) - max(logs)


def triples(logs, a, b):
    return logs[:, [GENOTYPES.index(tuple(sorted(g))) for g in (a + a, a + b, b + b)]]


def best_in_equilibrium(likelihoods):
    """The ln likelihood, and the frequency."""

    def loss(q):
        return -np.log(likelihoods @ [(1 - q) ** 2, 2 * q * (1 - q), q * q] + 1e-300).sum()

    fit = minimize_scalar(loss, bounds=(0, 1), method="bounded", options={"xatol": 1e-10})
    return -fit.fun, fit.x


def excess_ratio(likelihoods):
    """Twice the ln ratio against equilibrium; 0 unless heterozygotes are too many."""

    def loss(shares):
        return len(likelihoods) * shares.sum() - np.log(likelihoods @ shares + 1e-300).sum()

    fit = minimize(loss, np.full(3, 1 / 3), bounds=[(1e-12, 1)] * 3, tol=1e-12)
    q = fit.x[1] / 2 + fit.x[2]
    gain = len(likelihoods) - fit.fun - best_in_equilibrium(likelihoods)[0]
    return 2 * gain * (fit.x[1] > 2 * q * (1 - q))


def major_and_minor(logs):
    pairs = list(itertools.combinations("ACGT", 2))
    scores = [np.log(np.exp(triples(logs, *pair)) @ [0.25, 0.5, 0.25]).sum() for pair in pairs]
    a, b = pairs[int(np.argmax(np.round(scores, 6)))]
    posteriors = np.exp(triples(logs, a, b)) * [0.25, 0.5, 0.25]
    is_reversed = (posteriors @ [0, 0.5, 1] / posteriors.sum(axis=1)).mean() > 0.5
    return (b, a) if is_reversed else (a, b)


def unknown_minor_frequency(logs, major):
    linear = [np.exp(triples(logs, major, minor)) for minor in "ACGT" if minor != major]
    grid = np.linspace(0, 1, 20001)[1:-1]
    priors = np.array([(1 - grid) ** 2, 2 * grid * (1 - grid), grid**2])
    return grid[logsumexp([np.log(own @ priors).sum(axis=0) for own in linear], axis=0).argmax()]


def vcf_safs(path):
    """{(contig, position): h} of the SNP records with PL, counted from REF."""
    found = {}
    with pysam.VariantFile(path) as file:
        for record in file:
            if any(len(allele) > 1 and allele != "<*>" for allele in record.alleles):
                continue
            pl = np.array([sample["PL"] for sample in record.samples.values()], float)
            terms = []
            for number, allele in enumerate(record.alts, 1):
                het = number * (number + 1) // 2
                n_bases = 5 - len(record.alleles) if allele == "<*>" else 1
                logs = pl[:, [0, het, het + number]] * math.log(10) / -10
                terms += [log_saf(logs)] * n_bases
            if "<*>" not in record.alts:  # the other bases do as badly as the worst listed one
                with_ref = [n * (n + 1) // 2 for n in range(len(record.alleles))]
                worst = np.column_stack([pl[:, 0], pl[:, with_ref].max(axis=1), pl.max(axis=1)])
                terms += [log_saf(worst * math.log(10) / -10)] * (4 - len(record.alleles))
            found[record.contig, record.start] = top_one(logsumexp(terms, axis=0))
    return found
