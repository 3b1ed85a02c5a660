"""The smooth estimator. Its accuracy over many truths and seeds is measured in bench/."""

import warnings

import naive
import numpy as np
import pytest
from helpers import random_bands
from scipy.stats import multivariate_normal

import angsfs
from angsfs.saf.block import Block
from angsfs.spectrum.fit.smooth import algebra
from angsfs.spectrum.fit.smooth.basis import Basis, choose_knots
from angsfs.spectrum.fit.smooth.evidence import MarginalLikelihood, Tuning
from angsfs.spectrum.fit.smooth.prior import Prior


def simulate(shape, n, depth, n_sites=50_000, seed=1):
    variable = shape(np.arange(1, 2 * n))
    shares = [0.79, *(0.2 * variable / variable.sum()), 0.01]
    data = angsfs.simulate_likelihoods(n, n_sites, depth=depth, spectrum=shares, seed=seed)
    return angsfs.compute_saf(data.likelihoods), data.truth


def error(sfs, truth):
    truth = truth.fold() if sfs.folded else truth
    return abs(sfs.counts - truth.counts)[1:-1].sum() / truth.counts[1:-1].sum()


@pytest.mark.parametrize("fold", [False, True])
@pytest.mark.parametrize("shape", [lambda j: 1 / j, lambda j: (1 + 6 * np.exp(-j / 2)) / j])
def test_it_is_far_closer_than_the_maximum_at_low_depth(shape, fold):
    saf, truth = simulate(shape, 15, 1.5)
    smooth, ml = (angsfs.estimate_sfs(saf, fold=fold, estimator=e) for e in (None, "ml"))
    assert (smooth.estimator, smooth.converged, smooth.folded) == ("smooth", True, fold)
    assert error(smooth, truth) < min(0.08, error(ml, truth) / 4)
    assert smooth.counts.sum() == pytest.approx(len(saf))
    assert smooth.log_likelihood == pytest.approx(angsfs.log_likelihood(smooth, saf))
    assert smooth.log_likelihood < ml.log_likelihood <= smooth.log_likelihood + smooth.gap


def test_it_fades_with_depth_even_on_a_rough_truth(rng):
    saf, truth = simulate(lambda j: rng.lognormal(size=len(j)) / j, 10, 20)
    assert error(angsfs.estimate_sfs(saf), truth) < 1.15 * error(
        angsfs.estimate_sfs(saf, estimator="ml"), truth
    )


def test_it_fades_with_the_number_of_sites():
    distances = []
    for n_sites in (2000, 500_000):
        saf, _ = simulate(lambda j: np.array([5, 1, 4, 1, 2]), 3, 2, n_sites)
        with warnings.catch_warnings(action="ignore"):  # of the tall middle bin
            fits = [angsfs.estimate_sfs(saf, estimator=name) for name in ("smooth", "ml")]
        distances.append(error(*fits))
    assert distances[1] < min(0.005, distances[0] / 5)


def test_a_spike_stays_where_it_is():
    saf, truth = simulate(lambda j: np.where(j == 9, 8, 1) / j, 15, 3)
    sfs = angsfs.estimate_sfs(saf)
    np.testing.assert_allclose(sfs.counts[8:11], truth.counts[8:11], rtol=0.3)


@pytest.mark.parametrize(("n", "fold"), [(10, False), (10, True), (150, False)])
def test_a_spike_at_one_half_is_kept_and_warned_of(n, fold):
    saf, truth = simulate(lambda j: np.where(j == n, n, 1) / j, n, 4, 15_000)
    with pytest.warns(angsfs.AngsfsWarning, match="paralogs"):
        sfs = angsfs.estimate_sfs(saf, fold=fold)
    assert sfs.counts[n] == pytest.approx(truth.counts[n], rel=0.2)


@pytest.mark.parametrize("fold", [False, True])
@pytest.mark.parametrize(
    ("n", "n_sites", "depth"),
    [(1, 1, 2), (1, 5000, 1), (2, 300, 0.1), (5, 3, 30), (40, 20, 0.2), (81, 2000, 1), (400, 3, 2)],
)
def test_awkward_sizes(n, n_sites, depth, fold):
    saf, _ = simulate(lambda j: 1 / j, n, depth, n_sites)
    sfs = angsfs.estimate_sfs(saf, fold=fold)
    assert sfs.converged
    assert sfs.counts.sum() == pytest.approx(n_sites)


def fit_identical_sites(likelihoods):
    """900 sites, at each of which four individuals have these likelihoods."""
    sites = np.tile(np.array(likelihoods, float), (900, 4, 1))
    return angsfs.estimate_sfs(angsfs.compute_saf(sites))


@pytest.mark.parametrize(
    ("likelihoods", "copies"), [([1, 0, 0], 0), ([0, 0, 1], 8), ([1, 1e-3, 1e-6], 0)]
)
def test_invariant_data_get_no_variable_sites(likelihoods, copies):
    """Every site is likeliest with so many copies, so the prior may add no part of a SNP."""
    sfs = fit_identical_sites(likelihoods)
    assert sfs.converged
    assert sfs.counts[1:-1].sum() < 0.01
    assert sfs.counts[copies] == pytest.approx(900, abs=0.01)


def test_data_without_information_leave_the_neutral_prior():
    """Every spectrum has likelihood 1, so the estimate is the prior's centre: 1 / j in bin j."""
    sfs = fit_identical_sites([1, 1, 1])
    assert sfs.converged
    assert sfs.counts.sum() == pytest.approx(900)
    np.testing.assert_allclose(sfs.counts[1:-1] / sfs.counts[1], 1 / np.arange(1, 8), rtol=1e-4)


def test_bins_that_the_data_empty():
    saf, truth = simulate(lambda j: (j > 2) / j, 10, 1)
    sfs = angsfs.estimate_sfs(saf)
    assert sfs.converged
    assert sfs.counts[1] < 0.1 * truth.counts[3]


@pytest.mark.parametrize("max_passes", [1, 3, 5])
def test_running_out_of_passes(max_passes):
    saf, _ = simulate(lambda j: 1 / j, 10, 1, 5000)
    with pytest.warns(angsfs.AngsfsWarning, match=f"did not converge in {max_passes} passes"):
        sfs = angsfs.estimate_sfs(saf, max_passes=max_passes)
    assert (sfs.converged, round(sfs.counts.sum())) == (False, 5000)


@pytest.mark.parametrize(("n_chromosomes", "n_axes"), [(7, 4), (20, 3), (41, 2), (2001, 1)])
def test_knots_keep_each_sites_likelihood(n_chromosomes, n_axes, rng):
    knots = choose_knots([n_chromosomes + 1] * n_axes)[0].refined([5] * (n_axes == 1))
    np.testing.assert_array_equal(knots.bins, n_chromosomes - knots.bins[::-1])
    assert knots.bins[:2].tolist() == [0, 1]
    spread = knots.spread(np.eye(len(knots.bins)), 1)
    np.testing.assert_allclose(spread.sum(axis=1), 1, rtol=1e-6)
    bands, h = random_bands(rng, 50, n_chromosomes + 1)
    coarse = knots.coarsen(bands)
    found = np.zeros((50, len(knots.bins)))
    for row, first, values in zip(
        found, coarse.first, np.split(coarse.values, coarse.starts[1:-1]), strict=True
    ):
        row[first : first + len(values)] = values
    np.testing.assert_allclose(found, h @ spread.T, rtol=1e-5, atol=1e-30)


def test_a_spike_between_knots():
    saf, truth = simulate(lambda j: np.where(j == 72, 200, 1) / j, 150, 7, 20_000)
    assert 72 not in choose_knots([301])[0].bins
    assert angsfs.estimate_sfs(saf).counts[72] == pytest.approx(truth.counts[72], rel=0.15)


def test_differences_in_evidence_are_those_of_a_normal_density(rng):
    prior = Prior(Basis(choose_knots([41]), False), 1000)
    root, values = rng.normal(size=(41, 60)), rng.normal(size=41)
    noise, found, expected = root @ root.T, [], []
    for features in ((), (7, 60)):
        tuning = Tuning(prior.typical**2, features)
        evidence = MarginalLikelihood(prior, tuning, noise, values)
        found.append(evidence.log - prior.log_odds[list(features)].sum())
        expected.append(multivariate_normal(cov=tuning.covariance(prior) + noise).logpdf(values))
    assert found[1] - found[0] == pytest.approx(expected[1] - expected[0], abs=1e-6)


@pytest.mark.parametrize("size", [1, 33, 150])
def test_triangular_algebra(size, rng):
    root, values = rng.normal(size=(size, 2 * size)), rng.normal(size=size)
    matrix = root @ root.T
    lower = algebra.cholesky(matrix)
    np.testing.assert_allclose(algebra.inverse_of_square(lower) @ matrix, np.eye(size), atol=1e-9)
    np.testing.assert_allclose(matrix @ algebra.solve_square(lower, values), values, atol=1e-9)


@pytest.mark.parametrize("folded", [False, True])
def test_a_basis_keeps_each_sites_likelihood(folded, rng):
    shape = (9, 15, 12)
    basis = Basis(choose_knots(shape, 300), folded, spikes=[400, 77])
    bands, dense = zip(*(random_bands(rng, 20, size) for size in shape), strict=True)
    counts, h = rng.random(basis.size), np.einsum("si,sj,sk->sijk", *dense)
    rows = basis.rows([Block(np.arange(20), own) for own in bands])
    assert basis.spread(counts).sum() == pytest.approx(counts.sum())
    np.testing.assert_allclose(rows @ counts, np.tensordot(h, basis.spread(counts), 3), rtol=1e-5)
    np.testing.assert_allclose(rows, list(map(basis.average, h)), rtol=1e-5, atol=1e-30)


def three_populations(rng, n_paralogs):
    """Of six individuals at 3x. The paralogs are heterozygous in all."""
    frequencies = rng.beta(0.1, 1.5, (6000, 1)) * (rng.random((6000, 1)) < 0.6)
    genotypes = rng.binomial(2, frequencies, (6000, 18))
    genotypes[:n_paralogs] = 1
    shows = np.array([0.002, 0.5, 0.998])
    derived, other = (rng.poisson(3 * shows[g])[..., None] for g in (genotypes, 2 - genotypes))
    likelihoods = shows**derived * (1 - shows) ** other
    return [angsfs.compute_saf(part) for part in np.split(likelihoods, 3, axis=1)]


def test_a_joint_spike_between_knots_is_kept_with_little_memory(rng):
    assert 6 not in choose_knots([13] * 3, 579)[0].bins
    with pytest.warns(angsfs.AngsfsWarning) as caught:
        sfs = angsfs.estimate_sfs(three_populations(rng, 300), memory="10M")
    assert any("raise `memory` to" in str(warning.message) for warning in caught)
    *others, highest = np.sort(sfs.counts[4:9, 4:9, 4:9], axis=None)
    assert 200 < sfs.counts[6, 6, 6] == highest <= 300
    assert max(others) < highest / 20


def test_passes_do_not_grow_with_the_sites(rng):
    rough = rng.lognormal(size=19)
    for n_sites in (20_000, 600_000):
        saf, _ = simulate(lambda j: rough / j, 10, 2, n_sites)
        with warnings.catch_warnings(action="ignore"):  # of a tall middle bin
            assert angsfs.estimate_sfs(saf).passes <= 15


def test_the_order_of_individuals_does_not_matter():
    likelihoods = angsfs.simulate_likelihoods(6, 20_000, theta=0.05).likelihoods
    fits = [angsfs.estimate_sfs(angsfs.compute_saf(x)) for x in (likelihoods, likelihoods[:, ::-1])]
    assert error(*fits) < 1e-3
    assert fits[0].log_likelihood == pytest.approx(
        naive.log_likelihood(fits[0].counts, naive.exact_saf(likelihoods)), abs=0.05
    )


@pytest.mark.filterwarnings("ignore:.*Collapsed paralogs")
@pytest.mark.parametrize("fold", [False, True])
def test_a_few_spikes_alone_are_found_at_low_depth(fold):
    shares = np.zeros(25)
    shares[[0, 6, 12, 18]] = 0.85, 0.05, 0.05, 0.05
    data = angsfs.simulate_likelihoods(12, 70_000, depth=1, spectrum=shares)
    saf = angsfs.compute_saf(data.likelihoods)
    sfs = angsfs.estimate_sfs(saf, fold=fold, bootstrap=3, block_size=1000)
    truth = (data.truth.fold() if fold else data.truth).counts[1:-1]
    for counts in (sfs.counts, *sfs.replicates):
        assert abs(counts[1:-1] - truth).sum() < 0.15 * truth.sum()
    assert sfs.estimator == "smooth"
