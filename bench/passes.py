"""Passes and time as the sites grow, on a rough spectrum; and four populations."""

import tempfile
from pathlib import Path

import numpy as np
from measure import ANGSFS, measure, print_table, simulate

import angsfs

INDIVIDUALS = 20


def rough_spectrum() -> np.ndarray:
    """5% of the sites vary, with a spike as from an inversion, and a bump beside it."""
    j = np.arange(1, 2 * INDIVIDUALS)
    shape = (1 + 12 * (j == 13) + 2 * np.exp(-(((j - 28) / 2) ** 2))) / j
    return np.array([0.945, *(0.05 * shape / shape.sum()), 0.005])


def passes(folder: Path) -> None:
    rows = [["megabases", "passes: smooth", "ml"]]
    for megabases in (1, 5, 25):
        data = angsfs.simulate_reads(
            folder / str(megabases),
            INDIVIDUALS,
            megabases * 10**6,
            spectrum=rough_spectrum(),
            paralogs=0.03,
        )
        reads = angsfs.Alignments(data.bams, data.ancestral, qc="off")  # which keeps the paralogs
        fits = [angsfs.estimate_sfs(reads, estimator=name) for name in ("smooth", "ml")]
        assert all(fit.converged for fit in fits)
        rows.append([str(megabases), *(str(fit.passes) for fit in fits)])
    print_table(rows)


def four_populations(folder: Path) -> None:
    reads = simulate(folder / "four", 24, 1_000_000, 2)
    (groups := folder / "groups").write_text(
        "".join(f"sample{n + 1:02} p{n % 4}\n" for n in range(24))
    )
    cost = measure(*ANGSFS, "sfs", *reads, "--populations", groups, "--threads", 2)
    figures = f"{cost.seconds:.1f}", f"{cost.cpu_seconds:.1f}", f"{cost.megabytes:.0f}"
    print_table([["", "seconds", "CPU seconds", "peak MB"], ["4 x 6 at 2x, 1 Mb", *figures]])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        four_populations(Path(scratch))
        passes(Path(scratch))
