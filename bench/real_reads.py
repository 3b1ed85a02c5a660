"""How the default does on every set of real reads, whole and thinned.

Usage: python bench/real_reads.py [ceu] [silverside] [silverside2] [cod] [na12878]

Thinned reads are compared with all reads at the sites that both keep. They measure their own
errors: once under the mask of all reads, and once with only the mask that they can make themselves.
"""

import itertools
import os
import sys
import tempfile
import warnings
from pathlib import Path

import measure
import numpy as np
import pysam
from measure import SHARED

import angsfs

N_DRAWS = int(os.environ.get("DRAWS", 6))
SCRATCH = tempfile.TemporaryDirectory()
THINNED = Path(os.environ.get("THINNED", SCRATCH.name))  # a folder that keeps them between runs


def thinned(name, share, seed):
    folder = THINNED / f"{name}.{share}.{seed}"
    if not folder.exists():
        folder.mkdir(parents=True)
        for bam in (SHARED / name).glob("*.bam"):
            draw = "--subsample", str(share), "--subsample-seed", str(seed)
            pysam.view("-1", *draw, "-o", str(folder / bam.name), str(bam), catch_stdout=False)
            pysam.index(str(folder / bam.name))
    return folder


def reads_of(folder, reference, **options):
    return angsfs.Alignments(sorted(folder.glob("*.bam")), reference=reference, **options)


def saf_of(folder, reference, qc=None):
    path = Path(tempfile.mkdtemp(dir=SCRATCH.name), "sites.safz")
    angsfs.compute_saf(reads_of(folder, reference, qc=qc), output=path)
    return path


def positions_of(path):
    return angsfs.read_saf(path).positions


def diversity(path, positions=None):
    """Returns pi, theta_W and Tajima's D, at all of a SAF's sites or at these: first as `stats`
    gives them, and then those of the spectrum."""
    options = {}
    if positions is not None:
        contig, sites = angsfs.read_saf(path).contigs[0], path.with_suffix(".bed")
        edges = positions[np.diff(positions, prepend=-2) > 1]
        ends = positions[np.diff(positions, append=-2) != 1] + 1
        sites.write_text("".join(f"{contig}\t{a}\t{b}\n" for a, b in zip(edges, ends, strict=True)))
        options["regions_file"] = sites
    saf = angsfs.read_saf(path, **options)
    tables = map(angsfs.statistics, (saf, angsfs.estimate_sfs(saf)))
    return np.array([own[name][0] for own in tables for name in ("pi", "theta_w", "tajima_d")])


def snps_of(path):
    """Returns each SNP's position, and the chance that two of its chromosomes differ."""
    positions, pis = [], []
    with pysam.VariantFile(str(path)) as file:
        for record in file:
            if all(len(allele) == 1 for allele in record.alleles):
                alleles = [a for own in record.samples.values() for a in own["GT"] if a is not None]
                n, counts = len(alleles), np.bincount(alleles)
                positions.append(record.start)
                pis.append(1 - counts @ (counts - 1) / (n * (n - 1)))
    return np.array(positions), np.array(pis)


def spread(values, layout):
    return f"{np.mean(values):{layout}} ({np.min(values):{layout}} to {np.max(values):{layout}})"


def cohort(name, reference, calls=None):
    plain, whole = (saf_of(SHARED / name, reference, qc) for qc in ("off", None))
    kept, before, after = positions_of(whole), diversity(plain), diversity(whole)
    yield "sites kept", "100%", f"{len(kept) / len(positions_of(plain)):.1%}"
    for at, title, layout in ((0, "pi", ".5f"), (1, "theta_W", ".5f"), (2, "D", "+.2f")):
        yield title, f"{before[at]:{layout}}", f"{after[at]:{layout}}"
    if calls:
        positions, pis = snps_of(calls)
        ratios = (
            own[0] / (pis[np.isin(positions, sites)].sum() / len(sites))
            for own, sites in ((before, positions_of(plain)), (after, kept))
        )
        yield "pi over that of the refined calls", *(f"{ratio - 1:+.1%}" for ratio in ratios)

    def change(full, seed, qc):
        quarter = saf_of(thinned(name, 0.25, seed), reference, qc)
        shared = np.intersect1d(positions_of(full), positions_of(quarter))
        few, many = diversity(quarter, shared), diversity(full, shared)
        return np.where([0, 0, 1] * 2, few - many, few / many - 1)

    first = change(plain, 1, "off")
    draws = np.array([change(whole, seed, None) for seed in range(1, N_DRAWS + 1)])
    for at, (kind, title) in enumerate(itertools.product(("stats", "sfs"), ("pi", "theta_W", "D"))):
        layout = "+.2f" if title == "D" else "+.0%"
        figures = f"{first[at]:{layout}}", spread(draws[:, at], layout)
        yield f"{title} of {kind} from a quarter", *figures


def ceu():
    return cohort("ceu", SHARED / "ceu" / "ref.fa.gz", SHARED / "ceu" / "refined.vcf.gz")


def silverside():
    return cohort("silverside", SHARED / "silverside" / "ref.fa")


def silverside2():
    return cohort("silverside2", SHARED / "silverside" / "ref.fa")


def cod():
    def by_batch(folder, qc):
        table = angsfs.heterozygosity(reads_of(folder, SHARED / "cod" / "ref.fa.gz", qc=qc))
        is_paired = np.array(["_pe" in bam.name for bam in sorted(folder.glob("*.bam"))])
        return [table["heterozygosity"][own].mean() for own in (~is_paired, is_paired)]

    both = [by_batch(SHARED / "cod", qc) for qc in ("off", None)]
    yield "heterozygosity, HiSeq and NextSeq", *(f"{a:.4f}, {b:.4f}" for a, b in both)
    yield "NextSeq over HiSeq", *(f"{b / a:.2f}" for a, b in both)
    halves = [by_batch(thinned("cod", 0.5, seed), None) for seed in range(1, N_DRAWS + 1)]
    a, b = by_batch(thinned("cod", 0.5, 1), "off")
    yield "the same with half the reads", f"{b / a:.2f}", spread([b / a for a, b in halves], ".2f")


def na12878():
    folder = SHARED / "na12878"
    positions, pis = snps_of(folder / "truth.vcf.gz")

    def figures(own, qc):
        reads = reads_of(own, folder / "ref.fa.gz", qc=qc, regions_file=folder / "regions.bed")
        sites, found = angsfs.compute_saf(reads).positions, angsfs.heterozygosity(reads)
        truth = pis[np.isin(positions, sites)].sum() / len(sites)
        return len(sites), found["heterozygosity"][0], found["heterozygosity"][0] / truth - 1

    before, after = figures(folder, "off"), figures(folder, None)
    yield "sites kept at 28x", "100%", f"{after[0] / before[0]:.1%}"
    yield "heterozygosity at 28x", f"{before[1]:.5f}", f"{after[1]:.5f}"
    yield "over the truth at those sites", f"{before[2]:+.0%}", f"{after[2]:+.0%}"
    shallow = [thinned("na12878", 0.107, seed) for seed in range(1, N_DRAWS + 1)]
    before, after = (np.array([figures(own, qc) for own in shallow]).T for qc in ("off", None))
    yield "sites kept at 3x", "100%", spread(after[0] / before[0], ".1%")
    yield "over the truth at 3x", spread(before[2], "+.0%"), spread(after[2], "+.0%")


if __name__ == "__main__":
    warnings.simplefilter("ignore", angsfs.AngsfsWarning)
    pysam.set_verbosity(0)
    parts = {part.__name__: part for part in (ceu, silverside, silverside2, cod, na12878)}
    rows = [[name, *row] for name in sys.argv[1:] or parts for row in parts[name]()]
    measure.print_table([["reads", "figure", "uncorrected", "default"], *rows])
