"""How time and memory follow the samples and the threads, and what a site costs to store."""

import tempfile
from pathlib import Path

from measure import ANGSFS, medians_in_turn, print_table, simulate


def samples(folder: Path) -> None:
    sizes = (1000, 10_000)
    inputs = [simulate(folder / str(n), n, 20_000, 3) for n in sizes]
    costs = medians_in_turn(3, *([*ANGSFS, "sfs", *own, "--threads", 2] for own in inputs))
    rows = [
        [f"{n:,}", f"{cost.seconds:.1f}", f"{cost.megabytes:,.0f}"]
        for n, cost in zip(sizes, costs, strict=True)
    ]
    print_table([["samples x 20 kb at 3x", "seconds", "peak MB"], *rows])


def threads(folder: Path) -> None:
    n_sites, output = 800_000, folder / "pop.safz"
    inputs = [*simulate(folder / "long", 1000, n_sites, 4), "--qc", "off"]
    jobs = {
        "`sfs`, one thread": ["sfs", *inputs, "--threads", 1],
        "`sfs`, two threads": ["sfs", *inputs, "--threads", 2],
        "`saf`, two threads": ["saf", *inputs, "--threads", 2, "-o", output],
        "`sfs` of that SAF, two threads": ["sfs", output, "--threads", 2],
    }
    costs = medians_in_turn(3, *([*ANGSFS, *job] for job in jobs.values()))
    rows = [
        [name, f"{cost.seconds:.1f}", f"{cost.cpu_seconds:.1f}", f"{cost.megabytes:,.0f}"]
        for name, cost in zip(jobs, costs, strict=True)
    ]
    print_table([["1,000 samples x 800 kb at 4x", "seconds", "CPU seconds", "peak MB"], *rows])
    print(f"Two threads are {costs[0].seconds / costs[1].seconds:.2f} times as fast as one.")
    print(f"The SAF takes {output.stat().st_size / n_sites:.1f} bytes a site.")


if __name__ == "__main__":
    for benchmark in (samples, threads):
        with tempfile.TemporaryDirectory() as scratch:
            benchmark(Path(scratch))
