"""Times angsfs beside the angsd and realSFS on PATH, from reads to a spectrum."""

import argparse
import os
import shutil
import sys
import tempfile
import time
from pathlib import Path

from measure import ANGSFS, SHARED, measure, median_of, print_table
from tiled import tiled


def stage(bam_list: Path, ancestral: Path, folder: Path) -> tuple[Path, Path]:
    """ANGSD wants full paths, and a FASTA index that is newer than the FASTA."""
    names = bam_list.read_text().splitlines()
    (folder / "list").write_text("".join(f"{bam_list.resolve().parent / n}\n" for n in names))
    shutil.copy(ancestral, folder / "anc.fa")
    shutil.copy(f"{ancestral}.fai", folder / "anc.fa.fai")
    os.utime(folder / "anc.fa", (time.time() - 10,) * 2)
    return folder / "list", folder / "anc.fa"


def compare(name: str, bam_list: Path, ancestral: Path, threads: int) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        bam_list, ancestral = stage(bam_list, ancestral, folder)
        inputs = ["--bam-list", bam_list, "--ancestral", ancestral, "--threads", threads]
        # ANGSD's sites are unmasked. This also warms the disk cache.
        measure(*ANGSFS, "saf", *inputs, "--qc", "off", "-o", folder / "ours.safz")
        ours = median_of(3, *ANGSFS, "sfs", *inputs)
        theirs = measure(
            *("angsd", "-b", bam_list, "-anc", ancestral, "-GL", 2, "-doSaf", 1),
            *("-minMapQ", 20, "-minQ", 20, "-P", threads, "-out", folder / "peer"),
        )
        theirs += measure("realSFS", folder / "peer.saf.idx", "-P", threads, output=folder / "sfs")
        our_size = (folder / "ours.safz").stat().st_size / 1e6
        their_size = sum(path.stat().st_size for path in folder.glob("peer.saf.*")) / 1e6

        # ANGSD exits with 0 after most failures, so see that it did the job, and reads our SAF.
        measure(*ANGSFS, "view", folder / "ours.safz", "-o", folder / "ours.saf.idx")
        measure("realSFS", folder / "ours.saf.idx", "-maxIter", 2, output=folder / "mixed")
        sites = [sum(map(float, (folder / f).read_text().split())) for f in ("mixed", "sfs")]
        if not abs(sites[0] - sites[1]) < 0.01 * sites[0]:
            sys.exit(f"realSFS found {sites[0]:.0f} sites in our SAF and {sites[1]:.0f} in ANGSD's")

    figures = [
        ("seconds", ours.seconds, theirs.seconds),
        ("CPU seconds", ours.cpu_seconds, theirs.cpu_seconds),
        ("peak memory, MB", ours.megabytes, theirs.megabytes),
        ("SAF size, MB", our_size, their_size),
    ]
    print_table(
        [
            [name, "angsfs", "angsd + realSFS", "ratio"],
            *([what, f"{a:,.1f}", f"{b:,.1f}", f"{b / a:.1f}"] for what, a, b in figures),
            ["sites that realSFS finds in the SAF", *(f"{n:,.0f}" for n in sites), ""],
        ]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--megabases", type=int, nargs="*", default=[1, 20], help="of silverside")
    parser.add_argument("--bam-list", type=Path, help="your own data, instead of the examples")
    parser.add_argument("--ancestral", type=Path, help="an indexed FASTA, with --bam-list")
    options = parser.parse_args()
    if not (shutil.which("angsd") and shutil.which("realSFS")):
        sys.exit("angsd and realSFS must be on PATH")
    if options.bam_list:
        compare(options.bam_list.name, options.bam_list, options.ancestral, options.threads)
        return
    if (SHARED / "silverside").is_dir():
        for size in options.megabases:
            with tempfile.TemporaryDirectory() as scratch:
                fish = SHARED / "silverside" if size == 1 else tiled(scratch, size)
                inputs = fish / "all.txt", fish / "outgroup.fa"
                compare(f"silverside, {size} Mb", *inputs, options.threads)
    with tempfile.TemporaryDirectory() as scratch:
        size = ["--individuals", 1000, "--sites", 50_000, "--depth", 3]
        measure(*ANGSFS, "simulate", *size, "-o", scratch)
        inputs = Path(scratch, "bams.txt"), Path(scratch, "ancestral.fa")
        compare("1,000 samples x 50 kb at 3x", *inputs, options.threads)


if __name__ == "__main__":
    main()
