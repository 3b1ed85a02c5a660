"""What the checks of the samples add to the time of qc, at 30 samples."""

import tempfile
import time
import warnings
from pathlib import Path
from unittest import mock

from measure import print_table
from tiled import SILVERSIDE, tiled

import angsfs
from angsfs.analysis import quality
from angsfs.calibration import pilot


def row(name: str, bams: list[Path], reference: Path) -> list[str]:
    run_checks, seconds = pilot.run_checks, []

    def timed(*arguments: object) -> object:
        started = time.perf_counter()
        found = run_checks(*arguments)
        seconds.append(time.perf_counter() - started)
        return found

    started = time.perf_counter()
    with (
        mock.patch.object(pilot, "run_checks", timed),
        mock.patch.object(quality, "run_checks", timed),
    ):
        angsfs.qc(angsfs.Alignments(bams, reference=reference), threads=2)
    rest = time.perf_counter() - started - sum(seconds)
    return [name, f"{rest:.1f}", f"{sum(seconds):.1f}", f"{sum(seconds) / rest:.0%}"]


def main() -> None:
    warnings.simplefilter("ignore")
    rows = [row("silverside", sorted(SILVERSIDE.glob("*.bam")), SILVERSIDE / "ref.fa")]
    with tempfile.TemporaryDirectory() as scratch:
        tiled(Path(scratch), 10)
        bams = sorted(Path(scratch).glob("*.bam"))
        rows.append(row("ten times its size", bams, Path(scratch) / "ref.fa"))
    for depth in (0.5, 2):
        with tempfile.TemporaryDirectory() as scratch:
            cohort = angsfs.simulate_reads(scratch, 30, 2_000_000, depth=depth, seed=1)
            rows.append(row(f"simulated, 2 Mb at {depth}x", cohort.bams, cohort.ancestral))
    print_table([["data", "seconds without", "of the checks", "added"], *rows])


if __name__ == "__main__":
    main()
