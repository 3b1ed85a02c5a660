"""The CPU time of reading beside that of decoding alone, and with perf, where the time goes."""

import re
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

from measure import ANGSFS, SHARED, medians_in_turn, print_table, simulate

STAGES = {  # the first that matches a library and a symbol
    "Inflating and decoding": r"deflate|libz|libchtslib|angsfs_bam_|\bfill$",
    "Filters and accumulation": r"collector|piles|_tile_from|mates",
    "The recursion": r"saf_|survey|twins|pair_band|add_pairs|_lanes|normalise|band_list",
    "The fit": r"fit_|coarsen|openblas|_multiarray",
    "Python, mostly imports": r"python3|ld-linux",
    "System, copying and the rest": r"",
}


def profile(command: list[object], folder: Path) -> Counter[str]:
    data = str(folder / "perf.data")
    subprocess.run(["perf", "record", "-qo", data, *map(str, command)], capture_output=True)
    report = ["perf", "report", "-qi", data, "--stdio", "-n", "--sort", "dso,sym"]
    samples: Counter[str] = Counter()
    for _, n, place in re.findall(
        r"(\S+%) +(\d+) +(.*\S)", subprocess.check_output(report, text=True)
    ):
        samples[next(name for name in STAGES if re.search(STAGES[name], place))] += int(n)
    return samples


def column(inputs: list[object], folder: Path) -> list[str]:
    bam_list = Path(str(inputs[1]))
    bams = [bam_list.parent / name for name in bam_list.read_text().splitlines()]
    count = ["sh", "-c", 'for bam; do samtools view -c "$bam"; done', "sh"]
    inputs = [*inputs, "--qc", "off"]  # one reading, as samtools makes
    saf = [*ANGSFS, "saf", *inputs, "--threads", 2, "-o", folder / "pop.safz"]
    sfs = [*ANGSFS, "sfs", *inputs, "--threads", 2]
    imports = [sys.executable, "-P", "-c", "import angsfs.cli.commands, angsfs.cli.saf"]
    idle = ["sh", "-c", "for bam; do samtools --version-only; done", "sh"]
    costs = medians_in_turn(5, [*count, *bams], [*idle, *bams], saf, imports, sfs)
    counting, starting, ours, importing, whole = (cost.cpu_seconds for cost in costs)
    floor, reading = counting - starting, ours - importing
    shares = profile(sfs, folder) if shutil.which("perf") else Counter()
    return [
        *(f"{figure:.2f}" for figure in (floor, reading, reading / floor, whole)),
        *(f"{shares[name] / shares.total():.0%}" if shares else "" for name in STAGES),
    ]


def main() -> None:
    fish = SHARED / "silverside"
    if not (shutil.which("samtools") and fish.is_dir()):
        sys.exit(f"samtools must be on PATH, and the reads in {fish}")
    names = ["`samtools view -c`, less start-up", "`angsfs saf`, less start-up", "ratio"]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        real = ["--bam-list", fish / "all.txt", "--ancestral", fish / "outgroup.fa"]
        columns = [column(own, folder) for own in (real, simulate(folder / "k", 1000, 50_000, 3))]
    rows = zip([*names, "`angsfs sfs`, whole", *STAGES], *columns, strict=True)
    print_table([["CPU seconds", "silverside", "1,000 samples x 50 kb"], *map(list, rows)])


if __name__ == "__main__":
    main()
