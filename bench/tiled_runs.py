"""CPU time on the tiled silverside reads, over that of decoding the same files."""

import argparse
import functools
import json
import tempfile
from pathlib import Path

from measure import ANGSFS, measure, print_table
from tiled import tiled


@functools.cache
def floor_of(bams: tuple[Path, ...]) -> float:
    count = 'for bam; do samtools view -c "$bam"; done'
    return min(measure("sh", "-c", count, "sh", *bams).cpu_seconds for _ in range(3))


def jobs_in(folder: Path, scratch: Path) -> dict[str, tuple[list[str], list[object]]]:
    """The lists of BAMs that each reads, and its command."""
    groups = ["--populations", folder / "populations.tsv"]
    pair = ["JIGA", "PANY"]
    return {
        "sfs": (["all"], ["sfs"]),
        "sfs --qc off": (["all"], ["sfs", "--qc", "off"]),
        "sfs --estimator ml": (["all"], ["sfs", "--estimator", "ml"]),
        "sfs --bootstrap 100": (["all"], ["sfs", "--bootstrap", 100, "-o", scratch / "all.sfs"]),
        "sfs of a pair": (pair, ["sfs", *groups]),
        "stats --window 50k of a pair": (pair, ["stats", *groups, "--window", "50k"]),
        "saf": (["all"], ["saf", "-o", scratch / "all.safz"]),
        "qc": (["all"], ["qc", "--reference", folder / "ref.fa", "-o", scratch / "qc"]),
        "call": (["all"], ["call", "--reference", folder / "ref.fa", "-o", scratch / "all.bcf"]),
    }


def row(folder: Path, lists: list[str], job: list[object], report: Path) -> list[str]:
    bams = [folder / n for own in lists for n in (folder / f"{own}.txt").read_text().split()]
    floor, is_fit = floor_of(tuple(bams)), job[0] == "sfs"
    job = [*job, *bams, "--ancestral", folder / "outgroup.fa", "--threads", 2]
    if len(lists) > 1:
        job += [word for name in lists for word in ("--population", name)]
    cost = measure(*ANGSFS, *job, *(["--report", report] if is_fit else []), watch=True)
    passes = json.loads(report.read_text())["spectra"][0]["passes"] if is_fit else ""
    seconds = cost.cpu_seconds
    sizes = (f"{size:,.0f}" for size in (cost.megabytes, cost.temporary_megabytes))
    times = (f"{value:.1f}" for value in (seconds, floor, seconds / floor))
    read = cost.read_megabytes * 1e6 / sum(bam.stat().st_size for bam in bams)
    return [*times, f"{read:.2f}", *sizes, str(passes)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabases", type=int, default=20)
    parser.add_argument("--folder", help="where the reads are kept for another run")
    parser.add_argument("--memory", help="for every job; default: none is given")
    parser.add_argument("jobs", nargs="*", help="their titles; default: all")
    options = parser.parse_args()
    rows = [["job", "CPU seconds", "floor", "over the floor", "bytes read over the BAMs'"]]
    rows[0] += ["peak MB", "temporary MB", "passes"]
    with tempfile.TemporaryDirectory() as scratch:
        folder = tiled(options.folder or scratch, options.megabases)
        jobs = jobs_in(folder, Path(scratch))
        for title in options.jobs or jobs:
            lists, job = jobs[title]
            job += ["--memory", options.memory] if options.memory else []
            rows.append([title, *row(folder, lists, job, Path(scratch, "report.json"))])
    print_table(rows)


if __name__ == "__main__":
    main()
