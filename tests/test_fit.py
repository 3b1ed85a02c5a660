"""The maximum-likelihood spectrum."""

import naive
import numpy as np
import pytest

import angsfs
from angsfs._kernels import native


def random_bands(rng, n_sites, n_bins):
    first = rng.integers(n_bins, size=n_sites, dtype=np.int32)
    first[::2] = 0
    lengths = rng.integers(1, n_bins - first + 1)
    inside = (np.arange(n_bins) >= first[:, None]) & (
        np.arange(n_bins) < (first + lengths)[:, None]
    )
    dense = (rng.random((n_sites, n_bins)) ** 9 * inside).astype(np.float32)
    dense[::4, 0] = 1
    bands = native.Bands(first, np.append(0, lengths.cumsum()), dense[inside], n_bins)
    return bands, dense.astype(float)


@pytest.mark.parametrize("n_bins", [2, 3, 7, 8, 9, 17, 61])
def test_sums_over_sites(backend, n_bins, rng):
    bands, h = random_bands(rng, 201, n_bins)
    spectrum = rng.dirichlet(np.ones(n_bins))
    log_likelihood, gradient = bands.fit_sums(spectrum)
    assert log_likelihood == pytest.approx(naive.log_likelihood(spectrum, h), rel=1e-12)
    np.testing.assert_allclose(gradient, naive.gradient(spectrum, h), rtol=1e-12)


@pytest.mark.parametrize("thinning", [1, 5])
@pytest.mark.parametrize("n_bins", [3, 9, 40])
def test_curvature(backend, n_bins, thinning, rng):
    bands, h = random_bands(rng, 200, n_bins)
    spectrum = rng.dirichlet(np.ones(n_bins))
    columns = rng.integers(-1, n_bins // 2, n_bins, dtype=np.int32)
    found = np.zeros((n_bins // 2, n_bins // 2))
    bands.add_curvature(spectrum, columns, thinning, found)
    u = h @ (columns[:, None] == np.arange(n_bins // 2)) / (h @ spectrum)[:, None]
    weights = np.ones(200)
    weights[::4] = thinning * (np.arange(50) % thinning == 0)
    np.testing.assert_allclose(found, np.triu(u.T * weights @ u), rtol=1e-10)


def simulated_saf(n, n_sites, depth, **options):
    data = angsfs.simulate_likelihoods(n, n_sites, depth=depth, theta=0.03, **options)
    return angsfs.compute_saf(data.likelihoods), data.truth


def check_certificate(sfs, saf):
    """What the fit says of itself, recomputed from the dense likelihoods."""
    h = saf.to_dense()
    if sfs.folded:
        h = (h + h[:, ::-1]) / 2
    shares = sfs.counts / len(saf)
    assert shares.sum() == pytest.approx(1)
    assert sfs.log_likelihood == pytest.approx(naive.log_likelihood(shares, h), rel=1e-10)
    assert sfs.log_likelihood == pytest.approx(angsfs.log_likelihood(sfs, saf), rel=1e-10)
    assert sfs.gap == pytest.approx(naive.gradient(shares, h).max() - len(saf), abs=1e-5)
    assert sfs.converged is (sfs.gap <= 0.1)


@pytest.mark.parametrize("fold", [False, True])
@pytest.mark.parametrize("optimizer", ["lbfgsb", "bfgs", "em"])
@pytest.mark.parametrize(("n", "depth"), [(1, 2), (4, 1), (15, 3)])
def test_every_optimizer_reaches_the_maximum(n, depth, optimizer, fold):
    saf, _ = simulated_saf(n, 10_000, depth)
    sfs = angsfs.estimate_sfs(saf, estimator="ml", optimizer=optimizer, fold=fold)
    assert (sfs.converged, sfs.folded, sfs.optimizer) == (True, fold, optimizer)
    check_certificate(sfs, saf)
    assert not fold or not sfs.counts[n + 1 :].any()


@pytest.mark.parametrize(
    ("n", "n_sites", "depth"), [(5, 1, 2), (40, 20, 0.2), (60, 20_000, 0.5), (1000, 2000, 3)]
)
def test_the_default_optimizer_on_awkward_sizes(n, n_sites, depth):
    saf, _ = simulated_saf(n, n_sites, depth)
    sfs = angsfs.estimate_sfs(saf, estimator="ml")
    assert sfs.converged
    check_certificate(sfs, saf)


@pytest.mark.parametrize("optimizer", ["lbfgsb", "bfgs", "em"])
def test_variable_sites_only(optimizer):
    saf, _ = simulated_saf(4, 3000, 5, spectrum=[0, 8, 4, 3, 2, 2, 1, 1, 0])
    sfs = angsfs.estimate_sfs(saf, estimator="ml", optimizer=optimizer)
    assert sfs.converged
    check_certificate(sfs, saf)


@pytest.mark.parametrize("fold", [False, True])
def test_certain_genotypes_give_their_counts(fold):
    data = angsfs.simulate_likelihoods(6, 5000, theta=0.05)
    sfs = angsfs.estimate_sfs(angsfs.compute_saf(np.eye(3)[data.genotypes]), fold=fold)
    np.testing.assert_allclose(
        sfs.counts, (data.truth.fold() if fold else data.truth).counts, atol=1e-6
    )


def test_no_information_at_all():
    assert angsfs.estimate_sfs(angsfs.compute_saf(np.ones((50, 3, 3))), estimator="ml").converged


def test_threads_and_memory_do_not_change_the_fit():
    likelihoods = angsfs.simulate_likelihoods(5, 100_000).likelihoods
    one = angsfs.estimate_sfs(angsfs.compute_saf(likelihoods), threads=1)
    three = angsfs.estimate_sfs(angsfs.compute_saf(likelihoods, memory="1M"), threads=3)
    np.testing.assert_array_equal(one.counts, three.counts)


def test_a_fit_that_runs_out_of_passes_says_so():
    saf, _ = simulated_saf(10, 10_000, 1)
    with pytest.warns(angsfs.AngsfsWarning, match="did not converge in 5 passes"):
        sfs = angsfs.estimate_sfs(saf, estimator="ml", max_passes=5)
    assert not sfs.converged
    check_certificate(sfs, saf)


def test_likelihood_of_a_spectrum_that_does_not_fit():
    saf = angsfs.compute_saf(np.array([[[0, 1, 0]]]))
    assert angsfs.log_likelihood([1, 0, 1], saf) == -np.inf
    with pytest.raises(angsfs.InputError, match="has 4 bins, but likelihoods needs 3"):
        angsfs.log_likelihood([1, 1, 1, 1], saf)
