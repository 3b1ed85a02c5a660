"""Figure 1 of Han et al. 2015: the time of the four SAF algorithms against the sample size."""

import argparse
import time
import warnings

import numpy as np
from measure import print_table

import angsfs

SIZES = (10, 30, 100, 300, 500, 1000, 2500, 5000, 10_000)
ALGORITHMS = ("original", "rescaled", "banded", "score-limited")
THETA = 0.001  # as in the paper


def microseconds_per_site(likelihoods: np.ndarray, algorithm: str) -> float:
    """NaN where the algorithm refuses. The quadratic ones get fewer sites, which all cost alike."""
    if algorithm in ("original", "rescaled"):
        likelihoods = likelihoods[: max(int(2e8 / likelihoods.shape[1] ** 2), 4)]
    times = []
    for _ in range(3):
        started = time.perf_counter()
        try:
            angsfs.compute_saf(likelihoods, algorithm=algorithm, threads=1)
        except angsfs.InputError:
            return np.nan
        times.append(time.perf_counter() - started)
    return min(times) / len(likelihoods) * 1e6


def plot(times: np.ndarray, path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    axes.loglog(SIZES, times, marker="o", markersize=4, label=ALGORITHMS)
    axes.set(xlabel="Individuals", ylabel="Microseconds a site")
    axes.legend(frameon=False)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--depth", type=float, default=3)
    parser.add_argument("--plot", help="a PNG, PDF or SVG file")
    options = parser.parse_args()
    warnings.simplefilter("ignore", angsfs.AngsfsWarning)  # only banded's time matters here
    times = np.empty((len(SIZES), len(ALGORITHMS)))
    for row, n in zip(times, SIZES, strict=True):
        data = angsfs.simulate_likelihoods(
            n, max(4_000_000 // n, 2048), depth=options.depth, error_rate=0.001, theta=THETA
        )
        row[:] = [microseconds_per_site(data.likelihoods, algorithm) for algorithm in ALGORITHMS]
    rows = [["individuals", *ALGORITHMS, "rescaled / score-limited"]]
    for n, row in zip(SIZES, times, strict=True):
        cells = ["refused" if np.isnan(t) else f"{t:,.2f}" for t in row]
        rows.append([f"{n:,}", *cells, f"{row[1] / row[3]:,.0f}"])
    print(f"Microseconds a site, on one thread, at {options.depth:g}x")
    print_table(rows)
    large = np.array(SIZES) >= 100
    for algorithm, column in zip(ALGORITHMS[1:], times.T[1:], strict=True):
        power = np.polyfit(np.log(SIZES)[large], np.log(column[large]), 1)[0]
        print(f"{algorithm}: from 100 individuals on, time grows as n^{power:.2f}")
    if options.plot:
        plot(times, options.plot)


if __name__ == "__main__":
    main()
