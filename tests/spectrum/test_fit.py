"""The maximum-likelihood spectrum."""

import naive
import numpy as np
import pytest
from helpers import bands_of, random_bands

import angsfs
from angsfs._kernels import native

SHAPES = [(2,), (3,), (7,), (8,), (9,), (17,), (61,), (3, 19), (9, 2), (4, 3, 17), (3, 2, 4, 9)]


def random_sites(rng, shape, resampled, cut=0):
    bands, parts = zip(*(random_bands(rng, 201, n_bins) for n_bins in shape), strict=True)
    copies = rng.integers(4, size=201, dtype=np.uint8) if resampled else None
    h = naive.joint(*parts)
    spectrum = rng.dirichlet(np.ones(h.shape[1]))
    return native.Sites(bands, copies, cut), h.repeat(1 if copies is None else copies, 0), spectrum


@pytest.mark.parametrize("resampled", [False, True])
@pytest.mark.parametrize("shape", SHAPES)
def test_sums_over_sites(backend, shape, resampled, rng):
    sites, h, spectrum = random_sites(rng, shape, resampled)
    gradient = native.Cells(np.zeros(shape))
    log_likelihood = sites.add_sums(native.Cells(spectrum.reshape(shape)), gradient)
    assert log_likelihood == pytest.approx(naive.log_likelihood(spectrum, h), rel=1e-12)
    np.testing.assert_allclose(gradient.array.ravel(), naive.gradient(spectrum, h), rtol=1e-12)


@pytest.mark.parametrize("shape", SHAPES)
def test_each_sites_likelihood(backend, shape, rng):
    sites, h, spectrum = random_sites(rng, shape, resampled=False)
    found = sites.likelihoods(native.Cells(spectrum.reshape(shape)))
    np.testing.assert_allclose(found, h @ spectrum, rtol=1e-12)


@pytest.mark.parametrize("shape", [(13, 9, 17), (7, 13, 5, 13), (5, 4, 3, 35)])
def test_only_cells_under_the_tolerance_are_left_out(backend, shape, rng):
    n_left_out = 0
    for _ in range(20):
        steps = [np.arange(n) - rng.integers(n) for n in shape]
        parts = [np.float32(np.exp(-rng.uniform(0.5, 3) * abs(own)))[None] for own in steps]
        spectrum, h = rng.dirichlet(np.ones(np.prod(shape))), naive.joint(*parts)[0]
        gradient, likelihood = native.Cells(np.zeros(shape)), h @ spectrum
        sites = native.Sites(list(map(bands_of, parts)), None, 0, 1e-3)
        found = sites.add_sums(native.Cells(spectrum.reshape(shape)), gradient)
        is_kept = gradient.array.ravel() > 0
        assert found == pytest.approx(np.log(likelihood), abs=1e-3)
        assert h[~is_kept].max(initial=0) < 1e-3 * likelihood
        np.testing.assert_allclose(gradient.array.ravel()[is_kept], h[is_kept] / likelihood, 1e-3)
        n_left_out += np.count_nonzero(~is_kept)
    assert n_left_out > 5 * np.prod(shape)


def test_only_cells_under_the_cut_are_left_out(backend, rng):
    shape = (4, 5, 3, 17)
    parts = [np.exp(-8 * rng.random((1, n_bins)) ** 2).astype(np.float32) for n_bins in shape]
    bands = [native.Bands(np.int32([0]), np.array([0, p.size]), p[0], p.size) for p in parts]
    gradient = native.Cells(np.zeros(shape))
    native.Sites(bands, None, 1e-4).add_sums(native.Cells(np.ones(shape)), gradient)
    left_out = gradient.array.ravel() == 0
    assert left_out.any()
    assert naive.joint(*parts)[0, left_out].max() < 1e-4


@pytest.mark.parametrize("resampled", [False, True])
@pytest.mark.parametrize("shape", SHAPES)
def test_scores_of_all_sites(backend, shape, resampled, rng):
    sites, h, spectrum = random_sites(rng, shape, resampled)
    columns = rng.integers(-1, 5, len(spectrum), dtype=np.int32)
    cells = native.Cells(spectrum.reshape(shape))
    quotas = native.Cells(2 * cells.array)
    keys = np.arange(len(sites.likelihoods(cells)))
    found = sum(r.T @ r for r in sites.scores(cells, columns, quotas, keys, np.empty((50, 5))))
    u = h @ (columns[:, None] == np.arange(5)) / (h @ spectrum)[:, None]
    np.testing.assert_allclose(found, u.T @ u, rtol=1e-10)


def test_sampled_scores_stand_for_all(backend):
    counts = np.array([5000.0, 200, 10])
    first = np.repeat(np.arange(3, dtype=np.int32), counts.astype(int))
    arguments = native.Cells(counts), np.int32([0, 1, 2]), native.Cells(np.full(3, 20.0))

    def sample(keys):
        bands = native.Bands(first[keys], np.arange(len(keys) + 1), np.ones(len(keys), "f4"), 3)
        return next(native.Sites([bands]).scores(*arguments, keys, np.empty((100, 3))))

    rows = sample(np.arange(len(first)))
    n_picked, quotas = (rows > 0).sum(axis=0), np.array([20, 20, 10])
    assert abs(n_picked - quotas).max() <= 1
    np.testing.assert_allclose(rows.T @ rows, np.diag(n_picked / quotas / counts))
    in_blocks = [sample(keys) for keys in np.array_split(np.arange(len(first)), 37)]
    np.testing.assert_array_equal(np.concatenate(in_blocks), rows)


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
@pytest.mark.filterwarnings("ignore:.*folded maximum is apt")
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


@pytest.mark.parametrize("estimator", ["smooth", "ml"])
@pytest.mark.parametrize("fold", [False, True])
def test_certain_genotypes_give_their_counts(fold, estimator):
    data = angsfs.simulate_likelihoods(6, 5000, theta=0.05)
    saf = angsfs.compute_saf(np.eye(3)[data.genotypes])
    sfs = angsfs.estimate_sfs(saf, fold=fold, estimator=estimator)
    np.testing.assert_allclose(
        sfs.counts, (data.truth.fold() if fold else data.truth).counts, atol=1e-6
    )


def test_no_information_at_all():
    """Every spectrum has likelihood 1, so the fit has no reason to leave its start, 1 / j."""
    sfs = angsfs.estimate_sfs(angsfs.compute_saf(np.ones((50, 3, 3))), estimator="ml")
    assert sfs.converged
    assert sfs.counts.sum() == pytest.approx(50)
    # A SAF is in single precision, which may cost each of the 50 sites a few times 1e-7.
    assert (sfs.log_likelihood, sfs.gap) == pytest.approx((0, 0), abs=50 * 1e-6)
    np.testing.assert_allclose(sfs.counts[1:-1] / sfs.counts[1], 1 / np.arange(1, 6), rtol=1e-4)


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
