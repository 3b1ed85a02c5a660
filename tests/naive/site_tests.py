"""The tests of a called site, from their definitions."""

import numpy as np
import pysam
from scipy import optimize, stats

PAIRS = [(a, b) for a in range(4) for b in range(a, 4)]


def bases_by_position(path, contig, start, end):
    """Rows of base, reverse, quality, MAPQ and distance from the read's end, as ANGSD filters them
    with both least qualities at 20."""
    found = {}
    with pysam.AlignmentFile(path) as file:
        for read in file.fetch(contig, start, end):
            if read.mapq < 20 or read.flag & 0x604 or (read.is_paired and not read.is_proper_pair):
                continue
            bases, qualities = read.query_sequence, read.query_qualities
            for at, position in read.get_aligned_pairs(matches_only=True):
                if qualities[at] >= 20 and bases[at] in "ACGT":
                    row = "ACGT".index(bases[at]), read.is_reverse, qualities[at], read.mapq
                    found.setdefault(position, []).append((*row, min(at, len(bases) - 1 - at)))
    return found


def rank_sum_z(first, second):
    wins = sum((a > b) + (a == b) / 2 for a in first for b in second)
    n, m = len(first), len(second)
    return -abs(wins - n * m / 2) / np.sqrt(n * m * (n + m + 1) / 12)


def median_test(first, second):
    everything = np.append(first, second)
    cut = min(np.unique(everything), key=lambda x: abs(np.mean(everything <= x) - 0.5).round(9))
    table = [[np.sum(own <= cut), np.sum(own > cut)] for own in (first, second)]
    return stats.fisher_exact(table).pvalue


def most_likely(log_likelihood, n_shares):
    """The maximum over shares that sum to 1."""
    fits = (
        optimize.minimize(
            lambda roots: -log_likelihood(roots**2 / np.sum(roots**2)),
            start,
            options={"gtol": 1e-8},
        )
        for start in 1 + 2 * np.eye(n_shares)
    )
    return -min(fit.fun for fit in fits)


def hardy_weinberg_ratio(likelihoods):
    def of_genotypes(shares):
        return np.log(likelihoods @ shares + 1e-300).sum()

    bound = most_likely(lambda f: of_genotypes([f[0] ** 2, 2 * f[0] * f[1], f[1] ** 2]), 2)
    return max(2 * (most_likely(of_genotypes, 3) - bound), 0)


def other_alleles_p(likelihoods, alleles):
    """Of ten likelihoods a sample."""

    def of_bases(f):
        priors = [f[a] * f[b] * (1 + (a != b)) for a, b in PAIRS]
        return np.log(likelihoods @ priors + 1e-300).sum()

    two = most_likely(lambda f: of_bases(np.bincount(alleles, f, 4)), 2)
    return stats.chi2.sf(2 * (most_likely(of_bases, 4) - two), 2)


def allele_balance_p(depths):
    """Of the two alleles' bases in heterozygotes that show both."""
    variance = 0
    for total in depths.sum(axis=1):
        counts = np.arange(1, total)
        variance += np.average(
            (counts - total / 2) ** 2, weights=stats.binom.pmf(counts, total, 0.5)
        )
    excess = max(abs(depths[:, 1].sum() - depths.sum() / 2) - 0.5, 0)
    return 2 * stats.norm.sf(excess / np.sqrt(variance)) if excess else 1


def pair_means(drawn):
    """Distances and covariance of 0, 1 or -1 for each site and sample."""
    n = drawn.shape[1]
    distances, covariance = np.zeros((2, n, n))
    q = np.array([row[row >= 0].mean() if (row >= 0).any() else 0 for row in drawn])
    for i in range(n):
        for j in range(n):
            both = (drawn[:, i] >= 0) & (drawn[:, j] >= 0)
            distances[i, j] = np.mean(drawn[both, i] != drawn[both, j])
            both &= (q > 0) & (q < 1)
            a, b, own = drawn[both, i], drawn[both, j], q[both]
            covariance[i, j] = np.mean((a - own) * (b - own) / (own * (1 - own)))
    return distances, covariance
