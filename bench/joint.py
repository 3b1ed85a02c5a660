"""Times the joint spectrum of two silverside populations beside the realSFS on PATH."""

import tempfile
from pathlib import Path

from measure import ANGSFS, SHARED, measure, median_of, print_table

import angsfs


def main() -> None:
    fish = SHARED / "silverside"
    as_angsd = ["--ancestral", fish / "outgroup.fa", "--overlaps", "twice", "--keep-triallelic"]
    as_angsd += ["--qc", "off"]
    with tempfile.TemporaryDirectory() as scratch:
        paths = [Path(scratch, f"{name}.saf.idx") for name in ("JIGA", "PANY")]
        for path in paths:
            listing = fish / path.name.replace(".saf.idx", ".txt")
            measure(*ANGSFS, "saf", "--bam-list", listing, *as_angsd, "-o", path)
        results = {name: Path(scratch, name) for name in ("realSFS", "smooth", "ml")}
        costs = {"realSFS": measure("realSFS", *paths, "-P", 2, output=results["realSFS"])}
        for name in ("smooth", "ml"):
            options = ["--threads", 2, "--estimator", name, "-o", results[name]]
            costs[name] = median_of(3, *ANGSFS, "sfs", *paths, *options)
        safs = [angsfs.read_saf(path) for path in paths]
        rows = [["JIGA x PANY", "seconds", "times as fast", "peak memory, MB", "log-likelihood"]]
        for name, cost in costs.items():
            ratio = costs["realSFS"].seconds / cost.seconds
            fit = angsfs.log_likelihood(angsfs.read_sfs(results[name]), safs)
            rows.append(
                [
                    name,
                    f"{cost.seconds:.1f}",
                    f"{ratio:.0f}",
                    f"{cost.megabytes:.0f}",
                    f"{fit:,.2f}",
                ]
            )
    print_table(rows)


if __name__ == "__main__":
    main()
