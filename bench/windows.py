"""Window statistics: how far the prior pulls them, a sweep, and the time beside ANGSD's chain."""

import argparse
import functools
import shutil
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import linked
import msprime
import numpy as np
import pandas as pd
import truths
from measure import ANGSFS, SHARED, Cost, measure, median_of, print_table
from peer import stage

import angsfs

INDIVIDUALS, WINDOW, N_WINDOWS = 14, 30_000, 12
UNUSUAL = np.arange(N_WINDOWS) % 4 == 1
NEUTRAL = linked.demography("neutral", is_split=False)


def usual_windows(sizes: tuple[int, ...], seed: int, model=NEUTRAL, theta=0.01) -> np.ndarray:
    """As (windows, sites, individuals)."""
    genotypes = linked.stretches(model, sizes, N_WINDOWS * WINDOW // linked.STRETCH, seed, theta)
    return genotypes.reshape(N_WINDOWS, WINDOW, -1)


def low_diversity(seed: int) -> list[np.ndarray]:
    """A quarter of the windows keep a tenth of their variable sites."""
    genotypes = usual_windows((INDIVIDUALS,), seed)
    genotypes[UNUSUAL] *= np.random.default_rng(seed).random((UNUSUAL.sum(), WINDOW, 1)) < 0.1
    return [genotypes]


def sweep(seed: int) -> list[np.ndarray]:
    """An allele has just been fixed in the middle of the second window."""
    selected = msprime.SweepGenicSelection(
        position=WINDOW / 2, start_frequency=5e-5, end_frequency=1 - 5e-5, s=0.1, dt=1e-6
    )
    trees = msprime.sim_ancestry(
        INDIVIDUALS,
        model=[selected, "hudson"],
        population_size=linked.SIZE,
        sequence_length=WINDOW,
        recombination_rate=1e-7,
        random_seed=seed,
    )
    trees = msprime.sim_mutations(trees, 2.5e-7, model="binary", random_seed=seed)
    genotypes = usual_windows((INDIVIDUALS,), seed)
    genotypes[1] = linked.genotypes_of(trees)
    return [genotypes]


def high_fst(seed: int) -> list[np.ndarray]:
    """In the second window the populations split ten times as long ago as elsewhere."""
    sizes = (INDIVIDUALS // 2,) * 2
    near, far = (linked.demography("neutral", True, generations) for generations in (1000, 10_000))
    genotypes = usual_windows(sizes, seed, near)
    genotypes[1] = linked.stretches(far, sizes, WINDOW // linked.STRETCH, seed + 10**6)
    return np.split(genotypes, 2, axis=2)


def tables_of(simulate, depth: float, seed: int) -> list[pd.DataFrame]:
    """Of the true genotypes, with each window's own prior, and with the genome's."""
    parts = [own.reshape(N_WINDOWS * WINDOW, -1) for own in simulate(seed)]
    rng = np.random.default_rng(seed)
    windows = zip(*(np.split(own, N_WINDOWS) for own in parts), strict=True)
    spectra = [angsfs.Spectrum(linked.spectrum_of(*own)) for own in windows]
    truth = pd.concat(map(pd.DataFrame, map(angsfs.statistics, spectra)), ignore_index=True)
    safs = [angsfs.compute_saf(truths.likelihoods(own, depth, rng), threads=1) for own in parts]
    options = {"window": WINDOW, "threads": 1, "sfs": angsfs.estimate_sfs(safs, threads=1)}
    own = angsfs.statistics(safs, standard_errors=True, **options)
    return [truth, *map(pd.DataFrame, (own, angsfs.statistics(safs, genome_prior=True, **options)))]


def shifts_of_small_rows(window: int, seed: int) -> np.ndarray:
    """Their mean Fst and D less those of the true genotypes, under the two kinds of prior."""
    sizes, rng = (INDIVIDUALS // 2,) * 2, np.random.default_rng(seed)
    parts = np.split(usual_windows(sizes, seed + 1).reshape(-1, INDIVIDUALS), 2, axis=1)
    certain = [angsfs.compute_saf(np.eye(3, dtype=np.float32)[own]) for own in parts]
    safs = [angsfs.compute_saf(truths.likelihoods(own, 1, rng)) for own in parts]
    tables = (
        angsfs.statistics(own, window=window, genome_prior=is_shared, threads=1)
        for own, is_shared in ((certain, True), (safs, False), (safs, True))
    )
    means = np.array([[np.nanmean(own[n]) for n in ("fst", "tajima_d_pop1")] for own in tables])
    return means[1:] - means[0]


def replicates(simulate, depth: float, count: int) -> list[pd.DataFrame]:
    with ProcessPoolExecutor(2) as pool:
        found = pool.map(functools.partial(tables_of, simulate, depth), range(1, count + 1))
        return [pd.concat(tables) for tables in zip(*found, strict=True)]


def pull_of_the_prior(count: int) -> None:
    rows = [["", "the window's prior", "the genome's"]]
    truth, *tables = replicates(low_diversity, 1, count)
    is_low = UNUSUAL[truth.index]
    for name in ("pi", "theta_w"):
        true = truth[name].to_numpy()
        ratios = [own[name][is_low].mean() / true[is_low].mean() for own in tables]
        rows.append(
            [f"1x: {name} of the low windows, over the truth", *(f"{x:.2f}" for x in ratios)]
        )
        errors = [abs(own[name] - true).mean() / true.mean() for own in tables]
        rows.append([f"1x: error of {name} over all windows", *(f"{x:.1%}" for x in errors)])
        own = tables[0][~is_low]
        covered = abs(own[name] - true[~is_low].mean()) < 1.96 * own[f"{name}_se"]
        rows.append(
            [f"1x: intervals of {name} that hold the expectation", f"{covered.mean():.0%}", ""]
        )
    for window in (1000, 10_000):
        with ProcessPoolExecutor(2) as pool:
            found = pool.map(functools.partial(shifts_of_small_rows, window), range(count // 10))
        for name, shifts in zip(("Fst", "D"), np.mean(list(found), axis=0).T, strict=True):
            title = f"1x, no unusual window: bias of {name} in windows of {window // 1000} kb"
            rows.append([title, *(f"{shift:+.3f}" for shift in shifts)])
    for simulate, name in ((sweep, "tajima_d"), (high_fst, "fst")):
        true, *found = (
            own[name].loc[1].mean() - own[name].drop(1).mean()
            for own in replicates(simulate, 2, count)
        )
        title = f"2x: what is kept of a {name} that is {true:+.2f} from the mean"
        rows.append([title, *(f"{distance / true:.0%}" for distance in found)])
    print_table(rows)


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
    ours = median_of(3, *ANGSFS, "stats", *inputs, "--window", "50k", "--qc", "off")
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
    parser.add_argument("--replicates", type=int, default=100)
    options = parser.parse_args()
    warnings.filterwarnings("ignore", ".*paralogs")  # linked sites come in clumps
    pull_of_the_prior(options.replicates)
    if shutil.which("angsd") and not options.no_peer:
        with tempfile.TemporaryDirectory() as scratch:
            beside_angsd(Path(scratch))


if __name__ == "__main__":
    main()
