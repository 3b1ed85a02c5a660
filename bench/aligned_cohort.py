"""Makes a cohort with a known truth on real sequence, and aligns its reads with a real aligner.

It has what the package's own simulator lacks: repeats, linked SNPs, indels, copies that the
reference lacks, and the aligner's own losses and mistakes. It shares no code with angsfs.
"""

import subprocess
from dataclasses import dataclass
from pathlib import Path

import msprime
import numpy as np
import pysam
from measure import SHARED

LETTERS = np.frombuffer(b"ACGT", np.uint8)
READ_LENGTH, INSERT, INSERT_SD = 150, 400, 60
INDELS_PER_SNP = 0.12  # about what humans and flies have
COPIED_SHARE, COPY_LENGTH, COPY_DIVERGENCE = 0.04, 2000, (0.01, 0.06)
QUALITIES, QUALITY_SHARES = np.uint8([12, 25, 37]), [0.03, 0.09, 0.88]
ERRORS_OVER_REPORTED = 1.5


@dataclass
class Cohort:
    bams: list[Path]
    reference: Path
    ancestral: Path
    derived: np.ndarray  # the copies of a derived allele at each site of the reference

    def truth(self, sites=slice(None)):
        return np.bincount(self.derived[sites], minlength=2 * len(self.bams) + 1)


def real_sequence(start, length):
    """Returns a stretch of the silverside's reference, without its gaps."""
    with pysam.FastaFile(str(SHARED / "silverside" / "ref.fa")) as fasta:
        letters = np.frombuffer(fasta.fetch(fasta.references[0], start).upper().encode(), np.uint8)
    return np.searchsorted(LETTERS, letters[np.isin(letters, LETTERS)][:length]).astype(np.uint8)


def mutated(bases, rng):
    """Changes every base, with two transitions for each transversion."""
    return bases ^ rng.choice(np.uint8([1, 2, 2, 2, 2, 3]), len(bases))


def variants(n_haplotypes, length, theta, rng):
    """Returns positions, and which haplotypes differ there from the ancestor."""
    seeds = rng.integers(1, 2**31, 2)
    trees = msprime.sim_ancestry(
        n_haplotypes,
        ploidy=1,
        population_size=0.5,
        sequence_length=length,
        recombination_rate=theta / 2,
        model="smc_prime",
        random_seed=seeds[0],
    )
    rate, model = theta * (1 + INDELS_PER_SNP), msprime.BinaryMutationModel()
    trees = msprime.sim_mutations(trees, rate, model=model, random_seed=seeds[1])
    return trees.sites_position.astype(int), trees.genotype_matrix().T > 0


def population(reference, n_haplotypes, theta, rng):
    """Returns the ancestor, the derived copies at each site, and each haplotype's sequence.

    The reference is one more haplotype of the same population.
    """
    sites, carries = variants(n_haplotypes + 1, len(reference), theta, rng)
    differs, others = carries[1:] != carries[0], mutated(reference[sites], rng)
    is_snp = rng.random(len(sites)) > INDELS_PER_SNP / (1 + INDELS_PER_SNP)
    ancestral, derived = reference.copy(), np.zeros(len(reference), int)
    ancestral[sites[is_snp & carries[0]]] = others[is_snp & carries[0]]
    derived[sites[is_snp]] = carries[1:, is_snp].sum(axis=0)

    sizes = np.minimum(rng.geometric(0.35, len(sites)), 20)
    is_insertion = rng.random(len(sites)) < 0.5
    haplotypes = []
    for own in differs:
        bases, repeats = reference.copy(), np.ones(len(reference), int)
        bases[sites[own & is_snp]] = others[own & is_snp]
        for at in np.flatnonzero(own & ~is_snp):
            if is_insertion[at]:
                repeats[sites[at]] += sizes[at]
            else:
                repeats[sites[at] : sites[at] + sizes[at]] = 0
        origins = np.repeat(np.arange(len(bases)), repeats)
        # An insertion repeats the bases before it, as slippage does.
        behind = np.cumsum(repeats)[origins] - 1 - np.arange(len(origins))
        behind[np.diff(origins, prepend=-1) > 0] = 0
        haplotypes.append(bases[origins - behind])
    return ancestral, derived, haplotypes


def hidden_copies(reference, rng):
    """Returns diverged copies of some stretches, end to end, which every haplotype has."""
    copies = []
    n_copies = round(COPIED_SHARE * len(reference) / COPY_LENGTH)
    for start in rng.choice(len(reference) // COPY_LENGTH, n_copies, replace=False) * COPY_LENGTH:
        bases = reference[start : start + COPY_LENGTH].copy()
        differs = rng.random(COPY_LENGTH) < rng.uniform(*COPY_DIVERGENCE)
        bases[differs] = mutated(bases[differs], rng)
        copies += [rng.integers(4, size=INSERT, dtype=np.uint8), bases]
    return np.concatenate(copies)


def write_pairs(paths, name, haplotypes, depth, rng):
    with open(paths[0], "w") as first, open(paths[1], "w") as second:
        for number, bases in enumerate(haplotypes):
            n_pairs = rng.poisson(depth * len(bases) / (4 * READ_LENGTH))
            sizes = rng.normal(INSERT, INSERT_SD, n_pairs).astype(int).clip(READ_LENGTH)
            starts, cycles = rng.integers(len(bases) - sizes), np.arange(READ_LENGTH)
            mates = np.array(
                [bases[starts[:, None] + cycles], 3 - bases[(starts + sizes - 1)[:, None] - cycles]]
            )
            mates = np.where(rng.random((n_pairs, 1)) < 0.5, mates, mates[::-1])
            qualities = rng.choice(QUALITIES, mates.shape, p=QUALITY_SHARES)
            is_wrong = rng.random(mates.shape) < ERRORS_OVER_REPORTED * 10 ** (qualities / -10)
            mates[is_wrong] ^= rng.integers(1, 4, is_wrong.sum(), np.uint8)
            for file, reads, scores in zip((first, second), LETTERS[mates], qualities, strict=True):
                file.writelines(
                    f"@{name}_{number}_{at}\n{read.tobytes().decode()}\n+\n"
                    f"{(score + 33).tobytes().decode()}\n"
                    for at, (read, score) in enumerate(zip(reads, scores, strict=True))
                )


def align(aligner, reference, fastqs, name, bam):
    if aligner == "bwa":
        command = ["bwa", "mem", "-R", rf"@RG\tID:{name}\tSM:{name}", reference, *fastqs]
    else:
        command = ["bowtie2", "-x", reference, "-X", "1000", "--rg-id", name, "--rg", f"SM:{name}"]
        command += ["-1", fastqs[0], "-2", fastqs[1]]
    sam = bam.with_suffix(".sam")
    sam.write_bytes(subprocess.run(command, capture_output=True, check=True).stdout)
    pysam.sort("-o", str(bam), str(sam))
    pysam.index(str(bam))
    sam.unlink()


def make_cohort(folder, aligner, theta, seed, n_samples=14, depth=2, length=500_000):
    """A seed chooses the stretch of sequence too, and gives both aligners the same reads."""
    rng, folder = np.random.default_rng(seed), Path(folder)
    reference = real_sequence(seed % 3 * length, length)
    ancestral, derived, haplotypes = population(reference, 2 * n_samples, theta, rng)
    copies = hidden_copies(reference, rng)
    bams = [folder / f"s{sample:02}.bam" for sample in range(n_samples)]
    cohort = Cohort(bams, folder / "reference.fa", folder / "ancestral.fa", derived)
    for path, bases in ((cohort.reference, reference), (cohort.ancestral, ancestral)):
        path.write_text(f">chr1\n{LETTERS[bases].tobytes().decode()}\n")
    index = ["bwa", "index"] if aligner == "bwa" else ["bowtie2-build", cohort.reference]
    subprocess.run([*index, cohort.reference], capture_output=True, check=True)
    fastqs = folder / "1.fq", folder / "2.fq"
    for sample, bam in enumerate(bams):
        pair = [np.append(own, copies) for own in haplotypes[2 * sample : 2 * sample + 2]]
        write_pairs(fastqs, bam.stem, pair, depth, rng)
        align(aligner, cohort.reference, fastqs, bam.stem, bam)
    return cohort
