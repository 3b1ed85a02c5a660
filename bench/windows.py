"""Window statistics: how far the prior pulls them, a sweep, and the time beside ANGSD's chain."""

import argparse
import shutil
import tempfile
from pathlib import Path

import msprime
import numpy as np
import truths
from measure import ANGSFS, SHARED, Cost, measure, median_of, print_table
from peer import stage

import angsfs

INDIVIDUALS, WINDOW, N_WINDOWS = 20, 20_000, 25


def pull_of_the_prior() -> None:
    """One window in 25 has a tenth of the usual diversity, and one has three times as much."""
    rng = np.random.default_rng(1)
    thetas = [0.001, 0.03, *[0.01] * (N_WINDOWS - 2)]
    simulated = (
        angsfs.simulate_likelihoods(INDIVIDUALS, WINDOW, depth=0.01, theta=theta, seed=seed)
        for seed, theta in enumerate(thetas)
    )
    genotypes = np.concatenate([data.genotypes for data in simulated])
    names = [(name, at) for name in ("pi", "theta_w") for at in (0, 1)]
    rows = [["over the usual", *(f"{name}, {('low', 'high')[at]} window" for name, at in names)]]
    for depth in (None, 5, 2, 1):
        likelihoods = truths.likelihoods(genotypes, depth, rng) if depth else np.eye(3)[genotypes]
        table = angsfs.statistics(angsfs.compute_saf(likelihoods), window=WINDOW)
        ratios = [table[name][at] / table[name][2:].mean() for name, at in names]
        rows.append([f"{depth}x" if depth else "truth", *(f"{ratio:.2f}" for ratio in ratios)])
    print_table(rows)


def sweep(seed: int) -> bool:
    length = WINDOW * N_WINDOWS
    selected = msprime.SweepGenicSelection(
        position=length / 2, start_frequency=5e-5, end_frequency=1 - 5e-5, s=0.02, dt=1e-6
    )
    trees = msprime.sim_ancestry(
        INDIVIDUALS,
        model=[selected, "hudson"],
        population_size=1e4,
        sequence_length=length,
        recombination_rate=5e-8,
        random_seed=seed,
    )
    trees = msprime.sim_mutations(trees, 1e-7, model="binary", random_seed=seed)
    genotypes = np.zeros((length, INDIVIDUALS), np.int8)
    genotypes[trees.sites_position.astype(int)] = (
        trees.genotype_matrix().reshape(-1, INDIVIDUALS, 2).sum(axis=2)
    )
    saf = angsfs.compute_saf(truths.likelihoods(genotypes, 2, np.random.default_rng(seed)))
    return angsfs.statistics(saf, window=WINDOW)["pi"].argmin() == N_WINDOWS // 2


def beside_angsd(folder: Path) -> None:
    fish, windows = SHARED / "silverside", ["-win", 50_000, "-step", 50_000, "-type", 2]
    theirs, indexes, inputs, groups = Cost(0, 0, 0), [], [], []
    for name in ("JIGA", "PANY"):
        (own := folder / name).mkdir()
        bam_list, ancestral = stage(fish / f"{name}.txt", fish / "outgroup.fa", own)
        inputs += ["--bam-list", bam_list]
        groups += [f"{path} {name}\n" for path in bam_list.read_text().splitlines()]
        indexes.append(own / "x.saf.idx")
        filters = ["-GL", 2, "-doSaf", 1, "-minMapQ", 20, "-minQ", 20, "-P", 2]
        theirs += measure("angsd", "-b", bam_list, "-anc", ancestral, *filters, "-out", own / "x")
        theirs += measure("realSFS", indexes[-1], "-P", 2, output=own / "sfs")
        theirs += measure(
            "realSFS", "saf2theta", indexes[-1], "-sfs", own / "sfs", "-outname", own / "x"
        )
        theirs += measure("thetaStat", "do_stat", own / "x.thetas.idx", *windows)
    theirs += measure("realSFS", *indexes, "-P", 2, output=folder / "sfs")
    theirs += measure(
        "realSFS",
        "fst",
        "index",
        *indexes,
        "-sfs",
        folder / "sfs",
        "-whichFst",
        1,
        "-fstout",
        folder / "x",
    )
    theirs += measure(
        "realSFS", "fst", "stats2", folder / "x.fst.idx", *windows, output=folder / "fst"
    )
    if len((folder / "fst").read_text().splitlines()) < 20:
        raise SystemExit("ANGSD's chain did not give its windows")
    (folder / "groups").write_text("".join(groups))
    inputs += ["--ancestral", ancestral, "--populations", folder / "groups", "--threads", 2]
    ours = median_of(3, *ANGSFS, "stats", *inputs, "--window", "50k")
    figures = (ours.seconds, theirs.seconds, theirs.seconds / ours.seconds)
    print_table(
        [
            ["JIGA and PANY", "angsfs", "ANGSD's chain", "ratio"],
            ["seconds", *(f"{x:.1f}" for x in figures)],
        ]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--no-peer", action="store_true")
    pull_of_the_prior()
    print(f"The swept window has the lowest pi in {sum(map(sweep, range(1, 6)))} of 5 runs at 2x")
    if shutil.which("angsd") and not parser.parse_args().no_peer:
        with tempfile.TemporaryDirectory() as scratch:
            beside_angsd(Path(scratch))


if __name__ == "__main__":
    main()
