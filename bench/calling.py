"""Times calling beside the angsd on PATH, and against the number of samples."""

import gzip
import shutil
import tempfile
from pathlib import Path

from measure import ANGSFS, SHARED, measure, median_of, print_table
from peer import stage

ANGSD_CALLS = (
    "-GL 2 -minMapQ 20 -minQ 20 -doMajorMinor 1 -doMaf 1 -SNP_pval 1e-6 -doPost 1 -doGeno 2"
)


def positions(path: Path) -> set[str]:
    with gzip.open(path, "rt") as file:
        return {line.split()[1] for line in file if not line.startswith(("#", "chromo"))}


def beside_angsd(folder: Path) -> None:
    fish = SHARED / "silverside"
    bam_list, reference = stage(fish / "all.txt", fish / "ref.fa", folder)
    peer = ["angsd", "-b", bam_list, "-ref", reference, "-P", 2, "-out", folder / "peer"]
    theirs = measure(*peer, *ANGSD_CALLS.split())
    expected = positions(folder / "peer.mafs.gz")
    rows = [["silverside", "seconds", "times as fast", "SNPs", "also ANGSD's"]]
    rows.append(["ANGSD", f"{theirs.seconds:.1f}", "1", f"{len(expected):,}", ""])
    ours = [*ANGSFS, "call", "--bam-list", bam_list, "--reference", reference, "--threads", 2]
    for options in ("--caller spectrum", "--caller lrt --overlaps twice --qc off"):
        seconds = median_of(3, *ours, *options.split(), "-o", folder / "x.vcf.gz").seconds
        found = positions(folder / "x.vcf.gz")
        counts = [f"{len(found):,}", f"{len(found & expected):,}"]
        rows.append([f"`{options}`", f"{seconds:.1f}", f"{theirs.seconds / seconds:.1f}", *counts])
    print_table(rows)


def by_samples(folder: Path) -> None:
    rows = [["50 kb at 3x, samples", "seconds", "peak memory, MB"]]
    for n in (100, 1000):
        data = folder / str(n)
        measure(
            *ANGSFS, "simulate", "--individuals", n, "--sites", 50_000, "--depth", 3, "-o", data
        )
        inputs = ["--bam-list", data / "bams.txt", "--reference", data / "ancestral.fa"]
        cost = median_of(3, *ANGSFS, "call", *inputs, "--threads", 2, "-o", data / "x.vcf.gz")
        rows.append([f"{n:,}", f"{cost.seconds:.1f}", f"{cost.megabytes:.0f}"])
    print_table(rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        if shutil.which("angsd"):
            beside_angsd(Path(scratch))
        by_samples(Path(scratch))
