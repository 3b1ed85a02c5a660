"""Posteriors of genotypes and allele counts, frequencies, and inbreeding; on arrays."""

import naive
import numpy as np
import pytest
from helpers import assert_close_saf, write_fasta
from scipy.stats import chi2

import angsfs

INBREEDING = [0, 0.4, 1, -0.3, -1, "each"]


def coefficients(rng, inbreeding, n):
    return rng.uniform(-0.9, 0.9, n) if inbreeding == "each" else np.full(n, float(inbreeding))


def sites(n, n_sites, depth, seed=1):
    return angsfs.simulate_likelihoods(
        n, n_sites, depth=depth, spectrum=1 / np.arange(1, 2 * n + 2), seed=seed
    ).likelihoods


def over(a, b):
    return np.divide(a, b, out=np.zeros(len(b)), where=b > 1e-12)


@pytest.mark.parametrize("given_snp", [False, True])
@pytest.mark.parametrize("inbreeding", INBREEDING)
@pytest.mark.parametrize("n", [2, 5, 6])
def test_spectrum_prior_against_enumeration(n, inbreeding, given_snp, rng):
    likelihoods, f = sites(n, 12, 2), coefficients(rng, inbreeding, n)
    spectrum = rng.dirichlet(np.ones(2 * n + 1))
    found = angsfs.genotype_posteriors(likelihoods, spectrum, inbreeding=f, given_snp=given_snp)
    spectrum[[0, -1]] *= not given_snp
    for site, posteriors in zip(likelihoods, found, strict=True):
        joint = 0
        for counts, q in naive.strata(2 * n):
            priors = naive.genotype_priors(q, f)
            weights = over(spectrum * counts, naive.polynomial(priors))
            joint += naive.enumerated_joint(site, priors, weights)
        np.testing.assert_allclose(posteriors, joint / joint[0].sum(), atol=1e-4)


@pytest.mark.parametrize("share", [None, 0.03])
@pytest.mark.parametrize("inbreeding", INBREEDING)
def test_known_frequencies_against_enumeration(inbreeding, share, rng):
    likelihoods, f, frequencies = sites(4, 12, 2), coefficients(rng, inbreeding, 4), rng.random(12)
    found = angsfs.genotype_posteriors(
        likelihoods, "frequency", frequencies=frequencies, variable_share=share, inbreeding=f
    )
    for site, q, posteriors in zip(likelihoods, frequencies, found, strict=True):
        priors, weights = naive.genotype_priors(q, f), np.ones(9)
        if share:
            v = naive.polynomial(priors)
            weights *= share / (1 - v[0] - v[-1])
            weights[[0, -1]] = [(1 - share) / end if end else 0 for end in v[[0, -1]]]
        joint = naive.enumerated_joint(site, priors, weights)
        np.testing.assert_allclose(posteriors, joint / joint[0].sum(), atol=1e-4)


def test_flat_and_estimated_frequency_priors():
    likelihoods = sites(7, 50, 3)
    q = angsfs.allele_frequencies(likelihoods)[0].clip(1e-6, 1 - 1e-6)[:, None, None]
    for prior, weights in (
        ("flat", 1),
        ("frequency", [1, 2, 1] * q ** [0, 1, 2] * (1 - q) ** [2, 1, 0]),
    ):
        joint = likelihoods * weights
        found = angsfs.genotype_posteriors(likelihoods, prior)
        np.testing.assert_allclose(found, joint / joint.sum(axis=2, keepdims=True), atol=1e-5)


@pytest.mark.parametrize(("n", "depth"), [(1, 2), (40, 0.3), (40, 60), (400, 1), (400, 8)])
def test_one_sweep_equals_leaving_each_out(backend, n, depth):
    spectrum = np.append(100, 1 / np.arange(1, 2 * n + 1))
    likelihoods = sites(n, 6, depth)
    # Sorted by population, one of which lacks the allele.
    likelihoods[:2, : n // 2] = angsfs.simulate_likelihoods(n, 2, depth=depth, theta=0).likelihoods[
        :, : n // 2
    ]
    found = angsfs.genotype_posteriors(likelihoods, spectrum)
    for site, posteriors in zip(likelihoods, found, strict=True):
        for individual in {0, n - 1}:
            expected = naive.left_out_posteriors(site, spectrum, individual)
            np.testing.assert_allclose(posteriors[individual], expected, atol=1e-4)


def test_two_modes(rng):
    likelihoods = np.exp(-rng.exponential([1, 9, 1], (5, 30, 3)))
    found = angsfs.genotype_posteriors(likelihoods, np.ones(61))
    expected = [naive.left_out_posteriors(site, np.ones(61), 3) for site in likelihoods]
    np.testing.assert_allclose(found[:, 3], expected, atol=1e-4)


@pytest.mark.parametrize("inbreeding", [0, 0.5])
@pytest.mark.parametrize("n", [8, 1000])
def test_expected_genotypes_sum_to_the_expected_count(n, inbreeding):
    likelihoods, spectrum = sites(n, 40, 2), 1 / np.arange(1, 2 * n + 2)
    copies = angsfs.genotype_posteriors(likelihoods, spectrum, inbreeding=inbreeding) @ [0, 1, 2]
    saf = angsfs.compute_saf(likelihoods, inbreeding=inbreeding)
    expected = angsfs.site_posteriors(saf, spectrum).expected_count
    np.testing.assert_allclose(copies.sum(axis=1), expected, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("given_snp", [False, True])
@pytest.mark.parametrize("fold", [False, True])
def test_site_posteriors(fold, given_snp, rng):
    likelihoods = sites(9, 200, 2)
    prior = angsfs.Spectrum(rng.dirichlet(np.ones(19)))
    shares = (prior.counts + prior.counts[::-1]) if fold else prior.counts
    saf = angsfs.compute_saf(likelihoods)
    found = angsfs.site_posteriors(saf, prior.fold() if fold else prior, given_snp=given_snp)
    joint = naive.exact_saf(likelihoods) * shares
    np.testing.assert_allclose(
        found.p_variable, joint[:, 1:-1].sum(axis=1) / joint.sum(axis=1), atol=1e-5
    )
    joint[:, [0, -1]] *= not given_snp
    if fold:
        joint = np.column_stack([joint[:, :9] + joint[:, :9:-1], joint[:, 9]])
    joint /= joint.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(found.expected_count, joint @ np.arange(joint.shape[1]), atol=1e-4)
    np.testing.assert_array_equal(found.likeliest_count, joint.argmax(axis=1))
    np.testing.assert_array_equal(found.lower, (joint.cumsum(axis=1) > 0.025).argmax(axis=1))
    np.testing.assert_array_equal(found.upper, (joint.cumsum(axis=1) >= 0.975).argmax(axis=1))


@pytest.mark.parametrize("inbreeding", INBREEDING)
def test_frequencies_and_their_test(inbreeding, rng):
    likelihoods, f = sites(12, 25, 2), coefficients(rng, inbreeding, 12)
    frequencies, p_values = angsfs.allele_frequencies(likelihoods, inbreeding=f)
    for site, frequency, p_value in zip(likelihoods, frequencies, p_values, strict=True):
        q, log_likelihood = naive.best_frequency(site, f)
        ratio = 2 * (log_likelihood - np.log(site[:, ::2]).sum(axis=0).max())
        assert frequency == pytest.approx(q, abs=1e-4)
        assert np.log(p_value) == pytest.approx(chi2.logsf(max(ratio, 0), 1), abs=5e-3)


@pytest.mark.parametrize("inbreeding", INBREEDING[1:])
@pytest.mark.parametrize("n", [1, 6, 35])
def test_the_saf_of_inbred_samples(n, inbreeding, rng):
    likelihoods, f = sites(n, 10, 2), coefficients(rng, inbreeding, n)
    found = angsfs.compute_saf(likelihoods, inbreeding=f).to_dense()
    for site, h in zip(likelihoods, found, strict=True):
        exact = 0
        for counts, q in naive.strata(2 * n):
            priors = naive.genotype_priors(q, f)
            exact += over(naive.polynomial(priors * site) * counts, naive.polynomial(priors))
        np.testing.assert_allclose(h, exact / exact.max(), rtol=2e-3, atol=1e-7)


@pytest.mark.filterwarnings("ignore:.*(differ from it|no usable data)")
@pytest.mark.parametrize(
    ("n", "depth", "share"), [(4, 1, 1), (20, 2, 0.1), (20, 6, 1), (90, 1, 0.5)]
)
def test_the_saf_of_inbred_reads_in_lanes(backend, n, depth, share, rng, tmp_path):
    """Sites with no derived allele, and those where it is fixed, both take lanes."""
    data = angsfs.simulate_reads(tmp_path, n, 200, depth=depth, theta=0.03)
    ancestral = list(data.ancestral.read_text().split("\n", 1)[1].replace("\n", ""))
    ancestral[::3] = rng.choice(list("ACGT"), len(ancestral[::3]))
    fasta = write_fasta(tmp_path / "far.fa", {"chr1": "".join(ancestral)})
    f = rng.choice([0.3, 0.9, 1], n) * (np.arange(n) < share * n)
    reads = angsfs.Alignments(data.bams, fasta, qc="off")
    found, exact = (
        angsfs.compute_saf(reads, inbreeding=f, epsilon=epsilon).to_dense() for epsilon in (1e-9, 0)
    )
    assert (exact[:, -1] == 1).sum() > 20 < (exact[:, 0] == 1).sum()
    assert_close_saf(found, exact)


def test_a_tiny_inbreeding_changes_nothing():
    likelihoods = sites(300, 20, 1)
    found = angsfs.compute_saf(likelihoods, inbreeding=1e-12).to_dense()
    np.testing.assert_allclose(found, naive.exact_saf(likelihoods), rtol=1e-3, atol=1e-7)


def test_the_spectrum_of_inbred_samples_is_closer_with_their_f(rng):
    n, n_sites = 10, 60_000
    q = np.where(rng.random(n_sites) < 0.3, 200 ** -rng.random(n_sites), 0)[:, None]
    first, second = rng.random((2, n_sites, n)) < q
    genotypes = first + np.where(rng.random((n_sites, n)) < 0.7, first, second).astype(int)
    depths = rng.poisson(2, genotypes.shape)
    shares = np.array([0.002, 0.5, 0.998])
    derived = rng.binomial(depths, shares[genotypes])[..., None]
    likelihoods = shares**derived * (1 - shares) ** (depths[..., None] - derived)
    truth = np.bincount(genotypes.sum(axis=1))
    with_f, without = (
        abs(angsfs.estimate_sfs(angsfs.compute_saf(likelihoods, inbreeding=f)).counts - truth)[
            1:-1
        ].sum()
        for f in (0.7, 0)
    )
    assert with_f < min(without / 3, 0.1 * truth[1:-1].sum())


def test_posteriors_are_calibrated():
    data = angsfs.simulate_likelihoods(10, 60_000, depth=2, theta=0.05)
    sfs = angsfs.estimate_sfs(angsfs.compute_saf(data.likelihoods))
    posteriors = angsfs.genotype_posteriors(data.likelihoods, sfs)
    best, is_right = posteriors.max(axis=2), posteriors.argmax(axis=2) == data.genotypes
    for level in (0.6, 0.75, 0.9):
        near = abs(best - level) < 0.03
        assert near.sum() > 2000
        assert is_right[near].mean() == pytest.approx(best[near].mean(), abs=0.02)


@pytest.mark.parametrize("given_snp", [False, True])
@pytest.mark.parametrize("inbreeding", [0, 1, -1])
@pytest.mark.parametrize("prior", [[1, 0, 0, 0, 0, 0, 0], [0, 0, 0, 1, 0, 0, 0], "frequency"])
def test_certain_reads_outweigh_an_impossible_prior(prior, inbreeding, given_snp):
    likelihoods = np.eye(3)[np.array(list(np.ndindex(3, 3, 3)))]
    known = {"frequencies": 0} if prior == "frequency" else {}
    found = angsfs.genotype_posteriors(
        likelihoods, prior, inbreeding=inbreeding, given_snp=given_snp, **known
    )
    np.testing.assert_array_equal(found, likelihoods)
    if not known:
        counts = angsfs.site_posteriors(angsfs.compute_saf(likelihoods), prior, given_snp=given_snp)
        expected = (likelihoods @ [0, 1, 2]).sum(axis=1)
        np.testing.assert_allclose(counts.expected_count, expected.clip(given_snp, 6 - given_snp))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"prior": [1, 2, 3]}, "the prior has 3 bins, but likelihoods needs 5"),
        ({"prior": [1, 2, np.nan, 1, 1]}, "bin 2 of the spectrum is nan"),
        ({"prior": "flat", "inbreeding": 1.5}, "from -1 to 1, not 1.5"),
        ({"prior": "flat", "inbreeding": [0, np.nan]}, "from -1 to 1, not nan"),
        ({"prior": "flat", "inbreeding": [0, 0, 0]}, "one for each of 2"),
        ({"prior": "flat", "frequencies": 0.5}, "only to the prior"),
        ({"prior": "frequency", "frequencies": [0.5, 2, 0]}, "numbers from 0 to 1"),
    ],
)
def test_bad_arguments(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        angsfs.genotype_posteriors(np.ones((3, 2, 3)), **arguments)


@pytest.mark.parametrize("inbreeding", [0, 0.3, -0.1])
@pytest.mark.parametrize("n_reads", [40, 60, 500])
@pytest.mark.parametrize("n_carriers", [1, 6, 11])
def test_deep_homozygotes(n_carriers, n_reads, inbreeding):
    genotypes = 2 * (np.arange(12) < n_carriers)
    likelihoods = (np.array([0.999, 0.5, 0.0003])[abs(genotypes[:, None] - [0, 1, 2])] ** n_reads)[
        None
    ]
    (frequency,), (p_value,) = angsfs.allele_frequencies(likelihoods, inbreeding=inbreeding)
    assert frequency == pytest.approx(n_carriers / 12, abs=0.11 if inbreeding else 1e-5)
    assert p_value < 1e-30
    posteriors = angsfs.genotype_posteriors(
        likelihoods, 1 / np.arange(1, 26), inbreeding=inbreeding
    )
    np.testing.assert_array_equal(posteriors[0].argmax(axis=1), genotypes)
