"""How near the default comes to the truth on simulated faults.

Usage: python bench/qc.py [faults] [alone] [harm] [linked] [single]
"""

import itertools
import sys
import tempfile
import warnings
from contextlib import contextmanager
from pathlib import Path

import measure
import numpy as np
import pysam

import angsfs
from angsfs.simulate.bam import write_bam
from angsfs.simulate.reads import sequence_reads, write_fasta

ERROR_RATE, THETA = 0.002, 0.005
FAULTS = {
    "batches": {"batch_errors": (1, 4)},
    "damage": {"damage": 0.2, "damaged_share": 0.25},
    "paralogs": {"paralogs": 0.06},
    "mismapped": {"mismapped": 0.06},
}


def print_table(columns, rows):
    measure.print_table([columns, *(list(map(str, row)) for row in rows)])


def summary(counts):
    """pi, theta_W and the singletons, for each site."""
    n, shares = len(counts) - 1, counts[1:-1] / counts.sum()
    j = np.arange(1, n)
    return np.array(
        [shares @ (2 * j * (n - j)) / (n * (n - 1)), shares.sum() / (1 / j).sum(), shares[0]]
    )


@contextmanager
def heard():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield caught


def estimates(bams, fasta, **options):
    """The uncorrected and the default figures, the result of qc, and the default's warnings."""
    with heard():
        plain = angsfs.estimate_sfs(angsfs.Alignments(bams, fasta, qc="off", **options))
    with heard() as warned:
        found = angsfs.qc(angsfs.Alignments(bams, reference=fasta, **options))
        clean = angsfs.estimate_sfs(angsfs.Alignments(bams, fasta, **options))
    return summary(plain.counts), summary(clean.counts), found, len(warned)


def percents(ratios):
    return [f"{ratio - 1:+.1%}" for ratio in ratios]


def cohort_in(folder, n_samples, depth, seed, n_sites=2_000_000, **faults):
    """The simulated cohort, and the true figures of its sound sites."""
    options = {"depth": depth, "error_rate": ERROR_RATE, "theta": THETA, "seed": seed}
    data = angsfs.simulate_reads(folder, n_samples, n_sites, **options, **faults)
    sound = Path(folder, "sound.sfs")
    return data, summary((angsfs.read_sfs(sound) if sound.exists() else data.truth).counts)


def simulated(*arguments, **faults):
    with tempfile.TemporaryDirectory() as folder:
        data, truth = cohort_in(folder, *arguments, **faults)
        return truth, *estimates(data.bams, data.ancestral)


def fault_row(title, *arguments, **faults):
    truth, plain, clean, found, n_warnings = simulated(*arguments, **faults)
    masked = f"{found.report['mask']['masked_share']:.1%}"
    return [
        title,
        *arguments[:2],
        *percents(plain / truth)[:2],
        *percents(clean / truth),
        masked,
        n_warnings,
    ]


FAULT_COLUMNS = ["faults", "samples", "depth", "uncorrected pi", "theta_W"]
FAULT_COLUMNS += ["default pi", "theta_W", "singletons", "masked", "warnings"]


def without_a_fasta(seed, **faults):
    with tempfile.TemporaryDirectory() as folder, heard():
        data, truth = cohort_in(folder, 16, 2, seed, **faults)
        found = angsfs.statistics(angsfs.estimate_sfs(angsfs.Alignments(data.bams)))
    return [seed, *percents([found["pi"][0] / truth[0], found["theta_w"][0] / truth[1]])]


def faults():
    together = FAULTS["batches"] | FAULTS["damage"] | FAULTS["paralogs"]
    rows = (without_a_fasta(seed, **together) for seed in (1, 2, 3))
    print_table(["all three and no FASTA, seed", "default pi", "theta_W"], rows)
    print_table(
        FAULT_COLUMNS,
        (fault_row(f"all three, seed {seed}", 16, 2, seed, **together) for seed in (1, 2, 3)),
    )


def alone():
    cohorts = ((16, 1, 1), (16, 5, 1, 1_000_000), (5, 2, 1), (100, 2, 1, 500_000))
    print_table(
        FAULT_COLUMNS,
        (
            fault_row(name, *cohort, **FAULTS[name])
            for name, cohort in itertools.product(FAULTS, cohorts)
        ),
    )


def harm():
    def row(n_samples, depth, n_runs):
        runs = [simulated(n_samples, depth, seed, 500_000) for seed in range(1, n_runs + 1)]
        moved = np.abs([clean / plain - 1 for _, plain, clean, *_ in runs]).max(axis=0)
        masked = max(run[3].report["mask"]["masked_share"] for run in runs)
        n_warned = sum(run[4] > 0 for run in runs)
        return [
            n_samples,
            depth,
            n_runs,
            f"{masked:.2%}",
            f"{moved[0]:.2%}",
            f"{moved[1]:.2%}",
            n_warned,
        ]

    columns = [
        "samples",
        "depth",
        "runs",
        "most masked",
        "pi moves at most",
        "theta_W",
        "runs that warn",
    ]
    print_table(
        columns,
        itertools.starmap(row, ((16, 2, 20), (16, 1, 5), (5, 2, 5), (5, 10, 5), (100, 2, 3))),
    )


def linked_reads(folder, n_samples, depth, seed, length=100_000):
    """Two populations that split long ago, so that many differences are fixed. Of ten stretches,
    the third has a twentieth of the diversity and the sixth five times as much."""
    import msprime

    rng, haplotypes = np.random.default_rng(seed), []
    ancestral = rng.integers(4, size=(10, length), dtype=np.uint8)
    for stretch, bases in enumerate(ancestral):
        size, model = 10_000 * {2: 0.05, 5: 5}.get(stretch, 1), msprime.Demography()
        for name in ("a", "b", "both"):
            model.add_population(name=name, initial_size=size)
        model.add_population_split(time=40_000, derived=["a", "b"], ancestral="both")
        samples = {"a": n_samples // 2, "b": n_samples - n_samples // 2}
        seeds = rng.integers(1, 2**31, 2)
        trees = msprime.sim_ancestry(
            samples,
            demography=model,
            sequence_length=length,
            recombination_rate=1e-8,
            random_seed=seeds[0],
        )
        trees = msprime.sim_mutations(
            trees, 7.5e-8, model=msprime.BinaryMutationModel(), random_seed=seeds[1]
        )
        own, sites = np.tile(bases, (2 * n_samples, 1)), trees.sites_position.astype(int)
        own[:, sites] ^= trees.genotype_matrix().T.astype(np.uint8) * rng.integers(
            1, 4, len(sites), np.uint8
        )
        haplotypes.append(own)
    bams = [f"{folder}/s{sample}.bam" for sample in range(n_samples)]
    for path, pair in zip(bams, np.hstack(haplotypes).reshape(n_samples, 2, -1), strict=True):
        with open(path, "wb") as file:
            reads = sequence_reads(pair, depth, 27, np.full(100, 10**-2.7), rng)
            write_bam(file, Path(path).stem, "chr1", ancestral.size, reads)
        pysam.index(path)
    write_fasta(Path(folder, "ancestral.fa"), ancestral.ravel())
    copies = (np.hstack(haplotypes) != ancestral.ravel()).reshape(2 * n_samples, -1)
    first, second = (
        copies[: n_samples // 2 * 2].mean(axis=0),
        copies[n_samples // 2 * 2 :].mean(axis=0),
    )
    return bams, f"{folder}/ancestral.fa", np.abs(first - second) == 1


def linked():
    def row(n_samples, depth):
        with tempfile.TemporaryDirectory() as folder:
            bams, fasta, is_fixed = linked_reads(folder, n_samples, depth, 1)
            plain, clean, found, n_warnings = estimates(bams, fasta)
            found.write(f"{folder}/qc")
            is_masked = np.zeros(len(is_fixed), bool)
            for line in Path(folder, "qc", "mask.bed").read_text().splitlines():
                is_masked[slice(*map(int, line.split()[1:3]))] = True
        by_stretch = is_masked.reshape(10, -1).mean(axis=1)
        shares = is_masked.mean(), by_stretch[2], by_stretch[5], is_masked[is_fixed].mean()
        return [
            n_samples,
            depth,
            *(f"{share:.1%}" for share in shares),
            *percents(clean / plain)[:2],
            n_warnings,
        ]

    columns = [
        "samples",
        "depth",
        "masked",
        "of the sweep",
        "of the diverse stretch",
        "of fixed differences",
    ]
    columns += ["pi moves", "theta_W", "warnings"]
    print_table(columns, itertools.starmap(row, ((16, 2), (16, 10), (5, 2), (5, 10), (2, 10))))


def single():
    def row(title, faults, depth):
        with tempfile.TemporaryDirectory() as folder, heard():
            data = angsfs.simulate_reads(
                folder,
                1,
                10_000_000,
                depth=depth,
                error_rate=0.001,
                spectrum=[0.997, 0.002, 0.001],
                **faults,
            )
            found = (
                angsfs.heterozygosity(angsfs.Alignments(data.bams, data.ancestral, qc=qc))
                for qc in ("off", None)
            )
            truth = data.truth.counts[1] / data.truth.counts.sum()
            return [title, depth, *percents(table["heterozygosity"][0] / truth for table in found)]

    cases = {"errors 4 times": {"batch_errors": [4]}, "20% damage": {"damage": 0.2}}
    cases["both"] = cases["errors 4 times"] | cases["20% damage"]
    cases |= {
        f"20% damage, {kind}": {"damage": 0.2, "library": kind}
        for kind in ("single-stranded", "udg-treated")
    }
    print_table(
        ["faults", "depth", "uncorrected heterozygosity", "default"],
        (row(*case, depth) for case in cases.items() for depth in (2, 4)),
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (faults, alone, harm, linked, single)}
    for name in sys.argv[1:] or parts:
        parts[name]()
