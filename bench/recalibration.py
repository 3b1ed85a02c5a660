"""The share of excess singletons that recalibration removes, and what it does to honest reads."""

import argparse
import tempfile
import warnings

import numpy as np
from measure import print_table

import angsfs

QUALITY, THETA = 25, 0.01
READS = {"overstated": {"overstated_by": 10, "error_growth": 10}, "honest": {}}
COHORTS = ((10, 1), (10, 2), (10, 5), (1, 2), (100, 2))  # individuals and depth


def trial(kind: str, n_samples: int, depth: float, n_sites: int, seed: int) -> list[str]:
    n_sites = n_sites * 10 // max(n_samples, 10)  # a large cohort gets no more bases
    with tempfile.TemporaryDirectory() as folder:
        model = {"depth": depth, "error_rate": 10 ** (-QUALITY / 10), "theta": THETA, "seed": seed}
        data = angsfs.simulate_reads(folder, n_samples, n_sites, **model, **READS[kind])
        table = angsfs.recalibrate(angsfs.Alignments(data.bams, reference=data.ancestral))
        spectra = []
        for recalibration in (None, table):
            reads = angsfs.Alignments(data.bams, data.ancestral, recalibration=recalibration)
            counts = angsfs.estimate_sfs(angsfs.compute_saf(reads)).counts
            spectra.append(counts * n_sites / counts.sum())  # some sites have no read
    truth = data.truth.counts
    before, after = (counts[1] - truth[1] for counts in spectra)
    return [
        f"{np.mean([row['observed'] for row in table.report['samples']]):.2f}",
        f"{truth[1]:,.0f}",
        f"{before:+,.0f}",
        f"{after:+,.0f}",
        f"{1 - abs(after) / before:.1%}" if READS[kind] else "",
        *(f"{np.abs(counts - truth)[1:-1].sum() / truth[1:-1].sum():.3f}" for counts in spectra),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--sites", type=int, default=500_000)
    settings = parser.parse_args()
    warnings.simplefilter("ignore", angsfs.AngsfsWarning)
    header = ["qualities", "individuals", "depth", "seed", "observed quality", "true singletons"]
    header += ["excess before", "excess after", "removed", "error before", "error after"]
    rows = [
        [kind, str(n), f"{depth}x", str(seed), *trial(kind, n, depth, settings.sites, seed)]
        for kind in READS
        for n, depth in COHORTS
        for seed in range(1, settings.seeds + 1)
    ]
    print_table([header, *rows])


if __name__ == "__main__":
    main()
