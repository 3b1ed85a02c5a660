"""Wrong genotypes and true SNPs beside `bcftools mpileup | bcftools call -mv`."""

import tempfile
from pathlib import Path

import numpy as np
import pysam
import pysam.bcftools
from measure import print_table

import angsfs

INDIVIDUALS, SITES, SEEDS = 20, 300_000, range(1, 11)


def read_calls(path: Path) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each site's QUAL, and each genotype's copies of ALT (-1 if missing) and GQ."""
    qualities = np.full(SITES, -1.0)
    copies, confidence = np.zeros((2, SITES, INDIVIDUALS), int)
    with pysam.VariantFile(path) as file:
        for record in file:
            qualities[record.start] = record.qual
            for d, sample in enumerate(record.samples.values()):
                alleles = sample["GT"]
                copies[record.start, d] = -1 if None in alleles else sum(a > 0 for a in alleles)
                confidence[record.start, d] = sample["GQ"] or 0
    return qualities, copies, confidence


def compare(depth: float, seed: int, folder: Path) -> list[int]:
    data = angsfs.simulate_reads(folder / "reads", INDIVIDUALS, SITES, depth=depth, seed=seed)
    truth = np.zeros((SITES, INDIVIDUALS), int)
    truth[data.variable_sites] = data.genotypes
    pile, theirs, ours = (folder / name for name in ("pile.bcf", "theirs.bcf", "ours.bcf"))
    arguments = ["-f", data.ancestral, "-Ou", "-o", pile, *data.bams]
    pysam.bcftools.mpileup(*map(str, arguments), catch_stdout=False)
    pysam.bcftools.call("-mv", "-a", "GQ", "-o", str(theirs), str(pile), catch_stdout=False)
    reads = angsfs.Alignments(data.bams, data.ancestral, reference=data.ancestral)
    angsfs.call_variants(reads, ours, threshold=0.99)
    (their_quality, their_copies, _), (quality, copies, confidence) = map(
        read_calls, (theirs, ours)
    )

    # At their SNPs, our surest genotypes, as many as they call.
    at = their_quality >= 0
    called = their_copies[at] >= 0
    surest = np.argsort(-confidence[at].ravel(), kind="stable")[: called.sum()]
    wrong = [
        (their_copies[at] != truth[at])[called].sum(),
        (copies != truth)[at].ravel()[surest].sum(),
    ]

    # Our best sites, down to as many false ones as they have.
    is_true = truth.any(axis=1)
    ranked = is_true[np.argsort(-quality, kind="stable")[: np.sum(quality >= 0)]]
    n_false = np.sum(at & ~is_true)
    found = [np.sum(at & is_true), ranked[np.cumsum(~ranked) <= n_false].sum()]
    return [called.sum(), *wrong, n_false, *found]


def main() -> None:
    pysam.set_verbosity(0)
    rows = [
        [
            "depth",
            "genotypes called",
            "wrong: bcftools",
            "angsfs",
            "false SNPs",
            "true SNPs: bcftools",
            "angsfs",
        ]
    ]
    for depth in (2, 5):
        totals = 0
        for seed in SEEDS:
            with tempfile.TemporaryDirectory() as scratch:
                totals += np.array(compare(depth, seed, Path(scratch)))
        rows.append([f"{depth}x", *(f"{total:,}" for total in totals)])
    print(f"bcftools {pysam.version.__bcftools_version__}")
    print_table(rows)


if __name__ == "__main__":
    main()
