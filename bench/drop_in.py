"""Times `angsfs angsd` beside the angsd on PATH, with the same command lines."""

import os
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
from measure import ANGSFS, SHARED, measure, median_of, print_table
from peer import stage
from tiled import tiled

import angsfs

FILTERS = "-uniqueOnly 1 -remove_bads 1 -only_proper_pairs 1 -minInd 3 -doCounts 1"
PLAIN = f"-GL 1 -doSaf 1 -minMapQ 20 -minQ 20 {FILTERS} -setMinDepth 5 -setMaxDepth 40"
LINES = {
    "`-GL 1 -doSaf 1`": "-GL 1 -doSaf 1",
    "With a tutorial's filters": PLAIN,
    "And its `-C 50 -baq 1`": f"{PLAIN} -C 50 -baq 1",
}


def largest_difference(folder: Path) -> float:
    """Also sees that ANGSD did the job, since it exits with 0 after most failures."""
    ours, theirs = (angsfs.read_saf(folder / f"{name}.saf.idx") for name in ("ours", "peer"))
    if not np.array_equal(ours.positions, theirs.positions):
        sys.exit(f"we have {len(ours):,} sites, and ANGSD {len(theirs):,}")
    return float(np.abs(ours.to_dense() - theirs.to_dense()).max())


def main() -> None:
    if not (shutil.which("angsd") and (SHARED / "silverside").is_dir()):
        sys.exit(f"angsd must be on PATH, and the silverside reads in {SHARED}")
    rows = [["PANY, 5 Mb", "seconds: angsfs", "ANGSD", "ratio", "largest difference in h"]]
    with tempfile.TemporaryDirectory() as scratch:
        folder, fish = Path(scratch), tiled(Path(scratch, "tiled"), 5)
        bam_list, ancestral = stage(fish / "PANY.txt", fish / "outgroup.fa", folder)
        os.utime(reference := fish / "ref.fa", (0, 0))  # ANGSD wants it older than its index
        inputs = ["angsd", "-b", bam_list, "-anc", ancestral, "-ref", reference, "-P", 2]
        for name, line in LINES.items():
            ours = median_of(5, *ANGSFS, *inputs, *line.split(), "-out", folder / "ours")
            theirs = measure(*inputs, *line.split(), "-out", folder / "peer")
            times = ours.seconds, theirs.seconds, theirs.seconds / ours.seconds
            rows.append([name, *(f"{t:.2f}" for t in times), f"{largest_difference(folder):.1e}"])
        measure("realSFS", folder / "ours.saf.idx", "-maxIter", 2, output=folder / "sfs")
        n_sites = sum(map(float, (folder / "sfs").read_text().split()))
        print(f"realSFS finds {n_sites:,.0f} sites in our last SAF")
    print_table(rows)


if __name__ == "__main__":
    main()
