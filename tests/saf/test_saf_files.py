import gzip
import json
import struct
import zipfile
import zlib

import naive
import numpy as np
import pysam
import pytest
from helpers import assert_same_saf, random_bases, read, run, sites_of, uncorrected, write_sam

import angsfs
from angsfs._io import bgzf


@pytest.fixture
def saf(tmp_path, rng):
    """Several contigs, one of them without sites, and bands of all kinds."""
    contigs = {name: random_bases(rng, 300) for name in ("z", "empty", "a:1", "é")}
    paths = [
        write_sam(
            tmp_path / f"{sample}.sam",
            contigs,
            [
                read(
                    start, random_bases(rng, 3) + contigs[name][start + 3 : start + 40], contig=name
                )
                for name in ("z", "a:1", "é")
                for start in rng.integers(250, size=30)
            ],
        )
        for sample in range(6)
    ]
    return angsfs.compute_saf(uncorrected(paths))


def write_angsd(index, version, n_bins, contigs):
    """`contigs` maps names to lists of (position, first bin, ln values); all in one block."""
    magic = f"safv{version}\0\0\0".encode()
    head, positions, values = magic + struct.pack("<Q", n_bins - 1), magic, magic
    for name, sites in contigs.items():
        head += struct.pack("<Q", len(name)) + name.encode() + struct.pack("<Q", len(sites))
        head += struct.pack("<Q", sum(len(site[2]) for site in sites)) * (version == 4)
        head += struct.pack("<qq", len(positions), len(values))
        for position, first, logs in sites:
            positions += struct.pack("<i", position)
            values += struct.pack("<ii", first, len(logs)) * (version == 4)
            values += np.array(logs, "<f4").tobytes()
    index.write_bytes(head)
    for suffix, data in ((".pos.gz", positions), (".gz", values)):
        with pysam.BGZFile(str(index.with_suffix(suffix)), "wb") as file:
            file.write(data)
    return index


def test_safz_is_as_documented(saf, tmp_path, backend):
    saf.write(tmp_path / "a.safz")
    index, sites, dense = naive.read_safz(tmp_path / "a.safz")
    assert (index["format"], index["version"], index["ploidy"]) == ("safz", 1, [2] * 6)
    assert sites == sites_of(saf)
    np.testing.assert_allclose(dense, saf.to_dense(), rtol=2.5e-4, atol=1e-37)

    again = angsfs.read_saf(tmp_path / "a.safz")
    np.testing.assert_allclose(again.to_dense(), dense, rtol=1e-5, atol=1e-37)
    assert sites_of(again) == sites
    for name in ("samples", "polarised", "n_chromosomes", "filter_counts"):
        assert getattr(again, name) == getattr(saf, name)


def test_safz_holds_zeros_and_tiny_values_and_is_stable_when_written_again(tmp_path, backend):
    likelihoods = np.array([[[1, 0, 1]] * 3, [[1, 1e-6, 1e-12]] * 3])
    saf = angsfs.compute_saf(likelihoods, algorithm="rescaled")
    saf.write(tmp_path / "a.safz")
    again = angsfs.read_saf(tmp_path / "a.safz")
    np.testing.assert_allclose(again.to_dense(), saf.to_dense(), rtol=2.6e-4)
    again.write(tmp_path / "b.safz")
    assert (tmp_path / "a.safz").read_bytes() == (tmp_path / "b.safz").read_bytes()


@pytest.mark.parametrize("name", ["a.safz", "a.saf.idx"])
def test_streaming_and_little_memory_give_the_same_sites(cohort, cohort_saf, tmp_path, name):
    cohort_saf.write(tmp_path / name)
    expected = angsfs.read_saf(tmp_path / name)
    assert_same_saf(angsfs.read_saf(tmp_path / name, memory="1M"), expected)
    reads = uncorrected(cohort.bams, cohort.ancestral)
    assert_same_saf(angsfs.compute_saf(reads, output=tmp_path / f"b{name}", threads=1), expected)


def test_any_damaged_byte_of_a_safz_is_noticed_or_harmless(tmp_path, rng):
    path = tmp_path / "a.safz"
    angsfs.compute_saf(rng.random((9, 3, 3))).write(path)
    data, expected = path.read_bytes(), angsfs.read_saf(path)
    n_refused = 0
    for at in range(len(data)):
        (tmp_path / "b.safz").write_bytes(data[:at] + bytes([data[at] ^ 0x81]) + data[at + 1 :])
        try:
            assert_same_saf(angsfs.read_saf(tmp_path / "b.safz", threads=1), expected)
        except angsfs.InputError:
            n_refused += 1
    assert n_refused > len(data) * 0.7


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 3}, "upgrade angsfs"),
        ({"chromosomes": 2}, "corrupt"),
        ({"contigs": []}, "corrupt"),
    ],
)
def test_safz_whose_index_does_not_fit(saf, tmp_path, change, cause):
    saf.write(tmp_path / "a.safz")
    with (
        zipfile.ZipFile(tmp_path / "a.safz") as old,
        zipfile.ZipFile(tmp_path / "b.safz", "w") as new,
    ):
        for name in old.namelist():
            data = old.read(name)
            new.writestr(name, json.dumps(json.loads(data) | change) if "index" in name else data)
    with pytest.raises(angsfs.InputError, match=cause):
        angsfs.read_saf(tmp_path / "b.safz")


def test_angsd_files_are_written_as_realsfs_needs_them(saf, tmp_path):
    with pytest.warns(angsfs.AngsfsWarning, match="unpolarised"):
        saf.write(tmp_path / "a.saf.idx")
    contigs = naive.read_angsd(tmp_path / "a.saf.idx")
    sites = [(name, at) for name, (positions, _) in contigs.items() for at in positions]
    assert list(contigs) == ["z", "a:1", "é"]
    assert sites == sites_of(saf)
    dense = np.concatenate([h for _, h in contigs.values()])
    np.testing.assert_allclose(dense, saf.to_dense(), rtol=1e-5)
    assert (dense.max(axis=1) == 1).all()
    with pysam.BGZFile(str(tmp_path / "a.saf.gz")) as file:
        assert file.read() == gzip.decompress((tmp_path / "a.saf.gz").read_bytes())


@pytest.mark.parametrize("version", [3, 4])
def test_angsd_files_are_read(tmp_path, backend, version):
    contigs = {"b": [(4, 0, [5, 4, -np.inf])], "none": [], "a": [(0, 0, [-200, -120, -121])]}
    saf = angsfs.read_saf(write_angsd(tmp_path / "a.saf.idx", version, 3, contigs))
    assert sites_of(saf) == [("b", 4), ("a", 0)]
    np.testing.assert_allclose(saf.to_dense(), np.exp([[0, -1, -np.inf], [-80, 0, -1]]), rtol=1e-5)
    assert_same_saf(angsfs.read_saf(tmp_path / "a.saf.gz"), saf)


def test_angsd_sites_from_overlapping_regions_are_sorted_and_used_once(tmp_path):
    sites = [(at, at % 3, [0]) for at in (5, 6, 2, 3, 4, 5)]
    with pytest.warns(angsfs.AngsfsWarning, match="1 repeated"):
        saf = angsfs.read_saf(write_angsd(tmp_path / "a.saf.idx", 4, 3, {"c": sites}))
    assert saf.positions.tolist() == [2, 3, 4, 5, 6]
    assert saf.to_dense().argmax(axis=1).tolist() == [2, 0, 1, 2, 0]


@pytest.mark.parametrize(
    "site", [(0, [0, np.nan]), (0, [np.inf]), (0, [-np.inf]), (2, [0, 0]), (-1, [0]), (0, [])]
)
def test_a_bad_angsd_record_is_placed(tmp_path, site):
    index = write_angsd(tmp_path / "a.saf.idx", 4, 3, {"c": [(1, 0, [0]), (8, *site)]})
    with pytest.raises(angsfs.InputError, match=r"a\.saf\.gz: at c:9: corrupt"):
        angsfs.read_saf(index)


def test_angsd_files_cut_at_a_boundary(tmp_path, cohort_saf):
    index = write_angsd(tmp_path / "a.saf.idx", 4, 3, {"c": [(1, 0, [0])], "d": [(1, 0, [0])]})
    index.write_bytes(index.read_bytes()[:-41])
    with pytest.raises(angsfs.InputError, match="lists fewer sites"):
        angsfs.read_saf(index)
    cohort_saf.write(index)
    data = (tmp_path / "a.saf.gz").read_bytes()
    (tmp_path / "a.saf.gz").write_bytes(data[: data.index(data[:16], len(data) // 2)])
    with pytest.raises(angsfs.InputError, match="truncated in contig chr1"):
        angsfs.read_saf(index)


def test_view_prints_describes_and_converts(saf, tmp_path):
    saf.write(tmp_path / "a.safz")
    names, *rows = (
        line.split("\t") for line in run("view", tmp_path / "a.safz").stdout.splitlines()
    )
    assert names == ["contig", "position", *map(str, range(13))]
    assert [(row[0], int(row[1]) - 1) for row in rows] == sites_of(saf)
    printed = np.exp(np.array([row[2:] for row in rows], float))
    np.testing.assert_allclose(printed, saf.to_dense(), rtol=4e-4, atol=1e-37)
    info = json.loads(run("view", tmp_path / "a.safz", "--info").stdout)
    assert (info["sites"], info["counts"]) == (len(saf), saf.filter_counts)
    assert run("view", tmp_path / "a.safz", "-o", tmp_path / "b.saf.idx").returncode == 0
    assert sites_of(angsfs.read_saf(tmp_path / "b.saf.idx")) == sites_of(saf)


@pytest.fixture
def two_sites():
    return angsfs.compute_saf((name, [4], np.ones((1, 1, 3))) for name in "cd")


def test_a_bgzf_member_may_not_inflate_beyond_its_limit(two_sites, tmp_path):
    two_sites.write(tmp_path / "x.saf.idx")
    data = b"safv4".ljust((1 << 16) + 1, b"\0")
    (tmp_path / "x.saf.gz").write_bytes(bgzf._member(data, zlib.compress(data, wbits=-15)))
    with pytest.raises(angsfs.InputError, match=r"x\.saf\.gz: corrupt at byte 0"):
        angsfs.read_saf(tmp_path / "x.saf.idx")


@pytest.mark.parametrize("contigs", [["c", "c"], ["c", "\ud800"]])
def test_contigs_of_a_safz_must_be_distinct_text(two_sites, contigs, tmp_path):
    two_sites.write(tmp_path / "sound.safz")
    with (
        zipfile.ZipFile(tmp_path / "sound.safz") as sound,
        zipfile.ZipFile(tmp_path / "x.safz", "w") as damaged,
    ):
        members = {name: sound.read(name) for name in sound.namelist()}
        members["index.json"] = json.dumps(json.loads(members["index.json"]) | {"contigs": contigs})
        for member in members.items():
            damaged.writestr(*member)
    with pytest.raises(angsfs.InputError, match=r"x\.safz: truncated or corrupt in its index"):
        angsfs.read_saf(tmp_path / "x.safz")


def test_a_bad_angsd_record_at_the_last_position(tmp_path):
    magic = b"safv3\0\0\0"
    (tmp_path / "x.saf.idx").write_bytes(magic + struct.pack("<QQ1sQqq", 1, 1, b"c", 1, 0, 0))
    (tmp_path / "x.saf.pos.gz").write_bytes(bgzf.compress(magic + struct.pack("<i", 2**31 - 1)))
    (tmp_path / "x.saf.gz").write_bytes(bgzf.compress(magic + struct.pack("<2f", 0, np.nan)))
    with pytest.raises(angsfs.InputError, match="at c:2147483648: "):
        angsfs.read_saf(tmp_path / "x.saf.idx")
