"""Corrected reads carry their depth, so that diversity may vary with it."""

import json
import zipfile

import numpy as np
import pysam
import pytest
import zstandard

import angsfs
from angsfs.spectrum.fit.depth_trend import fit_gains

LENGTH = 150_000


@pytest.fixture(scope="module")
def uneven(tmp_path_factory):
    """Two contigs, of which the shallow one is eight times as diverse, and their true pi."""
    folder, parts = tmp_path_factory.mktemp("uneven"), {}
    for seed, (name, depth, theta) in enumerate([("deep", 1.2, 0.003), ("shallow", 0.3, 0.024)]):
        parts[name] = angsfs.simulate_reads(
            folder / name, 10, LENGTH, depth=depth, theta=theta, error_rate=0.002, seed=seed
        )
    with open(folder / "genome.fa", "w") as fasta:
        for name, data in parts.items():
            print(f">{name}", pysam.FastaFile(str(data.ancestral))["chr1"], sep="\n", file=fasta)
    bams = [folder / f"s{sample}.bam" for sample in range(10)]
    for sample, path in enumerate(bams):
        header = pysam.AlignmentHeader.from_references(list(parts), [LENGTH] * 2)
        with pysam.AlignmentFile(path, "wb", header=header) as bam:
            for name, data in parts.items():
                for read in pysam.AlignmentFile(data.bams[sample]):
                    fields = read.to_dict() | {"ref_name": name, "tags": []}
                    bam.write(pysam.AlignedSegment.from_dict(fields, header))
        pysam.index(str(path))
    pis = [angsfs.statistics(data.truth)["pi"][0] for data in parts.values()]
    truth = np.average(pis, weights=1 - np.exp([-12, -3]))  # the shares of sites that have a read
    return bams, folder / "genome.fa", truth


@pytest.fixture(scope="module")
def corrected(uneven):
    bams, fasta, _ = uneven
    table = angsfs.recalibrate(angsfs.Alignments(bams, reference=fasta))
    return angsfs.Alignments(bams, fasta, recalibration=table)


@pytest.mark.filterwarnings("ignore::angsfs.AngsfsWarning")
def test_shallow_diverse_sites_count_in_full(uneven, corrected):
    bams, fasta, truth = uneven
    with_trend, without = (
        angsfs.statistics(angsfs.estimate_sfs(reads))["pi"][0]
        for reads in (corrected, angsfs.Alignments(bams, fasta, qc="off"))
    )
    assert without < 0.8 * truth
    assert with_trend == pytest.approx(truth, rel=0.1)


@pytest.mark.filterwarnings("ignore::angsfs.AngsfsWarning")
def test_a_safz_keeps_the_depths(uneven, corrected, tmp_path):
    saf = angsfs.compute_saf(corrected, output=tmp_path / "a.safz")
    depths = np.zeros(LENGTH + 1000)
    for path in uneven[0]:
        for read in pysam.AlignmentFile(path).fetch("deep"):
            depths[read.reference_start : read.reference_end] += 1
    with zipfile.ZipFile(tmp_path / "a.safz") as archive:
        index = json.loads(archive.read("index.json"))
        block = index["blocks"][0]
        levels = zstandard.decompress(archive.read(block["name"]))[-block["sites"] :][:5000]
    assert (index["version"], block["levels"]) == (2, True)
    assert list(levels) == (1 + np.rint(8 * np.log2(depths[saf.positions[: len(levels)]]))).tolist()
    stored, direct = (angsfs.estimate_sfs(own).counts for own in (saf, corrected))
    np.testing.assert_allclose(stored, direct, rtol=0.02, atol=1)


@pytest.mark.filterwarnings("ignore::angsfs.AngsfsWarning")
@pytest.mark.parametrize("has_depths", [True, False])
def test_the_whole_input_and_its_windows_agree_with_the_truth(uneven, corrected, has_depths):
    bams, fasta, truth = uneven
    saf = angsfs.compute_saf(corrected if has_depths else angsfs.Alignments(bams, fasta, qc="off"))
    (whole,) = angsfs.statistics(saf)["pi"]
    assert whole == pytest.approx(truth, rel=0.1)
    assert angsfs.statistics(saf, threads=1)["pi"] == whole
    for rows in ({"window": 10_000}, {"window": 50_000}, {"per": "contig"}):
        assert mean_pi(angsfs.statistics(saf, **rows)) == pytest.approx(whole, rel=0.02)


def mean_pi(table):
    return np.nansum(table["pi"] * table["sites"]) / table["sites"].sum()


@pytest.mark.parametrize("slope", [0, -0.5])
def test_a_trend_is_what_remains_within_stretches(slope, rng):
    """The shallow stretches are the diverse ones, which alone is no trend."""
    stretches = []
    for usual in rng.integers(28, 45, 40):
        levels = usual + np.arange(-8, 9, 4)
        shares = 0.01 * np.exp((36 - usual) / 8 + slope * (levels - 36) / 8)
        n_variable = rng.binomial(20_000, shares)
        rows = [(levels, 20_000 - n_variable, 0 * shares), (levels, n_variable, 1 + 0 * shares)]
        stretches.append(np.hstack(rows).T)
    within, overall = (fit_gains(own, 0.01) for own in (stretches, [np.vstack(stretches)]))
    assert np.log(overall[40] / overall[32]) < slope - 0.2
    if slope:
        assert np.log(within[40] / within[32]) == pytest.approx(slope, abs=0.05)
    else:
        assert within is None
