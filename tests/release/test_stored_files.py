"""Files that the release wrote are still read, and those that we only write are written alike.

The script make_files made them, from four simulated diploids. Their expected values are decoded
here and in `naive`, by code that angsfs does not share.
"""

import json
import re
import shutil
import zipfile
from pathlib import Path

import naive
import numpy as np
import pytest
from helpers import assert_close_saf, assert_same_saf, sites_of

import angsfs

FILES = Path(__file__).with_name("files")
SPECTRA = FILES / "spectra"
SAMPLES = ("sample1", "sample2", "sample3", "sample4")
READS = ["--bam-list", "reads/bams.txt", "--ancestral", "reads/ancestral.fa"]

# The joint spectra are of one diploid in the north, and three in the south.
SHAPES = {"single": (9,), "single_folded": (9,), "joint": (3, 7), "joint_folded": (3, 7)}


@pytest.fixture
def beside_the_reads(tmp_path, monkeypatch):
    """Files record the paths of their inputs, so these must be the ones that the release had."""
    shutil.copytree(FILES / "reads", tmp_path / "reads")
    monkeypatch.chdir(tmp_path)


def assert_is_stored(saf, name):
    index, sites, dense = naive.read_safz(FILES / name)
    assert sites_of(saf) == sites
    assert_close_saf(saf.to_dense(), dense)
    assert (saf.samples, saf.ploidy) == (SAMPLES, (2, 2, 2, 2))
    assert (saf.n_chromosomes, saf.polarised) == (8, True)
    assert_keeps(saf.filter_counts, index["counts"])


def assert_keeps(found, released, place=""):
    """`found` may have more keys. Fitted numbers may differ by the rounding of a processor."""
    if isinstance(released, dict):
        for key, value in released.items():
            assert key in found, f"{place}/{key}"
            assert_keeps(found[key], value, f"{place}/{key}")
    elif isinstance(released, list):
        assert len(found) == len(released), place
        for index, value in enumerate(released):
            assert_keeps(found[index], value, f"{place}/{index}")
    elif place.endswith(("/log_likelihood", "/gap")):
        assert found == pytest.approx(released, rel=1e-4), place
    else:
        assert found == released, place


def without_version(content):
    return re.sub(rb"angsfs \d[\w.+]*", b"angsfs", content)


@pytest.mark.parametrize("name", ["whole.safz", "recalibrated.safz", "shard2.safz"])
@pytest.mark.filterwarnings("ignore:.*is only shard")
def test_a_safz_opens_whole(name):
    saf = angsfs.read_saf(FILES / name)
    assert_is_stored(saf, name)
    # Decoding loses only what single precision does.
    dense = naive.read_safz(FILES / name)[2]
    np.testing.assert_allclose(saf.to_dense(), dense, rtol=1e-5, atol=1e-37)


def test_a_saf_in_angsds_format_opens_whole():
    _, sites, dense = naive.read_safz(FILES / "whole.safz")
    start = [site for site in sites if site[1] < 500]
    saf = angsfs.read_saf(FILES / "start.saf.idx")
    assert sites_of(saf) == start
    assert_close_saf(saf.to_dense(), dense[: len(start)])


def test_shards_merge_to_the_whole(tmp_path):
    angsfs.merge_safs([FILES / f"shard{n}.safz" for n in (3, 1, 2)], tmp_path / "merged.safz")
    merged = angsfs.read_saf(tmp_path / "merged.safz")
    assert_is_stored(merged, "whole.safz")
    assert_same_saf(merged, angsfs.read_saf(FILES / "whole.safz"))


@pytest.mark.usefixtures("beside_the_reads")
def test_a_new_saf_merges_with_a_stored_one_of_the_same_options(cli):
    whole = angsfs.read_saf(FILES / "whole.safz")
    first, *others = whole.contigs
    angsfs.read_saf(FILES / "whole.safz", regions=[f"{first}:501-", *others]).write("old.safz")
    parts = ["old.safz", "new.safz"]
    command = ["saf", *READS, "--region", f"{first}:1-500", "--qc", "off", "-o", "new.safz"]
    assert cli(*command).returncode == 0
    angsfs.merge_safs(parts, "merged.safz")
    assert sites_of(angsfs.read_saf("merged.safz")) == sites_of(whole)
    assert cli(*command, "--min-read-length", 1).returncode == 0
    with pytest.raises(angsfs.InputError, match="min_read_length"):
        angsfs.merge_safs(parts, "merged.safz")


def test_a_missing_shard_is_still_noticed(tmp_path):
    with pytest.raises(angsfs.InputError, match="missing"):
        angsfs.merge_safs([FILES / "shard1.safz", FILES / "shard3.safz"], tmp_path / "merged.safz")


@pytest.mark.usefixtures("beside_the_reads")
def test_the_reads_give_the_stored_saf(cli):
    assert cli("saf", *READS, "--qc=off", "-o", "new.safz").returncode == 0
    assert_is_stored(angsfs.read_saf("new.safz"), "whole.safz")


@pytest.mark.usefixtures("beside_the_reads")
@pytest.mark.parametrize("written_again", [False, True])
def test_a_recalibration_table_applies_as_it_did(cli, written_again):
    path = FILES / "errors.recal"
    table = angsfs.read_recalibration(path)
    assert tuple(table.samples) == SAMPLES
    if written_again:
        path = "again.recal"
        table.write(path)
    assert cli("saf", *READS, "--recalibration", path, "-o", "new.safz").returncode == 0
    saf = angsfs.read_saf("new.safz")
    assert_is_stored(saf, "recalibrated.safz")
    # The qualities were overstated, so ignoring the table would not pass.
    assert abs(saf.to_dense() - naive.read_safz(FILES / "whole.safz")[2]).max() > 0.1


@pytest.mark.usefixtures("beside_the_reads")
def test_a_report_keeps_its_keys_and_values(cli):
    Path("spectra").mkdir()
    result = cli("sfs", *READS, "--qc=off", "-o", "spectra/single.dadi", "--report", "report.json")
    assert result.returncode == 0
    found = json.loads(Path("report.json").read_text())
    released = json.loads((FILES / "report.json").read_text())
    assert found["versions"].keys() >= released.pop("versions").keys()
    for key in ("seconds", "backend"):
        assert type(found[key]) is type(released.pop(key))
    released["options"]["inbreeding"] = None  # which was not given
    # A smooth fit's gap depends on just where the fit stops, so its meaning is what must hold.
    h, counts = (
        naive.read_safz(FILES / "whole.safz")[2],
        angsfs.read_sfs("spectra/single.dadi").counts,
    )
    released["spectra"][0]["gap"] = naive.gradient(counts / counts.sum(), h).max() - len(h)
    assert 0 < found["spectra"][0]["passes"] <= released["spectra"][0].pop("passes")
    assert_keeps(found, released)


@pytest.mark.parametrize("form", ["dadi", "realsfs", "winsfs", "npy", "tsv"])
@pytest.mark.parametrize("name", SHAPES)
def test_a_spectrum_opens_whole(name, form):
    expected = np.load(SPECTRA / f"{name}.npy")
    shape = SHAPES[name] if form == "realsfs" else None  # the one format that does not store it
    sfs = angsfs.read_sfs(SPECTRA / f"{name}.{form}", shape=shape)
    assert (sfs.counts.shape, sfs.folded) == (SHAPES[name], name.endswith("folded"))
    np.testing.assert_array_equal(sfs.counts, expected)
    if name.startswith("joint") and form in ("dadi", "tsv"):
        assert tuple(sfs.populations) == ("north", "south")


def test_a_dadi_file_keeps_its_fit():
    fit = json.loads((FILES / "report.json").read_text())["spectra"][0]
    sfs = angsfs.read_sfs(SPECTRA / "single.dadi")
    for key in ("estimator", "optimizer", "log_likelihood", "gap", "converged", "passes"):
        assert getattr(sfs, key) == fit[key]
    assert sfs.counts.sum() == pytest.approx(fit["sites"])


@pytest.mark.parametrize("name", SHAPES)
def test_a_spectrum_is_written_as_it_was(name, tmp_path):
    sfs = angsfs.read_sfs(SPECTRA / f"{name}.dadi")
    for form in ("dadi", "realsfs", "winsfs", "npy", "tsv"):
        sfs.write(tmp_path / f"{name}.{form}", form)
    sfs.write(tmp_path / name, "fastsimcoal")
    if name.startswith("single"):
        sfs.write(tmp_path / f"{name}.blueprint", mutation_rate=1e-8, generation_time=2.0)
    # fastsimcoal's names go on with D for the derived allele or M for the minor, or with "joint".
    stored = [*SPECTRA.glob(f"{name}.*"), *SPECTRA.glob(f"{name}_[DMj]*.obs")]
    expected = {path.name: without_version(path.read_bytes()) for path in stored}
    found = {path.name: without_version(path.read_bytes()) for path in tmp_path.iterdir()}
    assert found == expected


def test_a_qc_folder_opens_and_corrects_as_it_did(beside_the_reads):
    folder = FILES / "second" / "qc"
    report = json.loads((folder / "report.json").read_text())
    assert angsfs.read_qc(folder).report["mask"] == report["mask"]
    bams = [f"reads/{name}.bam" for name in SAMPLES]
    saf = angsfs.compute_saf(angsfs.Alignments(bams, reference="reads/ancestral.fa", qc=folder))
    _, sites, dense = naive.read_safz(FILES / "second" / "corrected.safz")
    assert sites_of(saf) == sites
    assert_close_saf(saf.to_dense(), dense)


def test_a_table_of_version_two_is_written_back_as_it_was(tmp_path):
    stored = FILES / "second" / "qc" / "errors.recal"
    angsfs.read_recalibration(stored).write(tmp_path / "copy")
    with zipfile.ZipFile(stored) as old, zipfile.ZipFile(tmp_path / "copy") as new:
        assert old.namelist() == new.namelist()
        assert json.loads(new.read("recalibration.json"))["version"] == 2
        assert all(old.read(name) == new.read(name) for name in old.namelist()[1:])
