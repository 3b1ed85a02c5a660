"""The bias of folded pi in very small samples, at 1x, with a reference of the same population."""

import argparse
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pysam
from measure import print_table

import angsfs

SITES, THETA, SIZES = 200_000, 0.02, (1, 3, 5)


def ratios(case):
    """Over the truth: by the smooth spectrum, by `statistics`, and by the maximum."""
    n, seed = case
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings(action="ignore"):
        folder = Path(scratch, "reads")
        data = angsfs.simulate_reads(folder, n, SITES, depth=1, theta=THETA, seed=seed, threads=1)
        # The reference has an allele of its own as often as a chromosome of the sample has.
        with pysam.FastaFile(str(data.ancestral)) as fasta:
            name, bases = fasta.references[0], np.array(list(fasta.fetch(fasta.references[0])))
        is_own = np.random.default_rng(seed).random(len(bases)) < THETA / (2 * n)
        bases[is_own] = list("".join(bases[is_own]).translate(str.maketrans("ACGT", "CGTA")))
        (reference := folder / "reference.fa").write_text(f">{name}\n{''.join(bases)}\n")
        pysam.faidx(str(reference))
        reads = angsfs.Alignments(data.bams, reference=reference, qc="off")
        saf = angsfs.compute_saf(reads, threads=1)
        smooth, ml = (angsfs.estimate_sfs(saf, estimator=e, threads=1) for e in ("smooth", "ml"))
        *found, truth = (angsfs.statistics(own)["pi"][0] for own in (smooth, saf, ml, data.truth))
    return np.array(found) / truth


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=100)
    count, rows = parser.parse_args().replicates, [["samples", "`sfs`", "`stats`", "`ml`"]]
    with ProcessPoolExecutor(2) as pool:
        for n in SIZES:
            found = 100 * (np.array(list(pool.map(ratios, [(n, s) for s in range(count)]))) - 1)
            pairs = zip(found.mean(axis=0), found.std(axis=0) / np.sqrt(count), strict=True)
            rows.append([str(n), *(f"{mean:+.1f}% ± {error:.1f}" for mean, error in pairs)])
    print_table(rows)


if __name__ == "__main__":
    main()
