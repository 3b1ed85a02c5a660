"""The same reads on a reference of 10 contigs, and on one of 150,000."""

import tempfile
from pathlib import Path

import numpy as np
import pysam
from measure import ANGSFS, medians_in_turn, print_table

N_SAMPLES, N_SCAFFOLDS, SCAFFOLD, READ = 10, 150_000, 200, 100


def write_cohort(folder: Path, n_contigs: int, n_covered: int, depth: int) -> list[object]:
    """The first `n_covered` pieces of the genome have reads, none of which crosses its end."""
    folder.mkdir()
    rng, length = np.random.default_rng(1), N_SCAFFOLDS * SCAFFOLD // n_contigs
    letters = np.frombuffer(b"ACGT", np.uint8)
    genome = rng.choice(letters, N_SCAFFOLDS * SCAFFOLD)
    contigs = (
        f">s{n}\n{bytes(row).decode()}\n" for n, row in enumerate(genome.reshape(-1, length))
    )
    (folder / "ref.fa").write_text("".join(contigs))
    pysam.faidx(str(folder / "ref.fa"))
    header = "".join(f"@SQ\tSN:s{n}\tLN:{length}\n" for n in range(n_contigs))
    for sample in range(N_SAMPLES):
        pieces = rng.integers(n_covered, size=n_covered * depth * SCAFFOLD // READ)
        starts = np.sort(pieces * SCAFFOLD + rng.integers(SCAFFOLD - READ + 1, size=len(pieces)))
        reads = genome[starts[:, None] + np.arange(READ)]
        is_wrong = rng.random(reads.shape) < 0.004
        reads[is_wrong] = rng.choice(letters, is_wrong.sum())
        qualities = rng.choice(np.frombuffer(b"5:?", np.uint8), reads.shape)
        lines = (
            f"r{n}\t0\ts{start // length}\t{start % length + 1}\t60\t{READ}M\t*\t0\t0\t"
            f"{bytes(reads[n]).decode()}\t{bytes(qualities[n]).decode()}\n"
            for n, start in enumerate(starts.tolist())
        )
        sam, bam = folder / "reads.sam", str(folder / f"{sample}.bam")
        sam.write_text(header + "".join(lines))
        pysam.view("-b", "-o", bam, str(sam), catch_stdout=False)
        pysam.index(bam)
    return [*sorted(folder.glob("*.bam")), "--ancestral", folder / "ref.fa", "--threads", 2]


def main() -> None:
    rows = [[f"{N_SAMPLES} samples", "seconds: 10 contigs", "150,000", "ratio"]]
    cases = {"30 Mb at 1x": (N_SCAFFOLDS, 1), "3 Mb of the 30 at 3x": (N_SCAFFOLDS // 10, 3)}
    for name, reads in cases.items():
        with tempfile.TemporaryDirectory() as scratch:
            inputs = [write_cohort(Path(scratch, str(n)), n, *reads) for n in (10, N_SCAFFOLDS)]
            few, many = medians_in_turn(
                3, *([*ANGSFS, "sfs", *own, "--qc", "off"] for own in inputs)
            )
        times = few.seconds, many.seconds, many.seconds / few.seconds
        rows.append([name, *(f"{time:.2f}" for time in times)])
    print_table(rows)


if __name__ == "__main__":
    main()
