import json
import os
import pty
import subprocess
import termios

import numpy as np
import pytest
from helpers import COMMAND, run

import angsfs
from angsfs.cli import commands


@pytest.fixture
def reads(cohort):
    return ["--bam-list", cohort.bam_list, "--ancestral", cohort.ancestral]


def test_sfs_writes_its_result_report_and_plot(reads, corrected_saf, tmp_path):
    result = run("sfs", *reads, "--report", "r.json", "--plot", "p.png", cwd=tmp_path)
    assert result.returncode == 0
    assert sorted(os.listdir(tmp_path)) == ["p.png", "r.json"]
    (tmp_path / "x").write_text(result.stdout)
    sfs = angsfs.read_sfs(tmp_path / "x")
    np.testing.assert_array_equal(sfs.counts, angsfs.estimate_sfs(corrected_saf).counts)
    report = json.loads((tmp_path / "r.json").read_text())
    assert report["safs"][0]["counts"] == corrected_saf.filter_counts
    (fit,) = report["spectra"]
    assert (fit["gap"], fit["converged"], fit["estimator"]) == (sfs.gap, True, "smooth")
    assert (report["options"]["min_mapq"], report["versions"]["angsfs"]) == (20, angsfs.__version__)
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")
    assert f"{len(corrected_saf):,} sites used" in result.stderr


@pytest.mark.parametrize("name", ["a.safz", "a.saf.idx"])
def test_saf_then_sfs(reads, corrected_saf, tmp_path, name, cli):
    stored = cli("saf", *reads, "-o", tmp_path / name, "--quiet")
    assert (stored.returncode, stored.stdout, stored.stderr) == (0, "", "")
    assert cli("sfs", tmp_path / name, "--fold", "-o", tmp_path / "x.npy").returncode == 0
    expected = angsfs.estimate_sfs(corrected_saf, fold=True).counts
    np.testing.assert_allclose(np.load(tmp_path / "x.npy"), expected, atol=0.5)


def test_without_an_ancestor_the_result_is_folded_and_says_so(cohort, cli):
    result = cli("sfs", *cohort.bams)
    assert "\n9 folded\n" in result.stdout
    assert "folded" in result.stderr


def test_a_fit_that_did_not_converge_is_written_and_marked(reads, tmp_path):
    result = run("sfs", *reads, "--max-passes", 2, "--quiet", "-o", tmp_path / "x.sfs")
    assert result.returncode == 3
    assert "warning: the fit did not converge" in result.stderr
    assert angsfs.read_sfs(tmp_path / "x.sfs").converged is False


def test_view_folds_converts_and_plots(tmp_path):
    arguments = ["--fold", "--format", "winsfs", "--plot", tmp_path / "p.svg"]
    result = run("view", "/dev/stdin", *arguments, input="90 5 3 2 1\n")
    assert result.stdout == "#SHAPE=<5>\n91 7 3 0 0\n"
    assert "Minor allele count" in (tmp_path / "p.svg").read_text()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("sfs --fold", "give alignment files"),
        ("sfs {saf} --min-mapq 30", "--min-mapq can only be applied to reads"),
        ("sfs {saf} {bam}", "cannot be mixed"),
        ("sfs {bam} --bandwidth 5", "only to --algorithm banded"),
        ("sfs {bam} --epsilon 2", "epsilon must be"),
        ("sfs {bam} --memory lots", "memory must be"),
        ("sfs {bam} --plot x.doc", ".png"),
        ("saf {bam} -o x.txt", "NAME.safz"),
        ("view {saf} --fold", "--fold can only be applied to a spectrum"),
        ("sfs {saf} --estimator smooth --optimizer em", "only to the estimator ml"),
        ("sfs {saf} --seed 3", "without --bootstrap"),
        ("sfs {saf} --bootstrap 5 --format dadi", "give -o"),
        ("sfs {saf} --bootstrap 5 --block-size many", "not a length"),
        ("sfs {saf} --classes x.bed", "give -o"),
        ("sfs {saf} {saf} {saf} {saf} {saf}", "at most 4 populations"),
        ("sfs {saf} --population A", "needs --populations"),
        ("sfs {saf} --mutation-rate 1e-8", "only to format stairway"),
        ("sfs {saf} -o x.sfs.gz", "not compressed"),
        ("simulate -o x --depth 0", "depth must be"),
    ],
)
def test_bad_usage(cohort, cohort_saf, tmp_path, monkeypatch, capfd, arguments, cause):
    monkeypatch.chdir(tmp_path)
    cohort_saf.write("a.safz")
    assert (
        commands.run([word.format(saf="a.safz", bam=cohort.bams[0]) for word in arguments.split()])
        == 2
    )
    assert cause in capfd.readouterr().err
    assert os.listdir() == ["a.safz"]


def test_progress_is_drawn_on_a_terminal_only(reads):
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    subprocess.run(
        [*COMMAND, "sfs", *reads], stdout=subprocess.DEVNULL, stderr=terminal, check=True
    )
    drawn = os.read(screen, 1 << 16).decode()
    os.close(screen)
    os.close(terminal)
    assert "sites/s" in drawn
    assert all(
        f"\r{title}:" in drawn
        for title in ("libraries", "survey", "errors", "error rates", "SNPs", "SAF", "fit")
    )
    assert "sites/s" not in run("sfs", *reads).stderr


def test_simulate_reads_and_arrays(tmp_path, cli):
    (tmp_path / "shape").write_text("0 0 1 0 0")
    common = ["simulate", "--sfs", tmp_path / "shape", "--sites", 500, "-o"]
    assert cli(*common, tmp_path / "reads").returncode == 0
    assert angsfs.read_sfs(tmp_path / "reads/truth.sfs").counts.tolist() == [0, 0, 500, 0, 0]
    assert cli(*common, tmp_path / "x.npz").returncode == 0
    with np.load(tmp_path / "x.npz") as arrays:
        assert arrays["likelihoods"].shape == (500, 2, 3)
        assert (arrays["genotypes"].sum(axis=1) == 2).all()


def test_demo_beats_called_genotypes(tmp_path):
    result = run("demo", cwd=tmp_path, env={"TMPDIR": str(tmp_path)})
    rows = [line.replace(",", "").split() for line in result.stdout.splitlines()[2:21]]
    _, truth, ours, called = np.array(rows, float).T
    assert abs(ours - truth).sum() < 0.1 * truth.sum() < truth.sum() < abs(called - truth).sum()
    assert os.listdir(tmp_path) == []


def test_a_backend_can_be_forced(reads, tmp_path):
    run("sfs", *reads, "--report", tmp_path / "r", env={"ANGSFS_BACKEND": "baseline"})
    assert json.loads((tmp_path / "r").read_text())["backend"] == "baseline"
    assert "runs only" in run("sfs", *reads, env={"ANGSFS_BACKEND": "other"}).stderr


def test_every_public_name_loads():
    assert all(getattr(angsfs, name) for name in angsfs.__all__)
