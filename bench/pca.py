"""The PCA beside that of the true genotypes, and beside the angsd and pcangsd on PATH."""

import tempfile
from pathlib import Path

import cohorts
import numpy as np
from measure import ANGSFS, measure, median_of, print_table
from peer import stage
from tiled import SILVERSIDE


def both_programs(listing: Path, reference: Path, folder: Path):
    """Their costs. The covariances are ours.cov and theirs.cov."""
    listing, _ = stage(listing, reference, folder)
    ours = median_of(
        3,
        *ANGSFS,
        "pca",
        "--bam-list",
        listing,
        "--qc",
        "off",
        "--threads",
        2,
        "-o",
        folder / "ours",
    )
    theirs = measure(
        *("angsd", "-b", listing, "-GL", 2, "-doGlf", 2, "-doMajorMinor", 1, "-doMaf", 1),
        *("-SNP_pval", 1e-6, "-minMaf", 0.05, "-minMapQ", 20, "-minQ", 20),
        *("-P", 2, "-out", folder / "theirs"),
    )
    theirs += measure(
        "pcangsd", "-b", folder / "theirs.beagle.gz", "-t", 2, "-o", folder / "theirs"
    )
    return ours, theirs


def simulated(seed: int, folder: Path) -> list[str]:
    rng = np.random.default_rng(seed)
    alleles = cohorts.haplotypes(cohorts.frequencies(3, 0.04, 9000, rng), 15, rng)
    depths = rng.permutation(np.geomspace(0.5, 8, len(alleles)))
    samples = [[own] for own in zip(depths, alleles, strict=True)]
    bams, reference = cohorts.write_reads(folder, samples, rng)
    (folder / "bams.txt").write_text("".join(f"{path.name}\n" for path in bams))
    ours, theirs = both_programs(folder / "bams.txt", reference, folder)
    truth = cohorts.true_components(alleles.sum(axis=1).T)
    found = (np.linalg.eigh(np.loadtxt(folder / f"{n}.cov"))[1][:, -2:] for n in ("ours", "theirs"))
    agreements = [f"{cohorts.agreement(own, truth):.3f}" for own in found]
    return [f"simulated, seed {seed}", *agreements, f"{theirs.seconds / ours.seconds:.0f}"]


def main() -> None:
    rows = [["data", "correlation: angsfs", "PCAngsd", "times as fast"]]
    for seed in (1, 2, 3):
        with tempfile.TemporaryDirectory() as scratch:
            rows.append(simulated(seed, Path(scratch)))
    with tempfile.TemporaryDirectory() as scratch:
        ours, theirs = both_programs(SILVERSIDE / "all.txt", SILVERSIDE / "ref.fa", Path(scratch))
    print_table([*rows, ["silverside", "", "", f"{theirs.seconds / ours.seconds:.0f}"]])


if __name__ == "__main__":
    main()
