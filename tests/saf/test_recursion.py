"""The four algorithms on arrays of likelihoods."""

import functools

import naive
import numpy as np
import pytest
from helpers import assert_close_saf, write_fasta
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import angsfs

ALGORITHMS = ["original", "rescaled", "banded", "score-limited"]


def sequenced(rng, frequencies, depth, error=0.01):
    """Likelihoods for (sites, individuals) allele frequencies and mean depths."""
    shows = np.array([error, 0.5, 1 - error])
    reads = rng.poisson(depth, frequencies.shape)
    derived = rng.binomial(reads, shows[rng.binomial(2, frequencies)])
    logs = derived[..., None] * np.log(shows) + (reads - derived)[..., None] * np.log(1 - shows)
    return naive.top_one(logs)


@functools.cache
def hard_case(n, depth):
    """Invariant, rare, common and fixed sites, and lists sorted by population."""
    halves = [(0, 0), (0.002, 0.002), (0.3, 0.3), (1, 1), (0.05, 0.8), (0, 0.5), (0.9, 0), (1, 0)]
    frequencies = np.array([[pair[2 * i >= n] for i in range(n)] for pair in halves], float)
    likelihoods = sequenced(np.random.default_rng(n), frequencies, depth)
    return likelihoods, naive.exact_saf(likelihoods)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("n", [1, 2, 3, 6])
def test_every_algorithm_equals_enumeration(backend, algorithm, n, rng):
    likelihoods = np.concatenate([rng.random((20, n, 3)) ** 4, hard_case(n, 3)[0]])
    found = angsfs.compute_saf(likelihoods, algorithm=algorithm).to_dense()
    expected = [naive.enumerated_saf(site) for site in likelihoods]
    np.testing.assert_allclose(found, expected, rtol=2e-5, atol=1e-8)


@pytest.mark.parametrize("depth", [0.3, 2, 60])
@pytest.mark.parametrize("n", [1, 2, 5, 6, 7, 8, 9, 30, 47, 48, 71, 72, 73, 200, 1000, 3000])
def test_tuned_path_keeps_its_promise(backend, n, depth):
    likelihoods, exact = hard_case(n, depth)
    found = angsfs.compute_saf(likelihoods).to_dense()
    assert_close_saf(found, exact)
    assert (found.max(axis=1) == 1).all()


@functools.cache
def two_mode_case(n):
    rng = np.random.default_rng(n)
    likelihoods = np.ones((7, n, 3))
    likelihoods[0] = [1, 0, 1]
    likelihoods[1] = [1, 1e-3, 0.999]  # both ends are modes, with a chasm between
    likelihoods[2] = [1, 0.5, 1 - 2 / n]
    likelihoods[3] = rng.random((n, 3))
    likelihoods[4] = rng.random((n, 3)) ** 8 * [1, 1e-4, 1]
    likelihoods[5] = [1, 1e-25, 1e-25]  # capped PL values
    likelihoods[5, : n // 3] = [1e-25, 1e-25, 1]
    likelihoods[6] = [1, 1e-12, 1e-30]
    likelihoods[6, -1] = [1, 1e-15, 0.5]
    return likelihoods, naive.exact_saf(likelihoods)


@pytest.mark.parametrize("n", [2, 20, 300, 3000])
def test_two_modes(backend, n):
    likelihoods, exact = two_mode_case(n)
    assert exact[1, -1] > 0.04
    assert_close_saf(angsfs.compute_saf(likelihoods).to_dense(), exact)


@pytest.mark.parametrize("n_deep", [1, 2, 3, 5])
def test_deep_carriers_wherever_they_are_listed(backend, n_deep, rng):
    """Whichever of them the recursion meets last can lift the edge of the band."""
    n = 60
    likelihoods = sequenced(rng, np.zeros((400, n)), 1)
    for site in likelihoods:
        site[rng.choice(n, n_deep, replace=False)] = [1e-200, 1e-30, 1]
    assert_close_saf(angsfs.compute_saf(likelihoods).to_dense(), naive.exact_saf(likelihoods))


@given(
    arrays(
        float,
        st.tuples(st.integers(1, 20), st.integers(1, 40), st.just(3)),
        elements=st.floats(-120, 0) | st.sampled_from([0, -1, -np.inf]),
    )
)
def test_any_likelihoods(logs):
    logs[np.isinf(logs).all(axis=2)] = 0
    assert_close_saf(angsfs.compute_saf(np.exp(logs)).to_dense(), naive.exact_saf(np.exp(logs)))


@pytest.mark.parametrize(("algorithm", "n"), [("original", 500), ("rescaled", 3000)])
@pytest.mark.parametrize("depth", [0.3, 60])
def test_full_algorithms_at_their_largest(algorithm, n, depth):
    likelihoods, exact = hard_case(n, depth)
    found = angsfs.compute_saf(likelihoods, algorithm=algorithm).to_dense()
    np.testing.assert_allclose(found, exact, rtol=1e-3, atol=1e-30)


def test_original_refuses_to_overflow():
    with pytest.raises(angsfs.InputError, match="overflows beyond 500"):
        angsfs.compute_saf(np.ones((1, 501, 3)), algorithm="original")


def test_banded_is_centred_on_the_best_guess_and_says_when_it_is_too_narrow(rng):
    likelihoods = sequenced(rng, np.full((5, 100), 0.4), 3)
    guesses = likelihoods.argmax(axis=2).sum(axis=1)
    with pytest.warns(angsfs.AngsfsWarning, match="bandwidth of 4 .* at 5 sites"):
        narrow = angsfs.compute_saf(likelihoods, algorithm="banded", bandwidth=4).to_dense()
    np.testing.assert_array_equal(narrow > 0, abs(np.arange(201) - guesses[:, None]) <= 4)
    wide = angsfs.compute_saf(likelihoods, algorithm="banded", bandwidth=60).to_dense()
    assert_close_saf(wide, naive.exact_saf(likelihoods))


def test_banded_says_when_it_may_have_lost_a_second_mode(backend):
    likelihoods = np.tile([1, 1e-3, 1], (1, 60, 1))
    with pytest.warns(angsfs.AngsfsWarning, match="bandwidth of 50 .* at 1 sites"):
        angsfs.compute_saf(likelihoods, algorithm="banded")
    whole = angsfs.compute_saf(likelihoods, algorithm="banded", bandwidth=120).to_dense()
    assert_close_saf(whole, naive.exact_saf(likelihoods))


@pytest.mark.parametrize("epsilon", [1e-3, 1e-9, 1e-15, 1e-25, 0])
def test_epsilon_is_where_the_band_ends(backend, epsilon):
    likelihoods, exact = hard_case(200, 2)
    found = angsfs.compute_saf(likelihoods, epsilon=epsilon).to_dense()
    assert (found[exact < epsilon * 0.99] == 0).all()
    kept = exact > max(epsilon * 1.1, 1e-35)
    np.testing.assert_allclose(found[kept], exact[kept], rtol=0.1 if epsilon > 1e-9 else 1e-3)


def test_the_scale_of_a_triple_does_not_matter(rng):
    likelihoods = rng.random((10, 30, 3))
    scaled = likelihoods * 10 ** rng.uniform(-300, 300, (10, 30, 1))
    assert_close_saf(angsfs.compute_saf(scaled).to_dense(), naive.exact_saf(likelihoods))


def test_a_site_does_not_depend_on_its_neighbours(backend, rng):
    likelihoods = angsfs.simulate_likelihoods(40, 500, depth=1, theta=0.1).likelihoods
    order = rng.permutation(500)
    np.testing.assert_array_equal(
        angsfs.compute_saf(likelihoods[order]).to_dense(),
        angsfs.compute_saf(likelihoods).to_dense()[order],
    )


@pytest.mark.parametrize("ts_tv", [0.5, 3])
def test_only_bases_that_are_alike_in_every_sample_share_a_recursion(backend, tmp_path, rng, ts_tv):
    n_sites, n = 200, 35
    ancestral, logs = rng.choice(list("ACGT"), n_sites), np.zeros((n_sites, n, 10))
    for site, base in enumerate(ancestral):
        for sample in range(n):
            wrong = list(rng.choice(list("ACGT"), rng.poisson(1 / n)))
            logs[site, sample] = naive.genotype_logs([(b, 20) for b in [base, *wrong]])
        if site % 2:  # a single genotype sets two bases apart
            logs[site, rng.choice([0, n - 1]), rng.integers(10)] -= 1
    lines = (f"c {site + 1} {' '.join(map(str, row.ravel()))}\n" for site, row in enumerate(logs))
    (tmp_path / "a.glf").write_text("".join(lines))
    fasta = write_fasta(tmp_path / "a.fa", {"c": "".join(ancestral)})
    saf = angsfs.compute_saf(angsfs.LikelihoodFile(tmp_path / "a.glf", fasta), ts_tv=ts_tv)
    expected = [
        naive.saf_over_pairs(row, [(base, other) for other in "ACGT" if other != base], ts_tv)
        for row, base in zip(logs, ancestral, strict=True)
    ]
    assert_close_saf(saf.to_dense(), np.array(expected))


def test_the_callers_floating_point_mode_is_untouched():
    from angsfs._kernels import native

    options = {"algorithm": 3, "alleles": 0, "epsilon": 1e-9, "bandwidth": 1, "ts_tv": 0.5}
    _, bands, *_ = native.Triples(np.ones((1, 2, 3))).saf(
        0, np.zeros(1, np.uint8), options | {"keep_triallelic": True}, native.Control()
    )
    native.Sites([bands]).add_sums(native.Cells(np.ones(5)), native.Cells(np.zeros(5)))
    assert (np.array([1e-300]) * 1e-20).view(np.int64)[0] > 0


@pytest.mark.parametrize("triple", [[0, 0, 0], [-1, 0, -3], [1, np.nan, 0], [np.inf, 1, 1]])
def test_a_bad_triple_is_named(triple):
    likelihoods = np.ones((20_000, 4, 3))
    likelihoods[17_001, 2] = triple
    with pytest.raises(angsfs.InputError, match=r"site 17001, individual 2: .* must be linear"):
        angsfs.compute_saf(likelihoods)


@pytest.mark.parametrize("data", [np.ones((2, 3)), np.ones((2, 0, 3)), np.ones((0, 2, 3)), "a.bam"])
def test_an_array_of_the_wrong_kind_is_refused(data):
    with pytest.raises(angsfs.InputError, match="likelihoods"):
        angsfs.compute_saf(data)


@pytest.mark.parametrize("dtype", [np.uint8, np.int32])
def test_phred_scaled_integers_are_refused(dtype):
    pl = np.array([[[0, 30, 255]]], dtype)
    with pytest.raises(angsfs.InputError, match=r"PL .* 10 \*\* \(pl / -10\)"):
        angsfs.compute_saf(pl)
    for linear in (10 ** (pl / -10), (pl == 0).astype(dtype)):
        assert angsfs.compute_saf(linear).to_dense().argmax() == 0
