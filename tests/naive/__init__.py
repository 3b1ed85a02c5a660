"""Slow twins of the kernels, written from the formulas and formats with no code in common."""

import gzip
import io
import itertools
import json
import math
import struct
import zipfile
from collections import defaultdict

import numpy as np
import pysam
import zstandard
from scipy.special import gammaln, logsumexp

GENOTYPES = list(itertools.combinations_with_replacement("ACGT", 2))


def observed_bases(path, min_mapq=20, min_baseq=20, overlaps="once"):
    """{(contig, position): [(base, quality), ...]}"""
    molecules = defaultdict(list)
    with pysam.AlignmentFile(path) as file:
        for number, read in enumerate(file):
            if read.flag & 0xF04 or read.mapping_quality < min_mapq:
                continue
            if (read.is_paired and not read.is_proper_pair) or read.query_qualities is None:
                continue
            molecule = read.query_name if overlaps == "once" and read.is_paired else number
            at, position = 0, read.reference_start
            for operation, length in read.cigartuples:
                for step in range(length if "MIDNSHP=X"[operation] in "M=X" else 0):
                    base, quality = read.query_sequence[at + step], read.query_qualities[at + step]
                    if base in "ACGT" and quality >= max(min_baseq, 2):
                        site = read.reference_name, position + step
                        molecules[site, molecule].append((base, quality))
                at += length * ("MIDNSHP=X"[operation] in "MIS=X")
                position += length * ("MIDNSHP=X"[operation] in "MDN=X")
    sites = defaultdict(list)
    for (site, _), bases in molecules.items():
        (base, quality), *others = sorted(bases, key=lambda pair: -pair[1])
        quality -= sum(q for other, q in others if other != base)
        if quality >= max(min_baseq, 2):
            sites[site].append((base, quality))
    return sites


def genotype_logs(bases):
    """Nielsen's eq. 1 for the ten genotypes."""
    logs = np.zeros(10)
    for base, quality in bases:
        error = 10 ** (-quality / 10)
        for g, alleles in enumerate(GENOTYPES):
            logs[g] += math.log(sum(1 - error if a == base else error / 3 for a in alleles) / 2)
    return logs - logs.max()


def enumerated_saf(likelihoods):
    """Han's eq. 1: a sum over every combination of genotypes."""
    n = len(likelihoods)
    h = np.zeros(2 * n + 1)
    for genotypes in itertools.product(range(3), repeat=n):
        terms = (likelihoods[i, g] * math.comb(2, g) for i, g in enumerate(genotypes))
        h[sum(genotypes)] += math.prod(terms) / math.comb(2 * n, sum(genotypes))
    return h / h.max()


def log_saf(logs):
    """The polynomial product, whole and in logarithms, for (..., individuals, 3)."""
    n = logs.shape[-2]
    z = np.full((*logs.shape[:-2], 2 * n + 3), -np.inf)
    z[..., 2] = 0
    for i in range(n):
        end = 2 * i + 5
        l0, l1, l2 = (logs[..., i, g, None] for g in range(3))
        z[..., 2:end] = np.logaddexp(
            np.logaddexp(l0 + z[..., 2:end], l1 + math.log(2) + z[..., 1 : end - 1]),
            l2 + z[..., : end - 2],
        )
    j = np.arange(2 * n + 1)
    return z[..., 2:] - (gammaln(2 * n + 1) - gammaln(j + 1) - gammaln(2 * n - j + 1))


def exact_saf(likelihoods):
    with np.errstate(divide="ignore"):
        return top_one(log_saf(np.log(likelihoods)))


def top_one(logs):
    return np.exp(logs - logs.max(axis=-1, keepdims=True))


def saf_over_pairs(logs, pairs, ts_tv=0.5):
    """From (individuals, 10) ln likelihoods: the weighted sum over (ancestral, derived) pairs."""
    terms = []
    for a, b in pairs:
        columns = [GENOTYPES.index(tuple(sorted(g))) for g in (a + a, a + b, b + b)]
        weight = ts_tv if {a, b} in ({"A", "G"}, {"C", "T"}) else 0.5
        terms.append(math.log(weight) + log_saf(logs[:, columns]))
    return top_one(logsumexp(terms, axis=0))


def log_likelihood(spectrum, h):
    return np.log(h @ (spectrum / spectrum.sum())).sum()


def gradient(spectrum, h):
    return (h / (h @ spectrum)[:, None]).sum(axis=0)


def joint(*parts):
    """Each site's outer product, flat."""
    h = np.ones((len(parts[0]), 1))
    for part in parts:
        h = (h[:, :, None] * part[:, None, :]).reshape(len(h), -1)
    return h


def projected(counts, sizes):
    """The mean over all subsamples, by the hypergeometric law."""
    result = np.zeros([size + 1 for size in sizes])
    for cell, small in itertools.product(np.ndindex(counts.shape), np.ndindex(result.shape)):
        result[small] += counts[cell] * math.prod(
            math.comb(j, k) * math.comb(m - 1 - j, n - k) / math.comb(m - 1, n)
            for j, k, m, n in zip(cell, small, counts.shape, sizes, strict=True)
        )
    return result


def read_angsd(index):
    """{contig: (positions, dense h)}, by the offsets in the index."""

    def at(suffix, offset):
        data = index.with_suffix(suffix).read_bytes()[offset >> 16 :]
        return io.BytesIO(gzip.decompress(data)[offset & 0xFFFF :])

    def unpack(file, layout):
        return struct.unpack(layout, file.read(struct.calcsize(layout)))

    file = io.BytesIO(index.read_bytes())
    banded = file.read(8) == b"safv4\0\0\0"
    n_bins = unpack(file, "<Q")[0] + 1
    contigs = {}
    while size := file.read(8):
        name = file.read(int.from_bytes(size, "little")).decode()
        n_sites, *total, positions_at, values_at = unpack(file, "<QQqq" if banded else "<Qqq")
        positions, values = (
            unpack(at(".pos.gz", positions_at), f"<{n_sites}i"),
            at(".gz", values_at),
        )
        logs, lengths = np.full((n_sites, n_bins), -np.inf), 0
        for row in logs:
            first, length = unpack(values, "<ii") if banded else (0, n_bins)
            row[first : first + length] = unpack(values, f"<{length}f")
            lengths += length
        assert total in ([], [lengths])
        contigs[name] = np.array(positions), np.exp(logs)
    return contigs


def read_safz(path):
    """(index, [(contig, position)], dense h), as docs/formats.md describes the file."""
    sites, rows = [], []
    with zipfile.ZipFile(path) as archive:
        index = json.loads(archive.read("index.json"))
        for block in index["blocks"]:
            data = io.BytesIO(zstandard.decompress(archive.read(block["name"])))

            def numbers(n, width, data=data):
                planes = [data.read(n) for _ in range(width)]
                return [int.from_bytes(bytes(p), "little") for p in zip(*planes, strict=True)]

            keys = itertools.accumulate(numbers(block["sites"], 8))
            firsts, lengths = numbers(block["sites"], 4), numbers(block["sites"], 4)
            residuals = (-(z + 1) // 2 if z % 2 else z // 2 for z in numbers(block["values"], 3))
            for key, first, length in zip(keys, firsts, lengths, strict=True):
                codes = []
                for residual in itertools.islice(residuals, length):
                    guess = 2 * codes[-1] - codes[-2] if len(codes) > 1 else sum(codes)
                    codes.append(guess + residual)
                row = np.zeros(index["chromosomes"] + 1)
                row[first : first + length] = np.exp(-np.array(codes) / 2048)
                sites.append((index["contigs"][key >> 40], key % 2**40))
                rows.append(row)
    return index, sites, np.array(rows)


def genotype_priors(q, inbreeding):
    """Nielsen's eq. 17, as (individuals, 3)."""
    f = np.maximum(inbreeding, -(1 - 1e-6) * min(q / (1 - q), (1 - q) / q))[:, None]
    priors = [(1 - q) ** 2, 2 * q * (1 - q), q**2] + f * q * (1 - q) * np.array([1, -2, 1])
    return np.where((f == 1) & (np.arange(3) == 1), 0, priors)


def best_frequency(likelihoods, inbreeding):
    """By a search on ever finer grids. Returns it with its ln likelihood."""
    low, high = 1e-12, 1 - 1e-12
    for _ in range(9):
        grid = np.linspace(low, high, 21)
        logs = [
            np.log((genotype_priors(q, inbreeding) * likelihoods).sum(axis=1)).sum() for q in grid
        ]
        best = int(np.argmax(logs))
        low, high = grid[max(best - 1, 0)], grid[min(best + 1, 20)]
    return grid[best], logs[best]


def polynomial(triples):
    product = np.ones(1)
    for triple in triples:
        product = np.convolve(product, triple)
    return product


def strata(m):
    """As docs/calling.md defines them: (which counts, their frequency)."""
    edges, edge = [], 3
    while edge <= m / 2:
        edges += [edge, m + 1 - edge]
        edge += max(2, int(2 * math.sqrt(edge * (m - edge) / m)))
    labels = np.digitize(np.arange(m + 1), sorted(edges))
    for label in set(labels):
        least = min(2, m / 2)
        yield labels == label, np.clip(np.flatnonzero(labels == label).mean(), least, m - least) / m


def enumerated_joint(likelihoods, priors, weights):
    """A combination of genotypes has the product of their priors, times weights[their sum]."""
    posteriors = np.zeros(likelihoods.shape)
    rows = np.arange(len(likelihoods))
    for genotypes in itertools.product(range(3), repeat=len(rows)):
        joint = (likelihoods * priors)[rows, genotypes].prod() * weights[sum(genotypes)]
        posteriors[rows, genotypes] += joint
    return posteriors


def left_out_posteriors(likelihoods, spectrum, individual):
    """Nielsen's eq. 13: the recursion again, without the individual."""
    m = 2 * len(likelihoods)
    h, r = exact_saf(np.delete(likelihoods, individual, axis=0)), np.arange(m + 1)
    ways = [(m - r) * (m - r - 1), 2 * r * (m - r), r * (r - 1)]
    joint = likelihoods[individual] * [(spectrum * ways[g])[g : m - 1 + g] @ h for g in range(3)]
    return joint / joint.sum()


def neutrality_test(counts, first, second):
    """Achaz's (2009) general test between two estimators of theta, each given by its weights on
    j counts[j], with Fu's (1995) covariances of the spectrum."""
    n = len(counts) - 1
    harmonic = np.append([0, 0], np.cumsum(1 / np.arange(1, n + 1)))  # [k] sums to k - 1
    k = np.arange(n + 2)
    with np.errstate(divide="ignore", invalid="ignore"):
        beta = 2 * n * (harmonic[n + 1] - harmonic) / ((n - k + 1) * (n - k)) - 2 / (n - k)
        j, i = np.sort(np.indices((n - 1, n - 1)) + 1, axis=0)
        tail = (harmonic[n] - harmonic[i]) / (n - i)
        sigma = np.select(
            [(i == j) & (2 * i < n), (i == j) & (2 * i == n), i == j, i + j < n, i + j == n],
            [
                beta[i + 1],
                2 * tail - 1 / i**2,
                beta[i] - 1 / i**2,
                (beta[i + 1] - beta[i]) / 2,
                tail
                + (harmonic[n] - harmonic[j]) / (n - j)
                - (beta[i] + beta[j + 1]) / 2
                - 1 / (i * j),
            ],
            (beta[j] - beta[j + 1]) / 2 - 1 / (i * j),
        )
    sizes = np.arange(1, n)
    contrast = (first / first.sum() - second / second.sum()) * sizes
    s, a, b = counts[1:-1].sum(), harmonic[n], np.sum(1 / sizes**2)
    variance = (contrast**2 / sizes).sum() * s / a + contrast @ sigma @ contrast * s * (s - 1) / (
        a * a + b
    )
    return contrast @ counts[1:-1] / math.sqrt(variance)


def fu_li_f(counts):
    """With the variance that Fu and Li published, which is not quite that of `neutrality_test`."""
    n, eta = len(counts) - 1, counts[1:-1].sum()
    a, a_next = (sum(1 / k for k in range(1, end)) for end in (n, n + 1))
    b = sum(1 / k**2 for k in range(1, n))
    pi = sum(counts[j] * j * (n - j) for j in range(n)) / math.comb(n, 2)
    c = 2 * (n * a - 2 * (n - 1)) / ((n - 1) * (n - 2))
    v = (c + 2 * (n * n + n + 3) / (9 * n * (n - 1)) - 2 / (n - 1)) / (a * a + b)
    u = 1 + (n + 1) / (3 * (n - 1)) - 4 * (n + 1) / (n - 1) ** 2 * (a_next - 2 * n / (n + 1))
    return (pi - counts[1]) / math.sqrt((u / a - v) * eta + v * eta**2)
