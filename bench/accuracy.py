"""The error of each estimator, and of the realSFS on PATH, on simulations whose truth is known.

Error is the sum of |estimate - truth| over variable bins, as a share of the variable sites.
"""

import argparse
import math
import tempfile
import warnings
from pathlib import Path

import numpy as np
import truths
from measure import measure, print_table

import angsfs

SITES, VARIABLE_SHARE = 200_000, 0.0525
DESIGNS = [(20, 0.5), (10, 1), (50, 1), (10, 2), (20, 2), (50, 2), (20, 5), (20, 10), (20, 20)]
JOINT_DESIGNS = [((8, 10), 0), ((8, 10), 1e-4)]
ESTIMATORS = ("smooth", "ml", "realSFS")


def real_sfs(safs: list[angsfs.Saf], result: Path) -> np.ndarray:
    if not (result.exists() and result.stat().st_size):
        with tempfile.TemporaryDirectory() as scratch:
            paths = [Path(scratch, f"{number}.saf.idx") for number in range(len(safs))]
            for saf, path in zip(safs, paths, strict=True):
                saf.write(path)
            measure("realSFS", *paths, "-P", 1, output=result)
    return np.loadtxt(result)


def deviations(safs: list[angsfs.Saf], truth: np.ndarray, result: Path) -> np.ndarray:
    """Estimate less truth, as (estimators, variable cells)."""
    fits = [angsfs.estimate_sfs(*safs, estimator=name).counts.ravel() for name in ESTIMATORS[:2]]
    return (np.array([*fits, real_sfs(safs, result)]) - truth.ravel())[:, 1:-1]


def simulate(name: str, n: int, depth: float, seed: int) -> tuple[list[angsfs.Saf], np.ndarray]:
    shares = truths.spectrum(name, n, VARIABLE_SHARE)
    # Each case has seeds of its own, so that one unlucky draw does not run through the table.
    seed += 100 * (list(truths.SHAPES).index(name) + 100 * round(n + 1000 * depth))
    data = angsfs.simulate_likelihoods(n, SITES, depth=depth, spectrum=shares, seed=seed)
    return [angsfs.compute_saf(data.likelihoods)], data.truth.counts


def simulate_joint(
    sizes: tuple[int, ...], migration: float, seed: int
) -> tuple[list[angsfs.Saf], np.ndarray]:
    genotypes = truths.split_populations(sizes, migration, SITES // 2, seed)
    truth = np.zeros([2 * n + 1 for n in sizes])
    np.add.at(truth, tuple(part.sum(axis=1) for part in genotypes), 1)
    rng = np.random.default_rng(seed)
    return [angsfs.compute_saf(truths.likelihoods(part, 2, rng)) for part in genotypes], truth


def one_population(seeds: range, cache: Path) -> None:
    header = ["truth", *(f"n={n}, {depth:g}x" for n, depth in DESIGNS)]
    tables = {title: [header] for title in ("error", "over realSFS", "over the better")}
    biases: dict[str, list[np.ndarray]] = {}
    for name in truths.SHAPES:
        for table in tables.values():
            table.append([name])
        for n, depth in DESIGNS:
            j = np.arange(1, 2 * n)
            weights = np.array([np.ones(len(j)), j * (2 * n - j)]).T  # of theta W and pi
            errors = np.zeros(3)
            for seed in seeds:
                safs, truth = simulate(name, n, depth, seed)
                off = deviations(safs, truth, cache / f"{name}-{n}-{depth}-{seed}")
                errors += abs(off).sum(axis=1) / truth[1:-1].sum() / len(seeds)
                if depth <= 2:
                    biases.setdefault(name, []).append(off @ weights / (truth[1:-1] @ weights))
            tables["error"][-1].append(f"{errors[0]:.3f}")
            tables["over realSFS"][-1].append(f"{errors[0] / errors[2]:.2f}")
            tables["over the better"][-1].append(f"{errors[0] / errors[1:].min():.2f}")
    for title, table in tables.items():
        print(f"smooth: {title}")
        print_table(table)
    print("Bias in per cent, with its standard error, at 2x and below")
    rows = [["truth", *(f"{theta}, {e}" for theta in ("theta W", "pi") for e in ESTIMATORS)]]
    for name, runs in biases.items():
        means, errors = np.mean(runs, axis=0).T, np.std(runs, axis=0).T / math.sqrt(len(runs) - 1)
        pairs = zip(100 * means.ravel(), 100 * errors.ravel(), strict=True)
        rows.append([name, *(f"{mean:+.2f} ± {error:.2f}" for mean, error in pairs)])
    print_table(rows)


def two_populations(seeds: range, cache: Path) -> None:
    rows = [["individuals", "4Nm", *ESTIMATORS, "smooth over realSFS"]]
    for sizes, migration in JOINT_DESIGNS:
        errors = np.zeros(3)
        for seed in seeds:
            safs, truth = simulate_joint(sizes, migration, seed)
            off = deviations(safs, truth, cache / f"joint-{sizes}-{migration}-{seed}")
            errors += abs(off).sum(axis=1) / truth.ravel()[1:-1].sum() / len(seeds)
        figures = [*(f"{error:.3f}" for error in errors), f"{errors[0] / errors[2]:.2f}"]
        rows.append([" + ".join(map(str, sizes)), f"{40_000 * migration:g}", *figures])
    print_table(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--cache", type=Path, help="a folder that keeps realSFS's slow results")
    options = parser.parse_args()
    warnings.filterwarnings("ignore", ".*paralogs", angsfs.AngsfsWarning)
    with tempfile.TemporaryDirectory() as scratch:
        for benchmark in (one_population, two_populations):
            benchmark(range(1, options.seeds + 1), options.cache or Path(scratch))


if __name__ == "__main__":
    main()
