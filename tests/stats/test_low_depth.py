"""Windows, standard errors and folding, where the reads say little."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import read_likelihoods, uncorrected

import angsfs

pytestmark = pytest.mark.filterwarnings("ignore:.*prior decides")

WINDOW = 20_000


def neutral_genotypes(n, n_sites, theta=0.01, seed=1):
    return angsfs.simulate_likelihoods(n, n_sites, depth=0.01, theta=theta, seed=seed).genotypes


def safs_of(parts, depth, rng):
    return [angsfs.compute_saf(read_likelihoods(part, depth, rng)) for part in parts]


def true_windows(*parts):
    safs = [angsfs.compute_saf(np.eye(3, dtype=np.float32)[part]) for part in parts]
    return angsfs.statistics(safs, window=WINDOW, genome_prior=True)


def test_a_window_of_low_diversity_is_not_pulled_to_the_mean(rng):
    genotypes = neutral_genotypes(12, 8 * WINDOW)
    genotypes[: 2 * WINDOW] *= rng.random((2 * WINDOW, 1)) < 0.1
    truth, safs = true_windows(genotypes), safs_of([genotypes], 1, rng)
    own, pulled = (angsfs.statistics(safs, window=WINDOW, genome_prior=g) for g in (False, True))
    for name, tolerance in (("pi", 0.15), ("theta_w", 0.3)):
        assert own[name][:2].sum() == pytest.approx(truth[name][:2].sum(), rel=tolerance)
        assert pulled[name][:2].sum() > 1.5 * truth[name][:2].sum()
        errors = [abs(table[name] - truth[name]).mean() for table in (own, pulled)]
        assert errors[0] < errors[1] / 2

    # Rows too small for a prior of their own borrow that of their neighbourhood.
    for small in ({"window": 100}, {"per": "site"}):
        table = angsfs.statistics(safs, **small)
        assert table["pi"][table["end"] <= 2 * WINDOW].mean() < 0.75 * pulled["pi"][:2].mean()


def test_a_window_of_high_fst_stays_so(rng):
    first, second = np.split(neutral_genotypes(14, 8 * WINDOW), 2, axis=1)
    second[:WINDOW] = rng.permutation(second[:WINDOW])
    truth = true_windows(first, second)["fst"]
    found = angsfs.statistics(safs_of([first, second], 2, rng), window=WINDOW)["fst"]
    assert truth[0] > 0.25
    assert found[0] == pytest.approx(truth[0], rel=0.1)
    np.testing.assert_allclose(found[1:], truth[1:], atol=0.02)


def test_rows_do_not_depend_on_threads_or_memory(rng):
    safs = safs_of(np.split(neutral_genotypes(6, 300_000), 2, axis=1), 2, rng)
    rows = {"window": 7000, "step": 3000, "standard_errors": True}
    first, second = (
        pd.DataFrame(angsfs.statistics(safs, **rows, **resources))
        for resources in ({"threads": 1}, {"threads": 3, "memory": "2M"})
    )
    pd.testing.assert_frame_equal(first, second, rtol=1e-9)


def test_standard_errors_are_the_scatter_at_low_depth():
    tables = []
    for seed in range(30):
        data = angsfs.simulate_likelihoods(6, 20_000, depth=0.7, theta=0.03, seed=seed)
        halves = list(map(angsfs.compute_saf, np.split(data.likelihoods, 2, axis=1)))
        table = dict(angsfs.statistics(halves, block_size=500))
        table |= angsfs.heterozygosity(data.likelihoods[:, :1], block_size=500)
        tables.append(pd.DataFrame(table))
    table = pd.concat(tables)
    for name in ("fst", "dxy", "pi_pop1", "theta_w_pop2", "heterozygosity"):
        assert 0.65 < table[name].std() / table[f"{name}_se"].mean() < 1.45, name
    assert abs(table["fst"].mean()) < 3 * table["fst"].sem()


def test_standard_errors_of_windows_are_their_scatter(rng):
    safs = safs_of(np.split(neutral_genotypes(10, 250_000, 0.02), 2, axis=1), 1, rng)
    table = pd.DataFrame(angsfs.statistics(safs, window=5000, standard_errors=True))
    for name in ("dxy", "pi_pop1", "theta_w_pop2"):
        assert 0.5 < table[name].std() / table[f"{name}_se"].mean() < 1.3, name
    assert "pi_pop1_se" not in angsfs.statistics(safs, window=100_000)


def test_a_warning_says_when_the_prior_decides():
    flat = np.array([990_000, *[520] * 19, 0])
    for depth, is_warned in ((0.1, True), (5, False)):
        data = angsfs.simulate_likelihoods(10, 100_000, depth=depth, spectrum=flat / flat.sum())
        with warnings.catch_warnings(record=True, action="always") as caught:
            table = angsfs.statistics(angsfs.compute_saf(data.likelihoods), block_size=5000)
        assert any("tajima_d" in str(own.message) for own in caught) == is_warned
        (prior,) = table.report["priors"]
        assert (prior["degrees_of_freedom"] < 3) == is_warned


@pytest.mark.parametrize("n", [1, 2])
def test_folding_does_not_inflate_diversity(n, tmp_path):
    data = angsfs.simulate_reads(tmp_path / "reads", n, 400_000, depth=1, theta=0.05)
    truth = angsfs.statistics(data.truth)["pi"]
    saf = angsfs.compute_saf(uncorrected(data.bams, data.ancestral))
    sfs = angsfs.estimate_sfs(saf, fold=True)
    assert angsfs.statistics(sfs)["pi"] == pytest.approx(truth, rel=0.04)
    for folding in ({"fold": True}, {"sfs": sfs}):
        found = angsfs.statistics(saf, block_size=10_000, **folding)["pi"]
        assert found == pytest.approx(truth, rel=0.04)
    with pytest.warns(angsfs.AngsfsWarning, match="folded maximum is apt"):
        tied = angsfs.estimate_sfs(saf, fold=True, estimator="ml")
    assert angsfs.statistics(tied)["pi"] > 1.04 * truth


def test_own_sites_keep_a_shallow_population_from_changing_the_others(tmp_path):
    data = angsfs.simulate_reads(tmp_path / "reads", 7, 2 * WINDOW, depth=1)
    reads = uncorrected(data.bams, data.ancestral)
    groups = {"a": reads.samples[:3], "b": reads.samples[3:6]}
    without = uncorrected(data.bams[:6], data.ancestral)
    alone = angsfs.statistics(without, populations=groups, window=WINDOW, own_sites=True)
    groups["c"] = reads.samples[6:]
    own = angsfs.statistics(reads, populations=groups, window=WINDOW, own_sites=True)
    safs = angsfs.compute_safs(reads, groups)
    of_safs = angsfs.statistics(safs, window=WINDOW, own_sites=True)
    pd.testing.assert_frame_equal(pd.DataFrame(own), pd.DataFrame(of_safs), rtol=1e-6)
    with pytest.warns(angsfs.AngsfsWarning, match="share only [56].%.*own_sites"):
        shared = angsfs.statistics(safs, window=WINDOW)
    for name, before in (("pi_a", "pi_a"), ("fst_a_b", "fst"), ("sites_b", "sites_b")):
        np.testing.assert_allclose(own[name], alone[before], rtol=1e-9)
    assert own["sites_a"].sum() == len(safs["a"])
    assert (shared["sites"] < 0.7 * own["sites_a_b"]).all()


def test_heterozygosity_along_the_genome(rng):
    genotypes = neutral_genotypes(2, 6 * WINDOW)
    genotypes[WINDOW : 3 * WINDOW, 1] &= 2  # a run of homozygosity
    found = angsfs.heterozygosity(read_likelihoods(genotypes, 3, rng), window=WINDOW)
    truth = (genotypes == 1).reshape(6, WINDOW, 2).mean(axis=1).T.ravel()
    np.testing.assert_allclose(found["heterozygosity"], truth, atol=0.002)
    assert found["heterozygosity"][7:9].max() < 0.0007
    assert list(found) == ["contig", "start", "end", "sample", "sites", "heterozygosity"]


def test_heterozygosity_from_the_command_line(cohort, tmp_path, cli):
    reads = [*cohort.bams[:2], "--ancestral", cohort.ancestral, "--heterozygosity", "--qc=off"]
    result = cli(
        "stats", *reads, "--window", "2k", "--standard-errors", "--plot", tmp_path / "h.png"
    )
    table = pd.read_csv(io.StringIO(result.stdout), sep="\t")
    whole = pd.read_csv(io.StringIO(cli("stats", *reads).stdout), sep="\t")
    assert list(whole) == ["sample", "sites", "heterozygosity", "heterozygosity_se"]
    assert table.groupby("sample")["sites"].sum().tolist() == whole["sites"].tolist()
    assert (table["heterozygosity_se"] > 0).all()
    assert (tmp_path / "h.png").read_bytes().startswith(b"\x89PNG")


def test_small_rows_of_a_uniform_genome_are_not_biased(rng):
    safs = safs_of(np.split(neutral_genotypes(8, 300_000), 2, axis=1), 1, rng)
    own, shared = (angsfs.statistics(safs, window=1000, genome_prior=g) for g in (False, True))
    assert own["fst"].mean() == pytest.approx(shared["fst"].mean(), abs=0.005)
    assert own["theta_w_pop1"].mean() == pytest.approx(shared["theta_w_pop1"].mean(), rel=0.03)
    assert own["tajima_d_pop1"].mean() == pytest.approx(shared["tajima_d_pop1"].mean(), abs=0.08)


def test_a_long_row_has_the_scatter_of_its_pieces():
    genotypes = neutral_genotypes(2, 1_000_000)
    genotypes[:500_000] = 0
    saf = angsfs.compute_saf(np.eye(3, dtype=np.float32)[genotypes])
    row = angsfs.statistics(saf, per="contig", standard_errors=True)
    assert row["pi_se"] == pytest.approx(angsfs.statistics(saf, block_size=50_000)["pi_se"])
    assert np.isnan(angsfs.statistics(saf, window=400_000, standard_errors=True)["pi_se"][0])


def test_own_sites_have_their_own_standard_errors(cohort):
    whole = uncorrected(cohort.bams[:2], cohort.ancestral)
    part = uncorrected(cohort.bams[2:4], cohort.ancestral, regions="chr1:1-4000")
    safs = [angsfs.compute_saf(whole), angsfs.compute_saf(part)]
    own = angsfs.statistics(safs, own_sites=True, block_size=200)
    assert own["pi_pop2_se"] == pytest.approx(angsfs.statistics(safs[1], block_size=200)["pi_se"])


def test_one_chromosome_has_no_diversity_and_no_fst(cohort):
    reads = uncorrected(cohort.bams[:3], cohort.ancestral, ploidy=1)
    groups = {"one": reads.samples[:1], "two": reads.samples[1:]}
    with warnings.catch_warnings(action="ignore"):  # the reads are not of haploids
        table = angsfs.statistics(reads, populations=groups)
    assert np.isnan([table[name] for name in ("fst", "da", "pi_one")]).all()
    assert min(table["dxy"], table["pi_two"]) > 0
