"""Shards, merging and resuming, where a file of likelihoods decides the contigs."""

import numpy as np
import pysam
import pytest
from helpers import assert_refused, assert_same_saf, interrupted, sites_of, to_bcf, write_vcf

import angsfs

CONTIGS = {"unused": 10, "a": 90_000, "b": 90_000, "c": 90_000}


def records(contigs, positions=range(1, 80_000, 40)):
    values = ("0,30,99", "40,0,50", "9,3,0")
    return [
        f"{contig} {at} A C . . PL {values[at % 3]} {values[(at + ord(contig)) // 7 % 3]}"
        for contig in contigs
        for at in positions
    ]


def stored(path, output, **options):
    return angsfs.compute_saf(angsfs.LikelihoodFile(path, **options), output=output)


@pytest.mark.parametrize("declared", [(), CONTIGS])
def test_contigs_without_lengths_are_all_read(tmp_path, declared):
    path = write_vcf(tmp_path / "a.vcf", "xy", records("abc"), declared)
    path.write_text(path.read_text().replace(",length=90000", "").replace(",length=10", ""))
    whole = stored(path, tmp_path / "whole.safz")
    indexed = pysam.tabix_index(str(path), preset="vcf")
    assert len(stored(indexed, tmp_path / "two.safz", regions=["b", "c"])) == 4000
    paths = [tmp_path / f"{n}.safz" for n in (1, 2, 3, 4)]
    for number, output in enumerate(paths, 1):
        shard = angsfs.compute_saf(angsfs.LikelihoodFile(indexed).shard(number, 4), output=output)
        assert 750 < len(shard) < 2250
    angsfs.merge_safs(paths, tmp_path / "all.safz")
    assert_same_saf(angsfs.read_saf(tmp_path / "all.safz"), whole)


def test_a_shard_sees_records_beyond_the_end(tmp_path, cli):
    path = to_bcf(write_vcf(tmp_path / "a.vcf", "xy", records("a"), {"a": 30_000}))
    result = cli("saf", path, "--shard", "2/2", "-o", tmp_path / "2.safz")
    assert_refused(result, "a:30001 goes beyond")


@pytest.mark.parametrize("parts", [("c", "a", "b"), ("ca", "b")])
def test_a_file_for_each_contig(tmp_path, parts):
    for part in (*parts, "".join(parts)):
        stored(
            write_vcf(tmp_path / "a.vcf", "xy", records(part), CONTIGS), tmp_path / f"{part}.safz"
        )
    angsfs.merge_safs([tmp_path / f"{part}.safz" for part in parts], tmp_path / "all.safz")
    assert_same_saf(*(angsfs.read_saf(tmp_path / f"{name}.safz") for name in ("all", "cab")))


def test_interleaved_sites_and_contigs_in_another_order(tmp_path, rng, monkeypatch):
    monkeypatch.setattr("angsfs.sources.records.record_file._GENOTYPES_AT_ONCE", 1400)
    owners, paths = rng.integers(3, size=3000), [tmp_path / f"{n}.safz" for n in range(3)]
    for number, order in enumerate(("abc", "cba", "bca")):
        lines = records(order, 1 + np.flatnonzero(owners == number))
        stored(write_vcf(tmp_path / "a.vcf", "xy", lines), paths[number])
    angsfs.merge_safs(paths, tmp_path / "all.safz")
    whole = write_vcf(tmp_path / "a.vcf", "xy", records("abc", range(1, 3001)))
    expected = stored(whole, tmp_path / "whole.safz")
    assert_same_saf(angsfs.read_saf(tmp_path / "all.safz"), expected)

    contig, position = sites_of(angsfs.read_saf(paths[1]))[1234]
    stored(whole, tmp_path / "one.safz", regions=f"{contig}:{position + 1}")
    with pytest.raises(angsfs.InputError, match=f"1.safz and .* at {contig}:{position + 1};"):
        angsfs.merge_safs([*paths, tmp_path / "one.safz"], tmp_path / "more.safz")


def test_parts_of_two_references_are_refused(tmp_path):
    for at in (1, 2):
        path = write_vcf(tmp_path / "a.vcf", "xy", records("a", [at]), {"a": 10 * at})
        stored(path, tmp_path / f"{at}.safz")
    with pytest.raises(angsfs.InputError, match=r"2\.safz: its a has 20 bases, and 10"):
        angsfs.merge_safs([tmp_path / "1.safz", tmp_path / "2.safz"], tmp_path / "all.safz")


def test_a_new_index_or_ploidy_is_another_run(tmp_path, monkeypatch):
    monkeypatch.setattr("angsfs.sources.records.record_file._GENOTYPES_AT_ONCE", 400)
    plain, path = write_vcf(tmp_path / "a.vcf", "xy", records("abc"), CONTIGS), tmp_path / "a.gz"
    pysam.tabix_compress(str(plain), str(path))

    def run(ploidy, shard=None, output="a.safz"):
        data = angsfs.LikelihoodFile(path, regions=["a", "b", "c"], ploidy=ploidy)
        part = (data.shard(*shard) if shard else data).by_ploidy()["*"]
        angsfs.compute_saf(part, output=tmp_path / output, resume=True)

    interrupted(monkeypatch, 3, lambda: run({"c": 1}))
    with pytest.raises(angsfs.InputError, match="in its option ploidy"):
        run({"b": 1, "c": 1})
    pysam.tabix_index(str(path), preset="vcf")
    with pytest.raises(angsfs.InputError, match="in its use of an index"):
        run({"c": 1})
    run({"c": 1}, (1, 2), "1.safz")
    run({"unused": 1, "c": 1}, (2, 2), "2.safz")
    with pytest.raises(angsfs.InputError, match="in its option ploidy"):
        angsfs.merge_safs([tmp_path / "1.safz", tmp_path / "2.safz"], tmp_path / "all.safz")


def test_other_positions_are_another_run(tmp_path, rng, monkeypatch):
    monkeypatch.setattr("angsfs.sources.records.record_file._GENOTYPES_AT_ONCE", 100)
    (tmp_path / "a.glf").write_bytes((-rng.random((900, 3))).tobytes())

    def run(contig):
        (tmp_path / contig).write_text("".join(f"{contig} {n + 1} A C\n" for n in range(900)))
        data = angsfs.LikelihoodFile(tmp_path / "a.glf", positions=tmp_path / contig)
        angsfs.compute_saf(data, output=tmp_path / "a.safz", resume=True)

    interrupted(monkeypatch, 3, lambda: run("old"))
    with pytest.raises(angsfs.InputError, match=r"in its inputs \(the name, size or date of old"):
        run("new")
