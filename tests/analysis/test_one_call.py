"""Each analysis is one call from any input, and gives what its steps give one at a time."""

import json
import pickle

import numpy as np
import pytest
from helpers import uncorrected

import angsfs

GROUPS = {"north": ["sample1", "sample2"], "south": ["sample3", "sample4"]}


@pytest.fixture(scope="module")
def reads(cohort):
    """One pilot serves all the analyses of it."""
    return angsfs.Alignments(cohort.bams, cohort.ancestral, reference=cohort.ancestral)


@pytest.fixture(scope="module")
def whole(reads):
    return angsfs.compute_saf(reads)


@pytest.fixture
def classes(tmp_path):
    (tmp_path / "classes.bed").write_text("chr1\t0\t20000\tgenes\nchr1\t20000\t60000\trest\n")
    return tmp_path / "classes.bed"


def assert_same_table(found, expected):
    assert list(found) == list(expected)
    for name in expected:
        np.testing.assert_array_equal(found[name], expected[name], err_msg=name)


def test_a_spectrum_from_reads(reads, whole):
    np.testing.assert_array_equal(
        angsfs.estimate_sfs(reads).counts, angsfs.estimate_sfs(whole).counts
    )


def test_populations(reads):
    safs = angsfs.compute_safs(reads, GROUPS)
    joint = angsfs.estimate_sfs(reads, populations=GROUPS)
    assert joint.populations == ("north", "south")
    np.testing.assert_array_equal(joint.counts, angsfs.estimate_sfs(safs).counts)
    assert_same_table(
        angsfs.statistics(reads, populations=GROUPS, window=20_000),
        angsfs.statistics(safs, window=20_000),
    )


def test_classes(reads, whole, classes):
    spectra = angsfs.estimate_sfs(reads, classes=classes)
    table = angsfs.statistics(reads, classes=classes, block_size=1000)
    parts = whole.split(classes)
    assert list(spectra) == list(table["class"]) == list(parts)
    for row, (name, saf) in enumerate(parts.items()):
        np.testing.assert_array_equal(spectra[name].counts, angsfs.estimate_sfs(saf).counts)
        assert table["pi"][row] == angsfs.statistics(saf, block_size=1000)["pi"][0]


def test_a_file_of_likelihoods(reads, tmp_path):
    angsfs.call_variants(reads, tmp_path / "all.bcf", all_sites=True)
    file = angsfs.LikelihoodFile(tmp_path / "all.bcf")
    np.testing.assert_array_equal(
        angsfs.estimate_sfs(file).counts, angsfs.estimate_sfs(angsfs.compute_saf(file)).counts
    )


@pytest.mark.parametrize(
    "analysis",
    [
        angsfs.compute_saf,
        angsfs.estimate_sfs,
        angsfs.call_variants,
        angsfs.heterozygosity,
        angsfs.recalibrate,
        lambda reads: angsfs.statistics(reads, window=10_000),
    ],
)
def test_results_have_a_report_and_a_repr_and_can_be_pickled(reads, analysis):
    result = analysis(reads)
    report = json.loads(json.dumps(result.report))
    assert (report["report_version"], report["warnings"]) == (1, [])
    assert report["seconds"] > 0
    assert report["inflater"] in ("libdeflate", "zlib")
    assert "object at 0x" not in repr(result)
    assert len(repr(result)) < 2000
    copy = pickle.loads(pickle.dumps(result))
    assert (repr(copy), copy.report) == (repr(result), result.report)


def test_a_pickled_saf_has_its_sites(cohort_saf):
    copy = pickle.loads(pickle.dumps(cohort_saf))
    np.testing.assert_array_equal(copy.to_dense(), cohort_saf.to_dense())
    np.testing.assert_array_equal(copy.positions, cohort_saf.positions)


def test_calls_as_arrays_are_those_of_the_vcf(reads, tmp_path, classes):
    import pysam

    angsfs.call_variants(reads, tmp_path / "snps.vcf")
    calls = angsfs.call_variants(reads, populations=GROUPS, classes=classes)
    with pysam.VariantFile(tmp_path / "snps.vcf") as file:
        records = list(file)
    assert calls.positions.tolist() == [record.start for record in records]
    assert calls.reference.tolist() == [record.ref for record in records]
    for record, alleles, genotypes in zip(records, calls.alleles, calls.genotypes, strict=True):
        copies = [sample.alleles.count(alleles[1]) for sample in record.samples.values()]
        assert copies == genotypes.tolist()
    np.testing.assert_array_equal(calls.classes["genes"], calls.positions < 20_000)
    north = calls.genotypes[:, :2].mean(axis=1) / 2
    assert np.nanmean(np.abs(calls.population_frequencies["north"] - north)) < 0.05


def test_likelihood_blocks_give_the_saf(cohort, cohort_saf):
    blocks = list(angsfs.likelihood_blocks(uncorrected(cohort.bams, cohort.ancestral)))
    positions = np.concatenate([block.positions for block in blocks])
    assert np.isin(cohort_saf.positions, positions).all()
    assert len(positions) - len(cohort_saf) == cohort_saf.filter_counts["sites"]["triallelic"]
    n_bases = sum(block.depths.sum() for block in blocks)
    assert n_bases == cohort_saf.filter_counts["bases"]["used"]
    assert {block.logs.shape[1:] for block in blocks} == {(4, 10)}


def test_plots_are_returned_or_drawn_on_given_axes(cohort_saf, tmp_path):
    from matplotlib.figure import Figure

    spectrum = angsfs.estimate_sfs(cohort_saf)
    (axes,) = spectrum.plot().axes
    assert [bar.get_height() for bar in axes.patches] == spectrum.counts[1:-1].tolist()
    figure = Figure()
    left, right = figure.subplots(1, 2)
    assert spectrum.plot(ax=right) is figure
    assert (len(left.patches), len(right.patches)) == (0, 7)
    with pytest.raises(angsfs.OptionError, match="must be 1 axes"):
        spectrum.plot(ax=[left, right])
    assert spectrum.plot(tmp_path / "a.png") is None


def test_a_fit_keeps_a_held_saf_to_its_memory(reads):
    from angsfs.saf.saf import sites_of

    saf = angsfs.compute_saf(reads)
    unlimited = angsfs.estimate_sfs(saf)
    assert sites_of(saf).n_bytes_held > 1 << 20
    limited = angsfs.estimate_sfs(saf, memory="1M")
    assert sites_of(saf).n_bytes_held <= 1 << 20
    np.testing.assert_array_equal(limited.counts, unlimited.counts)


def test_a_cluster_gives_every_analysis_the_same_result(reads, client):
    assert_same_table(angsfs.heterozygosity(reads, client=client), angsfs.heterozygosity(reads))
    sfs = angsfs.estimate_sfs(reads)
    here, there = (angsfs.call_variants(reads, sfs=sfs, client=own) for own in (None, client))
    np.testing.assert_array_equal(there.positions, here.positions)
    np.testing.assert_array_equal(there.posteriors, here.posteriors)
    here, there = (angsfs.statistics(reads, sfs=sfs, window=9000, client=c) for c in (None, client))
    np.testing.assert_allclose(there["pi"], here["pi"], rtol=1e-9)
    here, there = (angsfs.recalibrate(reads, client=own) for own in (None, client))
    assert there.report["samples"] == here.report["samples"]


def test_likelihood_blocks_rule_out_impossible_genotypes(cohort):
    triples = angsfs.simulate_likelihoods(4, 100).likelihoods
    (block,) = angsfs.likelihood_blocks(triples)
    seen = block.logs.any(axis=2)
    assert (block.logs[seen][:, [2, 3, 5, 6, 7, 8, 9]] == -1000).all()
    expected = (triples / triples.max(axis=2, keepdims=True))[block.positions]
    np.testing.assert_allclose(np.exp(block.logs[..., [0, 1, 4]]), expected, atol=1e-6)

    block = next(angsfs.likelihood_blocks(uncorrected(cohort.bams, ploidy=[1, 2, 2, 2])))
    haploid = block.logs[block.depths[:, 0] > 0, 0]
    assert (haploid[:, [1, 2, 3, 5, 6, 8]] == -1000).all()
    assert (haploid.max(axis=1) == 0).all()


def test_what_would_be_ignored_or_wrong_is_refused(reads, cohort_saf, classes, tmp_path):
    with pytest.raises(angsfs.OptionError, match="`ts_tv` can only be applied to reads"):
        angsfs.compute_safs(cohort_saf, only=["north"], ts_tv=2)
    with pytest.raises(angsfs.OptionError, match="at least 1e-06"):
        angsfs.call_variants(cohort_saf, threshold=1e-9)
    with pytest.raises(angsfs.OptionError, match="several spectra"):
        angsfs.call_variants(reads, sfs=angsfs.estimate_sfs(cohort_saf, classes=classes))
    with pytest.raises(angsfs.OptionError, match="not compressed"):
        angsfs.statistics(cohort_saf, window=1000, output=tmp_path / "w.tsv.gz")
