"""Figures 5 and 6 of Han et al. 2015, on coalescent data, and their sizes of SAF files."""

import argparse
import tempfile
from pathlib import Path

import msprime
import numpy as np
import truths
from matplotlib.figure import Figure
from measure import print_table

import angsfs

SITES, ERROR = 100_000, 0.001
SIZES, DEPTHS = (100, 300, 500), (3, 5, 10)
SITES_AT_ONCE = 10_000


def sequenced(n: int, depth: float, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The true spectrum and the likelihoods, under the paper's standard model."""
    trees = msprime.sim_ancestry(
        n, population_size=1e4, sequence_length=SITES, recombination_rate=1e-8, random_seed=seed
    )
    trees = msprime.sim_mutations(trees, 2.5e-8, model="binary", random_seed=seed)
    genotypes = np.zeros((SITES, n), np.int8)
    genotypes[trees.sites_position.astype(int)] = (
        trees.genotype_matrix().reshape(-1, n, 2).sum(axis=2)
    )
    rng = np.random.default_rng(seed)
    parts = np.split(genotypes, SITES // SITES_AT_ONCE)
    likelihoods = np.concatenate(
        [truths.likelihoods(part, depth, rng, ERROR) for part in parts], dtype=np.float32
    )
    return np.bincount(genotypes.sum(axis=1), minlength=2 * n + 1), likelihoods


def called(likelihoods: np.ndarray, saf: angsfs.Saf, sfs: angsfs.Spectrum) -> np.ndarray:
    """The spectrum of the best genotypes at the called SNPs, as from a multi-sample caller."""
    snps = likelihoods[angsfs.site_posteriors(saf, sfs).p_variable > 0.95]
    copies = angsfs.genotype_posteriors(snps, sfs).argmax(axis=2).sum(axis=1)
    return np.bincount(copies, minlength=len(sfs.counts))


def tajima_d(counts: np.ndarray) -> float:
    m = len(counts) - 1
    j = np.arange(1, m)
    s, a1, a2 = counts[1:-1].sum(), np.sum(1 / j), np.sum(1 / j**2)
    pi = counts[1:-1] @ (2 * j * (m - j)) / (m * (m - 1))
    e1 = ((m + 1) / (3 * (m - 1)) - 1 / a1) / a1
    e2 = (2 * (m * m + m + 3) / (9 * m * (m - 1)) - (m + 2) / (a1 * m) + a2 / a1**2) / (a1**2 + a2)
    return (pi - s / a1) / np.sqrt(e1 * s + e2 * s * (s - 1))


def estimates(n: int, depth: float, seed: int) -> np.ndarray:
    truth, likelihoods = sequenced(n, depth, seed)
    saf = angsfs.compute_saf(likelihoods)
    sfs = angsfs.estimate_sfs(saf)
    return np.array(
        [
            truth,
            angsfs.estimate_sfs(saf, estimator="ml").counts,
            sfs.counts,
            called(likelihoods, saf, sfs),
        ]
    )


def bias(n_replicates: int, folder: Path) -> None:
    names = ("true", "ml", "smooth", "called")
    rows = [
        [
            "individuals, depth",
            *(f"singletons: {name}" for name in names[1:]),
            *(f"Tajima's D: {name}" for name in names),
        ]
    ]
    fifth, sixth = (Figure(figsize=size, layout="constrained") for size in ((10, 7), (10, 3.4)))
    panels = fifth.subplots(3, 3, sharex=True, sharey=True)
    for (row, column), axes in np.ndenumerate(panels):
        n, depth = SIZES[column], DEPTHS[row]
        runs = np.array(
            [estimates(n, depth, 1000 * n + 50 * depth + r) for r in range(n_replicates)]
        )
        totals, d = runs.sum(axis=0), np.apply_along_axis(tajima_d, 2, runs)
        deviations = totals[1:, 1:11] / totals[0, 1:11] - 1
        axes.plot(range(1, 11), deviations.T, marker=".", label=names[1:])
        axes.axhline(0, color="grey", linewidth=0.7)
        axes.set_title(f"{n} individuals, {depth}x")
        rows.append(
            [
                f"{n}, {depth}x",
                *(f"{x:+.0%}" for x in deviations[:, 0]),
                *(f"{x:+.2f}" for x in d.mean(axis=0)),
            ]
        )
        if (n, depth) == (300, 3):
            left, right = sixth.subplots(1, 2, width_ratios=(2, 1))
            shares = totals[:, 1:11] / totals[:, 1:-1].sum(axis=1, keepdims=True)
            for at, name in enumerate(names):
                left.bar(np.arange(1, 11) + 0.2 * (at - 1.5), shares[at], 0.2, label=name)
            left.set(
                xlabel="Derived copies",
                ylabel="Share of variable sites",
                title="300 individuals, 3x",
            )
            left.legend(frameon=False)
            right.plot(names, d.T, "k.-", linewidth=0.5)
            right.set_ylabel("Tajima's D of each replicate")
    panels[0, 0].legend(frameon=False)
    fifth.supxlabel("Derived copies")
    fifth.supylabel("Relative deviation from the truth")
    fifth.savefig(folder / "han5.png", dpi=80)
    sixth.savefig(folder / "han6.png", dpi=80)
    print_table(rows)


def file_sizes() -> None:
    rows = [
        ["MB for 100 kb at 5x", "all bins as doubles", "bands as floats", "ANGSD's format", ".safz"]
    ]
    for n in (500, 1000):
        saf = angsfs.compute_saf(sequenced(n, 5, n)[1])
        with tempfile.TemporaryDirectory() as scratch:
            sizes = [8 * SITES * (2 * n + 1), 8 * SITES + 4 * np.count_nonzero(saf.to_dense())]
            for name in ("a.saf.idx", "b.safz"):
                saf.write(Path(scratch, name))
                sizes.append(
                    sum(path.stat().st_size for path in Path(scratch).glob(f"{name[0]}.*"))
                )
        rows.append([f"{n:,} individuals", *(f"{size / 1e6:,.1f}" for size in sizes)])
    print_table(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=5, help="the paper has 100")
    parser.add_argument("--folder", type=Path, default=Path(), help="for the figures")
    options = parser.parse_args()
    bias(options.replicates, options.folder)
    file_sizes()


if __name__ == "__main__":
    main()
