"""Saves the results of the Python interface in the working directory, for release.py to compare.

Usage: release_library.py arrays|reads|downstream INPUTS
"""

import importlib
import json
import sys
from pathlib import Path

import numpy as np

import angsfs


def save(name: str, result: object, attributes: str) -> None:
    np.savez(name, **{key: getattr(result, key) for key in attributes.split()})


def arrays(inputs: Path) -> None:
    data = angsfs.simulate_likelihoods(6, 5000, depth=3, theta=0.05)
    save("simulated", data, "likelihoods genotypes")
    likelihoods, ploidy = data.likelihoods, [1, 2, 2, 1, 2, 2]
    saf = angsfs.compute_saf(likelihoods)
    blocks = (
        ("c", np.arange(start, start + 50), likelihoods[start : start + 50]) for start in (0, 90)
    )
    sfs = angsfs.estimate_sfs(saf, bootstrap=5, block_size=200)
    save("spectrum", sfs, "counts replicates log_likelihood gap converged passes")
    fields = "p_variable expected_count likeliest_count lower upper folded"
    save("sites", angsfs.site_posteriors(saf, sfs), fields)
    save("snps", angsfs.site_posteriors(saf, sfs.fold(), given_snp=True), fields)
    np.savez(
        "arrays",
        saf=saf.to_dense(),
        of_blocks=angsfs.compute_saf(blocks).to_dense(),
        mixed_ploidy=angsfs.compute_saf(likelihoods, ploidy=ploidy).to_dense(),
        inbred=angsfs.compute_saf(likelihoods, inbreeding=0.3).to_dense(),
        intervals=sfs.intervals(0.8),
        projected=sfs.project(6).fold().counts,
        log_likelihood=angsfs.log_likelihood(data.truth, saf),
        by_spectrum=angsfs.genotype_posteriors(likelihoods, sfs),
        by_frequency=angsfs.genotype_posteriors(likelihoods, "frequency", inbreeding=0.2),
        flat=angsfs.genotype_posteriors(likelihoods, "flat", ploidy=ploidy),
        frequencies=angsfs.allele_frequencies(likelihoods),
    )


def reads(inputs: Path) -> None:
    paths, fasta = sorted(inputs.glob("sample?.bam")), inputs / "genome.fa"
    table = angsfs.recalibrate(angsfs.Alignments(paths, reference=fasta))
    table.write("errors.recal")
    cohort = angsfs.Alignments(
        paths,
        fasta,
        reference=fasta,
        recalibration=table,
        regions=["chr1", "chr2:1-9000"],
        regions_file=inputs / "regions.txt",
        mask=inputs / "mask.bed",
        samples=[f"sample{number}" for number in range(1, 7)],
        min_samples=2,
        min_depth=6,
        max_depth=30,
        min_sample_depth=2,
        max_sample_depth=8,
        no_transitions=True,
        excess_het=0.01,
    )
    safs = angsfs.compute_safs(cohort, {"a": cohort.samples[:3], "b": cohort.samples[3:]})
    save("saf", safs["a"], "n_chromosomes polarised samples ploidy contig_indices positions")
    for name, part in safs["b"].split(inputs / "genes.bed").items():
        part.write(f"{name}.safz")
    joint = angsfs.estimate_sfs(safs)
    joint.write("joint.sfs")
    joint.marginalise("b").write("a.tsv")
    np.savez("windows", **angsfs.statistics(safs, sfs=joint, window=4000))
    np.savez("of_spectrum", **angsfs.statistics(joint))
    np.savez("heterozygosity", **angsfs.heterozygosity(angsfs.Alignments(paths, fasta)))
    print(json.dumps(angsfs.call_variants(cohort, ["snps.vcf", "snps.tsv"])))

    records = angsfs.LikelihoodFile(inputs / "pileup.bcf", fasta, ploidy=inputs / "ploidy.txt")
    for number, (name, part) in enumerate(records.by_ploidy().items()):
        saf = angsfs.compute_saf(part.shard(1, 2), output=f"set{number}.safz")
        print(name, len(saf), saf.contigs, json.dumps(saf.filter_counts))


def downstream(inputs: Path) -> None:
    """Runs examples/downstream as it was compiled against the release."""
    sys.path.insert(0, str(inputs / "downstream"))
    module = importlib.import_module("downstream")
    if not Path(module.__file__).parent.samefile(inputs / "downstream"):
        sys.exit(f"imported {module.__file__}, which was not built against the release")
    data = angsfs.simulate_likelihoods(6, 2500, depth=4, theta=0.05)
    sites = module.Sites(np.ascontiguousarray(data.likelihoods), threads=2)
    spectrum = sites.spectrum()
    log_likelihood, gradient = sites.log_likelihood(spectrum)
    p_variable, genotypes = sites.posteriors(spectrum)
    np.savez("downstream", sites.saf, spectrum, log_likelihood, gradient, p_variable, genotypes)


if __name__ == "__main__":
    jobs = {"arrays": arrays, "reads": reads, "downstream": downstream}
    jobs[sys.argv[1]](Path(sys.argv[2]))
