"""How far a fit on pools is from one on the exact sites, by the measure of bench/accuracy.py."""

import tempfile
import warnings

import numpy as np
from measure import print_table
from tiled import SILVERSIDE

import angsfs


def row(title, data, **options):
    pooled, exact = (angsfs.estimate_sfs(data, exact=own, **options) for own in (False, True))
    found, expected = (own.counts.ravel()[1:-1] for own in (pooled, exact))
    distance = np.abs(found - expected).sum() / expected.sum()
    return [title, f"{distance:.5f}", f"{pooled.log_likelihood - exact.log_likelihood:+.2f}"]


def simulated():
    for n, depth in ((1, 2), (10, 0.5), (10, 2), (10, 30), (100, 0.5), (100, 4), (1000, 2)):
        data = angsfs.simulate_likelihoods(n, min(200_000, 30_000_000 // n), depth=depth)
        yield row(f"{n:,} at {depth}x", angsfs.compute_saf(data.likelihoods))
    for n, depth in ((4, 0.5), (10, 1), (40, 0.5), (10, 30)):
        halves = np.split(
            angsfs.simulate_likelihoods(2 * n, 200_000, depth=depth).likelihoods, 2, 1
        )
        yield row(f"{n} x {n} at {depth}x", [angsfs.compute_saf(own) for own in halves])
    with tempfile.TemporaryDirectory() as folder:
        data = angsfs.simulate_reads(folder, 12, 300_000, depth=2)
        haploid, diploid = (
            angsfs.Alignments(data.bams, data.ancestral, ploidy=n, qc="off") for n in (1, 2)
        )
        yield row("12 at 2x as haploids", haploid)
        yield row("12 at 2x as inbred", diploid, inbreeding=0.3)


def real():
    bams, outgroup = sorted(SILVERSIDE.glob("*.bam")), SILVERSIDE / "outgroup.fa"
    reads = angsfs.Alignments(bams, outgroup, qc="off")
    yield row("silverside, qc off", reads)
    yield row("folded, qc off", reads, fold=True)
    yield row("by default", angsfs.Alignments(bams, outgroup))
    populations = SILVERSIDE / "populations.tsv"
    for only in (["PANY"], ["JIGA", "PANY"], ["JIGA", "MBNS", "PANY"]):
        yield row(" x ".join(only) + ", qc off", reads, populations=populations, only=only)


if __name__ == "__main__":
    warnings.simplefilter("ignore", angsfs.AngsfsWarning)
    print_table([["data", "distance", "log-likelihood"], *simulated(), *real()])
