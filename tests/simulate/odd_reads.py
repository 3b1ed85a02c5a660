"""Cohorts and reads that `simulate_reads` does not make, and checks against their truth.

Bases are coded 0 to 3 for A, C, G and T, so `^ 2` is a transition and `^ 3` the complement.
"""

from dataclasses import dataclass

import numpy as np
import pysam
from helpers import convert, write_fasta

import angsfs
from angsfs.simulate.bam import Reads, write_bam
from angsfs.simulate.genotypes import draw_population
from angsfs.simulate.reads import sequence_reads

A, C, G, T, N = range(5)
QUALITY, ERROR_RATE = 30, 0.001

_LETTERS = b"ACGTN".ljust(256)
_PHRED = bytes(range(33, 127)).ljust(256)


@dataclass
class Record:
    """One read with any CIGAR. Without one, all its bases are aligned."""

    start: int
    bases: np.ndarray
    flag: int = 0
    cigar: str = ""
    qualities: np.ndarray | None = None
    mapq: int = 60
    contig: str = "chr1"
    name: str = ""
    mate: int | None = None
    insert: int = 0

    def line(self, number):
        size = len(self.bases)
        scores = bytes([QUALITY]) * size if self.qualities is None else bytes(self.qualities)
        mate = "*\t0" if self.mate is None else f"=\t{self.mate + 1}"
        return (
            f"{self.name or number}\t{self.flag}\t{self.contig}\t{self.start + 1}\t{self.mapq}\t"
            f"{self.cigar or f'{size}M'}\t{mate}\t{self.insert}\t{_text(self.bases)}\t"
            f"{scores.translate(_PHRED).decode()}\n"
        )


def _text(codes):
    return codes.astype(np.uint8).tobytes().translate(_LETTERS).decode()


def mutated(rng, bases, rate):
    """Returns a copy in which each base has that chance of being any of the other three."""
    copy, is_hit = bases.copy(), rng.random(bases.shape, np.float32) < rate
    copy[is_hit] ^= rng.integers(1, 4, is_hit.sum(), np.uint8)
    return copy


def draw_genomes(rng, n_samples, n_sites, theta, transitions=2 / 3):
    """Returns the ancestral bases, and neutral genomes as (samples, 2, sites)."""
    population = draw_population(n_samples, n_sites, None, theta, rng)
    ancestral = rng.integers(4, size=n_sites, dtype=np.uint8)
    chances = [(1 - transitions) / 2, transitions, (1 - transitions) / 2]
    changes = rng.choice(np.uint8([1, 2, 3]), len(population.sites), p=chances)
    genomes = np.tile(ancestral, (2 * n_samples, 1))
    genomes[:, population.sites] ^= population.haplotypes.T * changes
    return ancestral, genomes.reshape(n_samples, 2, n_sites)


def sequence(rng, genome, depth, length=100, error_rate=ERROR_RATE):
    """Draws evenly spread single reads of a diploid, whose qualities are honest by default."""
    batches = list(sequence_reads(genome, depth, QUALITY, np.full(length, error_rate), rng))
    columns = ([getattr(own, name) for own in batches] for name in ("starts", "reverse", "bases"))
    return Reads(*map(np.concatenate, columns), QUALITY)


def sites_under(reads):
    return reads.starts[:, None] + np.arange(reads.bases.shape[1])


def as_records(reads, contig="chr1"):
    rows = zip(reads.starts.tolist(), reads.bases, reads.reverse.tolist(), strict=True)
    return [Record(start, bases, 16 * reverse, contig=contig) for start, bases, reverse in rows]


def as_pair(number, left, right, insert):
    """Makes mates of two records. The left one is the first read in every other pair."""
    left.flag, right.flag = (99, 147) if number % 2 else (163, 83)
    left.name = right.name = f"pair{number}"
    left.mate, right.mate, left.insert, right.insert = right.start, left.start, insert, -insert
    return [left, right]


class Cohort:
    """Writes a FASTA, and a BAM file for each sample's `Reads` or list of `Record`.

    The samples are named s0, s1 and so on. The contigs divide the reference evenly.
    """

    def __init__(self, folder, reference, samples, contigs=("chr1",)):
        folder.mkdir(exist_ok=True)
        parts = dict(zip(contigs, map(_text, np.split(reference, len(contigs))), strict=True))
        self.fasta, self.bams = write_fasta(folder / "reference.fa", parts), []
        size = len(reference) // len(contigs)
        header = "".join(f"@SQ\tSN:{name}\tLN:{size}\n" for name in contigs)
        for number, reads in enumerate(samples):
            self.bams.append(path := folder / f"s{number}.bam")
            if isinstance(reads, Reads):
                with path.open("wb") as file:
                    write_bam(file, path.stem, contigs[0], size, [reads])
                pysam.index(str(path))
                continue
            reads = sorted(reads, key=lambda own: (contigs.index(own.contig), own.start))
            lines = "".join(own.line(at) for at, own in enumerate(reads))
            (sam := folder / "reads.sam").write_text(
                "@HD\tVN:1.6\tSO:coordinate\n" + header + lines
            )
            convert(sam, path, "-1")

    def reads(self, **options):
        return angsfs.Alignments(self.bams, self.fasta, reference=self.fasta, **options)

    def qc(self):
        return angsfs.qc(self.reads(), threads=1)

    def spectrum(self, qc=None, **choices):
        reads = self.reads(qc=qc) if qc else self.reads()
        return angsfs.estimate_sfs(reads, threads=1, **choices).counts


def true_spectrum(ancestral, genomes):
    is_derived = (genomes != ancestral).reshape(-1, len(ancestral))
    return np.bincount(is_derived.sum(axis=0), minlength=len(is_derived) + 1)


def _weights(name, n_bins):
    copies = np.arange(n_bins)
    pairs = copies * copies[::-1]
    return {"pi": pairs, "segregating": pairs > 0, "singletons": copies == 1}[name].astype(float)


def assert_true(name, counts, truth, seen=0.7):
    """Allows four standard errors, where the reads reveal the share `seen` of the alleles.

    The truth is that of these very genomes, so the only noise is in which alleles are revealed.
    That is binomial. The default suits about three reads a sample, and is generous with more.
    """
    weights = _weights(name, len(truth))
    error = np.sqrt(weights**2 @ truth * (1 - seen) / seen) / (weights @ truth)
    ratio = (weights @ counts / counts.sum()) / (weights @ truth / truth.sum())
    assert abs(ratio - 1) < 4 * error, f"{name} is {ratio:.3f} of the truth, +- {error:.3f}"


def texts_of(found, level):
    return [own["text"] for own in found.report["verdicts"] if own["level"] == level]
