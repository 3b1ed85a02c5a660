"""examples/downstream, which ci/test builds against the installed wheel."""

import importlib
import os
import re
from pathlib import Path

import naive
import numpy as np
import pytest
from helpers import assert_close_saf

import angsfs

if os.environ.get("CI") == "true":
    downstream = importlib.import_module("downstream")
else:
    downstream = pytest.importorskip("downstream", reason="ci/test installs the example")

N, N_SITES = 6, 2500  # two whole chunks and a part
PRIOR = 1 / np.arange(1, 2 * N + 2)


@pytest.fixture(scope="module")
def likelihoods():
    data = angsfs.simulate_likelihoods(N, N_SITES, depth=4, spectrum=PRIOR)
    return np.ascontiguousarray(data.likelihoods)


@pytest.fixture(scope="module")
def sites(likelihoods):
    return downstream.Sites(likelihoods, threads=2)


@pytest.fixture(scope="module")
def saf(likelihoods):
    return angsfs.compute_saf(likelihoods)


def test_saf(likelihoods, sites, saf):
    np.testing.assert_array_equal(sites.saf, saf.to_dense())
    assert_close_saf(sites.saf, naive.exact_saf(likelihoods))
    assert_close_saf(sites.saf[-1], naive.enumerated_saf(likelihoods[-1]))


def test_likelihood_and_em_step(sites, saf):
    total, gradient = sites.log_likelihood(PRIOR)
    shares = PRIOR / PRIOR.sum()
    assert total == pytest.approx(angsfs.log_likelihood(PRIOR, saf), rel=1e-12)
    assert total == pytest.approx(naive.log_likelihood(PRIOR, sites.saf), rel=1e-12)
    np.testing.assert_allclose(gradient, naive.gradient(shares, sites.saf), rtol=1e-12)
    np.testing.assert_allclose(sites.em_step(PRIOR), shares * gradient, rtol=1e-12)


def test_spectrum(sites, saf):
    counts, best = sites.spectrum(gap=1e-6), angsfs.estimate_sfs(saf, estimator="ml")
    assert -1e-6 <= sites.log_likelihood(counts)[0] - best.log_likelihood <= best.gap + 1e-9
    np.testing.assert_allclose(counts, best.counts, rtol=1e-2)


def test_posteriors(likelihoods, sites, saf):
    variable, genotypes = sites.posteriors(PRIOR)
    np.testing.assert_allclose(variable, angsfs.site_posteriors(saf, PRIOR).p_variable, rtol=1e-12)
    np.testing.assert_allclose(genotypes, angsfs.genotype_posteriors(likelihoods, PRIOR), atol=1e-6)
    for site in range(0, N_SITES, 100):
        expected = [naive.left_out_posteriors(likelihoods[site], PRIOR, d) for d in range(N)]
        np.testing.assert_allclose(genotypes[site], expected, atol=1e-6)


def test_threads_change_nothing(likelihoods, sites):
    np.testing.assert_array_equal(downstream.Sites(likelihoods).spectrum(), sites.spectrum())


def test_errors_leave_prange(likelihoods, sites):
    damaged = likelihoods.copy()
    damaged[2000, 3, 1] = -1
    with pytest.raises(ValueError, match="likelihoods must be linear"):
        downstream.Sites(damaged, threads=2)
    with pytest.raises(ValueError, match="a spectrum must be"):
        sites.posteriors(-PRIOR)


def test_the_manuals_example():
    page = (Path(__file__).resolve().parents[2] / "docs" / "cython.md").read_text()
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), names)
    assert names["counts"].sum() == pytest.approx(len(names["data"].likelihoods))
