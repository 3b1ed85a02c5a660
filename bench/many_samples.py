"""The cost of qc's checks of 1,000 samples at 2x, once their 100,000 SNPs have been read."""

import resource
import time

import cohorts
import numpy as np
from measure import print_table
from threadpoolctl import threadpool_limits

from angsfs._io.resources import Workers
from angsfs.quality.report.sample_files import pairs_text
from angsfs.structure.checks import ReadErrors, check_samples
from angsfs.structure.snps import Snps, coded

N_SAMPLES, N_SNPS, AT_ONCE, ERROR = 1000, 100_000, 1000, 0.005


def some_snps(first: int, rng: np.random.Generator) -> Snps:
    """Of four populations. The first two samples are one individual."""
    frequencies = np.repeat(cohorts.frequencies(4, 0.05, AT_ONCE, rng), N_SAMPLES // 4, axis=0).T
    genotypes = rng.binomial(2, frequencies)
    genotypes[:, 1] = genotypes[:, 0]
    shows = np.array([ERROR / 3, 0.5, 1 - ERROR / 3])
    a, b = (rng.poisson(2 * shows[g]).clip(max=15) for g in (2 - genotypes, genotypes))
    counts = np.indices((16, 16))[..., None]
    codes = coded(shows[::-1] ** counts[0] * shows ** counts[1])[a, b]
    q, keys = genotypes.mean(axis=1).clip(0.1, 1.9) / 2, np.arange(first, first + AT_ONCE)
    return Snps(keys, q, keys < 0, codes, (16 * a + b).astype(np.uint8))


def main() -> None:
    rng = np.random.default_rng(1)
    snps = Snps.joined([some_snps(first, rng) for first in range(0, N_SNPS, AT_ONCE)])
    errors = ReadErrors(np.full(N_SAMPLES, ERROR), np.zeros(N_SAMPLES, bool))
    started = time.perf_counter()
    with Workers(2) as workers, threadpool_limits(1):
        found = check_samples(snps, [2] * N_SAMPLES, errors, workers)
    pairs_text(found, list(map(str, range(N_SAMPLES))))
    seconds = time.perf_counter() - started
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10
    flagged = np.flatnonzero(np.any(list(found.flags.values()), axis=0))
    print_table(
        [["seconds", "peak MB", "flagged"], [f"{seconds:.0f}", f"{peak:.0f}", str(flagged)]]
    )


if __name__ == "__main__":
    main()
