"""How often the bootstrap's 95% intervals hold the true expectation of a bin."""

import argparse
import warnings

import numpy as np
import truths
from measure import print_table

import angsfs

INDIVIDUALS, SITES, VARIABLE_SHARE = 10, 50_000, 0.2
TRUTHS = ("neutral", "growth", "bottleneck", "mispolarised", "bump", "spike", "off-centre spike")
FITS = (("smooth", 1), ("smooth", 2), ("smooth", 10), ("ml", 2))


def coverage(name: str, estimator: str, depth: float, seed: int) -> float:
    shares = truths.spectrum(name, INDIVIDUALS, VARIABLE_SHARE)
    data = angsfs.simulate_likelihoods(INDIVIDUALS, SITES, depth=depth, spectrum=shares, seed=seed)
    saf = angsfs.compute_saf(data.likelihoods)
    sfs = angsfs.estimate_sfs(saf, estimator=estimator, bootstrap=100, block_size=250, threads=1)
    lower, upper = sfs.intervals()
    return float(np.mean(((lower <= SITES * shares) & (SITES * shares <= upper))[1:-1]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    n_seeds = parser.parse_args().seeds
    warnings.filterwarnings("ignore", ".*paralogs", angsfs.AngsfsWarning)
    seeds = np.arange(len(TRUTHS) * n_seeds).reshape(len(TRUTHS), -1).tolist()
    table = [
        [np.mean([coverage(name, *fit, seed) for seed in own]) for fit in FITS]
        for name, own in zip(TRUTHS, seeds, strict=True)
    ]
    rows = zip([*TRUTHS, "all"], [*table, np.mean(table, axis=0)], strict=True)
    header = ["truth", *(f"{estimator}, {depth}x" for estimator, depth in FITS)]
    print_table([header, *([name, *(f"{share:.0%}" for share in row)] for name, row in rows)])


if __name__ == "__main__":
    main()
