"""Spectra reshaped, and handed to the programs that use them next."""

import os
import warnings

import naive
import numpy as np
import pytest
from helpers import assert_refused, peer, run

import angsfs

SHAPES = [(9,), (8,), (5, 7), (4, 5), (3, 5, 3), (3, 3, 2, 4)]


@pytest.fixture(scope="module")
def moments():
    return peer("moments")


def random_spectrum(rng, shape, folded=False):
    names = ["north shore", "b", "c", "d"][: len(shape)]
    spectrum = angsfs.Spectrum(100 * rng.random(shape), populations=names)
    return spectrum.fold() if folded else spectrum


def assert_same_where_unmasked(theirs, ours):
    assert theirs.folded == ours.folded
    np.testing.assert_allclose(theirs.compressed(), ours.counts[~theirs.mask], rtol=1e-9)
    assert theirs.sum() == pytest.approx(ours.counts.ravel()[1:-1].sum())


@pytest.mark.parametrize("folded", [False, True])
@pytest.mark.parametrize("shape", SHAPES)
def test_moments_reads_our_files_and_reshapes_them_alike(moments, shape, folded, rng, tmp_path):
    ours = random_spectrum(rng, shape, folded)
    ours.write(tmp_path / "x.sfs")
    theirs = moments.Spectrum.from_file(str(tmp_path / "x.sfs"))
    assert tuple(theirs.pop_ids) == ours.populations
    assert_same_where_unmasked(theirs, ours)
    sizes = [max(size - 3, 2) if size > 2 else 1 for size in shape]
    assert_same_where_unmasked(theirs.project(sizes), ours.project(sizes))
    if not folded:
        assert_same_where_unmasked(theirs.fold(), ours.fold())
    if len(shape) > 1:
        assert_same_where_unmasked(theirs.marginalize([0]), ours.marginalise("north shore"))
    theirs.to_file(str(tmp_path / "y.sfs"))
    back = angsfs.read_sfs(tmp_path / "y.sfs")
    assert back.populations == ours.populations
    assert_same_where_unmasked(theirs, back)


def test_moments_computes_uncertainties_from_our_replicates(moments, tmp_path):
    saf = angsfs.compute_saf(angsfs.simulate_likelihoods(5, 60_000, depth=8).likelihoods)
    paths = angsfs.estimate_sfs(saf, bootstrap=60, block_size=500).write(tmp_path / "x.sfs")
    data, *replicates = (moments.Spectrum.from_file(p) for p in paths if p.endswith(".sfs"))

    def neutral(theta, sizes):
        return theta[0] * moments.Demographics1D.snm(sizes)

    theta = data.S() / neutral([1], [10]).S()
    with warnings.catch_warnings(action="ignore"):
        error = moments.Godambe.GIM_uncert(neutral, replicates, [theta], data, multinom=False)
    assert error[0] == pytest.approx(theta / np.sqrt(data.S()), rel=0.3)


@pytest.mark.parametrize("shape", SHAPES)
def test_projection(shape, rng):
    spectrum = random_spectrum(rng, shape)
    sizes = [int(rng.integers(1, size)) for size in shape]
    expected = naive.projected(spectrum.counts, sizes)
    np.testing.assert_allclose(spectrum.project(sizes).counts, expected, rtol=1e-12)


def test_projection_of_a_large_sample_keeps_the_neutral_shape():
    neutral = angsfs.Spectrum([0, *1 / np.arange(1, 4000), 0])
    np.testing.assert_allclose(neutral.project(10).counts[1:-1], 1 / np.arange(1, 10))


def test_fastsimcoal_files_of_one_and_two_populations(tmp_path):
    one = angsfs.Spectrum([90, 5, 3, 1.5, 2])
    one.write(tmp_path / "a", "fastsimcoal")
    one.fold().write(tmp_path / "a", "fastsimcoal")
    angsfs.Spectrum([[80, 1, 2], [3, 4, 5]]).write(tmp_path / "b", "fastsimcoal")
    labels = "1 observations\nd0_0\td0_1\td0_2\td0_3\td0_4\n"
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {
        "a_DAFpop0.obs": labels + "92\t5\t3\t1.5\t0\n",
        "a_MAFpop0.obs": labels + "92\t6.5\t3\t0\t0\n",
        "b_jointDAFpop1_0.obs": "1 observations\n\td0_0\td0_1\n"
        "d1_0\t85\t3\nd1_1\t1\t4\nd1_2\t2\t0\n",
        "b_DSFS.obs": "1 observations\n2\t1\t2\n85\t1\t2\t3\t4\t0\n",
    }


@pytest.mark.filterwarnings("ignore:.*of the sites vary")
def test_fastsimcoal_pairs_count_the_minor_allele_of_all_populations(tmp_path):
    counts = np.zeros((3, 3, 9))
    counts[0, 0, 8] = 7  # the minor allele is the ancestral one, which the first two have fixed
    paths = angsfs.Spectrum(counts).fold().write(tmp_path / "x", "fastsimcoal")
    endings = ["MSFS", "jointMAFpop1_0", "jointMAFpop2_0", "jointMAFpop2_1"]
    assert [os.path.basename(path) for path in paths] == [f"x_{end}.obs" for end in endings]
    assert (tmp_path / "x_jointMAFpop1_0.obs").read_text().endswith("d1_2\t0\t0\t7\n")
    with pytest.raises(angsfs.OptionError, match="would misread"):
        angsfs.Spectrum(counts).write(tmp_path / "x_MSFS.obs")


@pytest.mark.parametrize(("folded", "bins"), [(False, "8 5 3 2 1"), (True, "9 7 3")])
def test_stairway_blueprint(tmp_path, folded, bins):
    spectrum = angsfs.Spectrum([970, 8, 5, 3, 2, 1, 11], populations=["a b;c"])
    spectrum = spectrum.fold() if folded else spectrum
    spectrum.write(tmp_path / "x.blueprint", mutation_rate=2e-9, generation_time=3)
    found = dict(line.split(": ") for line in (tmp_path / "x.blueprint").read_text().splitlines())
    expected = {"popid": "a_b_c", "nseq": "6", "L": "1000", "SFS": bins, "nrand": "1 2 3 4"}
    expected |= {"whether_folded": str(folded).lower(), "mu": "2e-09", "year_per_generation": "3"}
    assert found.items() >= expected.items()
    with pytest.warns(angsfs.AngsfsWarning, match="stand-in"):
        spectrum.write(tmp_path / "x.blueprint")


def test_view_reshapes_a_joint_spectrum_from_realsfs(rng, tmp_path, cli):
    spectrum = random_spectrum(rng, (5, 7, 3))
    spectrum.write(tmp_path / "x", "realsfs")
    changes = ["--shape", "5,7,3", "--marginalise", 2, "--project", "3,2", "--fold"]
    assert cli("view", "x", *changes, "-o", "y", "--plot", "y.pdf", cwd=tmp_path).returncode == 0
    expected = angsfs.Spectrum(naive.projected(spectrum.counts.sum(axis=1), [3, 2])).fold()
    np.testing.assert_allclose(angsfs.read_sfs(tmp_path / "y").counts, expected.counts)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--shape 2,2", "has 6 bins where 2 x 2"),
        ("--project 6", "cannot be projected to 6"),
        ("--shape 2,3 --project 1", "a number for each population"),
        ("--shape 2,3 --marginalise 3", "no population 3"),
        ("--marginalise 1", "keep one"),
        ("--is-folded", "has sites beyond its middle"),
    ],
)
def test_view_refuses_what_does_not_fit(tmp_path, arguments, cause, cli):
    (tmp_path / "x.sfs").write_text("9 5 4 3 2 1")
    assert_refused(cli("view", "x.sfs", "-q", *arguments.split(), cwd=tmp_path), "x.sfs", cause)


def test_a_guess_about_folding_is_told_and_can_be_overruled():
    assert "read as folded" in run("view", "/dev/stdin", input="9 6 2 0 0").stderr
    assert "5 unfolded" in run("view", "/dev/stdin", "--is-unfolded", input="9 6 2 0 0").stdout


def test_dadis_older_header_and_its_masks(tmp_path):
    (tmp_path / "x").write_text("5\n100 50 20 10 3\n1 1 0 0 1\n")
    with pytest.warns(angsfs.AngsfsWarning, match="1 variable bins are masked"):
        assert angsfs.read_sfs(tmp_path / "x").counts.tolist() == [100, 50, 20, 10, 3]


@pytest.mark.parametrize("shape", [(2,), (500,), (2, 2), (3, 4, 5), (3, 3, 3, 3)])
def test_every_shape_can_be_plotted(shape, rng, tmp_path):
    counts = rng.random((3, *shape))
    spectrum = angsfs.Spectrum(
        counts[0], replicates=counts, populations=["$x^", "$y$", "c", "d"][: len(shape)]
    )
    spectrum.fold().plot(tmp_path / "x.svg")
    assert "Minor allele count" in (tmp_path / "x.svg").read_text()
