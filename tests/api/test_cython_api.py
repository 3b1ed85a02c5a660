"""The functions that `cython_api.pxd` promises, called through the table that Cython imports."""

import ctypes
import re
from concurrent.futures import ThreadPoolExecutor
from ctypes import byref, c_char_p, c_double, c_int, c_size_t, c_void_p
from importlib.resources import files

import naive
import numpy as np
import pytest
from helpers import assert_close_saf

import angsfs
from angsfs import cython_api

# Modules that users have compiled hold these, so a line here may be added but never changed.
SIGNATURES = {
    "error_text": "char const *(int)",
    "workspace_new": "int (size_t, unsigned char const *, int, double, size_t, W **)",
    "workspace_free": "void (W *)",
    "workspace_bins": "size_t (W const *)",
    "compute_saf": "int (W *, double const *, size_t, float *)",
    "log_likelihood": "int (W *, float const *, size_t, double const *, double *, double *)",
    "em_step": "int (W *, float const *, size_t, double const *, double *)",
    "site_posteriors": "int (W *, float const *, size_t, double const *, double *, double *)",
    "genotype_posteriors": "int (W *, double const *, size_t, double const *, double *)",
}
ALGORITHMS = {"original": 0, "rescaled": 1, "banded": 2, "score-limited": 3}
ERRORS = {
    "NO_MEMORY": -1,
    "OPTION": -2,
    "ORIGINAL_LIMIT": -3,
    "LIKELIHOOD": -4,
    "SAF": -5,
    "SPECTRUM": -6,
    "IMPOSSIBLE": -7,
}


def exported(name):
    """The signature and the address."""
    capsule, python = cython_api.__pyx_capi__[name], ctypes.pythonapi
    signature = ctypes.PYFUNCTYPE(c_char_p, ctypes.py_object)(("PyCapsule_GetName", python))(
        capsule
    )
    address = ctypes.PYFUNCTYPE(c_void_p, ctypes.py_object, c_char_p)
    return signature.decode(), address(("PyCapsule_GetPointer", python))(capsule, signature)


def call(name, *arguments):
    """Without the GIL."""
    kinds = {"int": c_int, "size_t": c_size_t, "double": c_double, "void": None}
    result, parameters = SIGNATURES[name].rstrip(")").split("(")
    prototype = ctypes.CFUNCTYPE(
        kinds.get(result.strip(), c_char_p),
        *(kinds.get(kind, c_void_p) for kind in parameters.split(", ")),
    )
    plain = [item.ctypes.data if isinstance(item, np.ndarray) else item for item in arguments]
    return prototype(exported(name)[1])(*plain)


def new_workspace(n, ploidy=None, algorithm=3, epsilon=1e-9, bandwidth=50):
    work, ploidy = c_void_p(1), None if ploidy is None else np.uint8(ploidy)
    return call("workspace_new", n, ploidy, algorithm, epsilon, bandwidth, byref(work)), work


@pytest.fixture
def workspace():
    made = []

    def make(*arguments, **options):
        error, work = new_workspace(*arguments, **options)
        assert error == 0
        made.append(work)
        return work

    yield make
    for work in made:
        call("workspace_free", work)


def saf_of(work, likelihoods):
    saf = np.full((len(likelihoods), call("workspace_bins", work)), np.nan, np.float32)
    assert call("compute_saf", work, likelihoods, len(saf), saf) == 0
    return saf


def genotypes_of(work, likelihoods, spectrum):
    posteriors = np.full(likelihoods.shape, np.nan)
    assert (
        call("genotype_posteriors", work, likelihoods, len(likelihoods), spectrum, posteriors) == 0
    )
    return posteriors


def simulated(n, n_sites=70):
    data = angsfs.simulate_likelihoods(n, n_sites, spectrum=1 / np.arange(1, 2 * n + 2))
    return np.ascontiguousarray(data.likelihoods)


def test_the_promise_is_kept():
    workspace = "struct angsfs_workspace"
    found = {name: exported(name)[0].replace(workspace, "W") for name in cython_api.__pyx_capi__}
    assert found == SIGNATURES
    text = (files("angsfs") / "cython_api.pxd").read_text()
    assert not re.search(r"cimport|extern from [^*]|cdef class", text)
    assert text.count(") noexcept nogil\n") == len(SIGNATURES)
    constants = {name: int(value) for name, value in re.findall(r"(?m)^ +(\w+) = (-?\d+)$", text)}
    expected = {name.upper().replace("-", "_"): value for name, value in ALGORITHMS.items()}
    assert constants == expected | {f"ERR_{name}": code for name, code in ERRORS.items()}


def test_each_error_has_its_text():
    texts = {call("error_text", code) for code in (*ERRORS.values(), 0, -99)}
    assert len(texts) == len(ERRORS) + 2


@pytest.mark.filterwarnings("ignore::angsfs.AngsfsWarning")
@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("ploidy", [None, [1] * 30, [1, 2, 2] * 10])
def test_saf_is_the_facades(backend, workspace, algorithm, ploidy):
    """To the last bit, which also shows that both use the same backend."""
    likelihoods, options = simulated(30), {"epsilon": 1e-5, "bandwidth": 6}
    work = workspace(30, ploidy, ALGORITHMS[algorithm], **options)
    expected = angsfs.compute_saf(likelihoods, algorithm=algorithm, ploidy=ploidy, **options)
    np.testing.assert_array_equal(saf_of(work, likelihoods), expected.to_dense())
    np.testing.assert_array_equal(saf_of(work, likelihoods[37:38]), expected.to_dense()[37:38])


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_saf_is_exact(workspace, algorithm):
    likelihoods = simulated(20)
    work = workspace(20, algorithm=ALGORITHMS[algorithm])
    assert_close_saf(saf_of(work, likelihoods), naive.exact_saf(likelihoods))


@pytest.mark.parametrize(
    ("n", "ploidy"), [(1, None), (1, [1]), (12, [2, 1] * 6), (12, [1] * 12), (700, None)]
)
def test_genotypes_are_the_facades(workspace, n, ploidy):
    """Even if the workspace's band is too narrow, and the prior has empty bins."""
    likelihoods, work = simulated(n, 20), workspace(n, ploidy, ALGORITHMS["banded"], bandwidth=1)
    spectrum = 50 / np.arange(1, call("workspace_bins", work) + 1)
    spectrum[1::3] = 0
    expected = angsfs.genotype_posteriors(likelihoods, spectrum, ploidy=ploidy)
    np.testing.assert_allclose(genotypes_of(work, likelihoods, spectrum), expected, atol=1e-6)


def test_count_posteriors(workspace):
    likelihoods, work, spectrum = simulated(9), workspace(9), 7 / np.arange(1, 20)
    saf = saf_of(work, likelihoods)
    posteriors, variable = np.empty(saf.shape), np.empty(len(saf))
    assert call("site_posteriors", work, saf, len(saf), spectrum, posteriors, None) == 0
    assert call("site_posteriors", work, saf, len(saf), spectrum, None, variable) == 0
    np.testing.assert_allclose(posteriors, saf * spectrum / (saf @ spectrum)[:, None], rtol=1e-12)
    expected = angsfs.site_posteriors(angsfs.compute_saf(likelihoods), spectrum)
    np.testing.assert_allclose(variable, expected.p_variable, rtol=1e-12)
    np.testing.assert_allclose(posteriors @ np.arange(19), expected.expected_count, rtol=1e-12)


def test_em_step_in_place(workspace):
    work, counts = workspace(9), np.arange(1.0, 20)
    saf, shares = saf_of(work, simulated(9)), counts / counts.sum()
    assert call("em_step", work, saf, len(saf), counts, counts) == 0
    np.testing.assert_allclose(counts, shares * naive.gradient(shares, saf), rtol=1e-12)


def test_no_sites(workspace):
    work, result, gradient = workspace(1), np.ones(1), np.ones(3)
    assert call("compute_saf", work, None, 0, None) == 0
    assert call("log_likelihood", work, None, 0, np.ones(3), result, gradient) == 0
    assert not result.any()
    assert not gradient.any()


def test_threads_with_a_workspace_each(workspace):
    likelihoods, spectrum = simulated(40, 2000), 1 / np.arange(1, 82)

    def results(work):
        return saf_of(work, likelihoods), genotypes_of(work, likelihoods, spectrum)

    alone = results(workspace(40))
    with ThreadPoolExecutor(4) as pool:
        for together in pool.map(results, [workspace(40) for _ in range(4)]):
            np.testing.assert_equal(together, alone)


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"n": 0}, "OPTION"),
        ({"n": 100_001}, "OPTION"),
        ({"n": 2, "ploidy": [2, 0]}, "OPTION"),
        ({"n": 2, "ploidy": [3, 2]}, "OPTION"),
        *(({"n": 2, "algorithm": algorithm}, "OPTION") for algorithm in (-1, 4)),
        *(({"n": 2, "epsilon": epsilon}, "OPTION") for epsilon in (-1e-9, 1, np.nan)),
        ({"n": 2, "algorithm": 2, "bandwidth": 0}, "OPTION"),
        ({"n": 501, "algorithm": 0}, "ORIGINAL_LIMIT"),
    ],
)
def test_bad_options(options, name):
    error, work = new_workspace(**options)
    assert (error, work.value) == (ERRORS[name], None)
    call("workspace_free", work)


def test_original_at_its_limit(workspace):
    likelihoods = np.concatenate([simulated(500, 3), np.ones((1, 500, 3))])
    assert_close_saf(saf_of(workspace(500, None, 0), likelihoods), naive.exact_saf(likelihoods))


@pytest.mark.parametrize("bad", [[1, -1, 0], [0, 0, 0], [1, np.nan, 1], [np.inf, 1, 1]])
def test_bad_values(workspace, bad):
    work, good, spectrum, out = workspace(1), simulated(1), np.ones(3), np.empty((70, 3))
    saf = saf_of(work, good)
    likelihoods, bad_saf = good.copy(), saf.copy()
    likelihoods[-1], bad_saf[-1] = bad, bad
    assert call("compute_saf", work, likelihoods, 70, out) == ERRORS["LIKELIHOOD"]
    assert call("genotype_posteriors", work, likelihoods, 70, spectrum, out) == ERRORS["LIKELIHOOD"]
    assert call("genotype_posteriors", work, good, 70, np.float64(bad), out) == ERRORS["SPECTRUM"]
    for name, *outputs in [("log_likelihood", None), ("em_step",), ("site_posteriors", None)]:
        assert call(name, work, bad_saf, 70, spectrum, out, *outputs) == ERRORS["SAF"]
        assert call(name, work, saf, 70, np.float64(bad), out, *outputs) == ERRORS["SPECTRUM"]
    np.testing.assert_array_equal(saf_of(work, good), saf)


def test_a_haploids_heterozygote_is_ignored(workspace):
    work = workspace(1, [1])
    assert_close_saf(saf_of(work, np.array([[[0.1, np.nan, 0.4]]])), [[0.25, 1]])
    assert call("compute_saf", work, np.array([0.0, 1, 0]), 1, np.empty(2)) == ERRORS["LIKELIHOOD"]


def test_an_impossible_site(workspace):
    work, saf, spectrum, out = workspace(1), np.float32([0, 1, 0]), np.eye(3)[0], np.empty(3)
    assert call("log_likelihood", work, saf, 1, spectrum, out, None) == ERRORS["IMPOSSIBLE"]
    assert call("em_step", work, saf, 1, spectrum, out) == ERRORS["IMPOSSIBLE"]
    assert call("site_posteriors", work, saf, 1, spectrum, out, None) == 0
    np.testing.assert_array_equal(out, saf)
