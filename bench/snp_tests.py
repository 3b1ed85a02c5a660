"""How often the tests of `angsfs call` reject sound SNPs, and what they drop of real ones."""

import tempfile

import numpy as np
from measure import SHARED, print_table

import angsfs

TESTS = ("hwe", "allele_balance", "strand_bias", "mapq_bias")


def ts_tv(calls: angsfs.Calls, kept: np.ndarray) -> str:
    assert calls.alleles is not None
    is_purine = np.isin(calls.alleles[kept], ["A", "G"])
    share = np.mean(is_purine[:, 0] == is_purine[:, 1])
    return f"{share / (1 - share):.2f}"


def main() -> None:
    rows = [["Simulated, 30 samples", "SNPs", *(f"{name}: p < 0.05, 0.001" for name in TESTS[:3])]]
    for depth in (0.5, 2, 10):
        with tempfile.TemporaryDirectory() as folder:
            cohort = angsfs.simulate_reads(folder, 30, 600_000, depth=depth, seed=1)
            reads = angsfs.Alignments(cohort.bams, cohort.ancestral, qc="off")
            calls = angsfs.call_variants(reads)
        shares = [[np.mean(calls.tests[name] < p) for p in (0.05, 0.001)] for name in TESTS[:3]]
        rows.append([f"{depth}x", f"{len(calls):,}", *(f"{a:.2%}, {b:.2%}" for a, b in shares)])
    print_table(rows)

    fish = SHARED / "silverside"
    reads = angsfs.Alignments(sorted(fish.glob("*.bam")), reference=fish / "ref.fa", qc="off")
    calls = angsfs.call_variants(reads, populations=fish / "populations.tsv")
    fails = {name: calls.tests[name] < 0.001 for name in TESTS}
    fails["none"] = ~np.any(list(fails.values()), axis=0)
    rows = [[name, f"{own.sum():,}", ts_tv(calls, own)] for name, own in fails.items()]
    print_table([["Silverside: fails at 0.001", "SNPs", "Ts/Tv"], *rows])


if __name__ == "__main__":
    main()
