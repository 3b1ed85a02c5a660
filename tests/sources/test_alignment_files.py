"""However the same reads are stored, listed or shared out, they give the same SAF."""

import gzip
import os
import shutil
import struct

import numpy as np
import pysam
import pytest
from helpers import (
    assert_same_saf,
    convert,
    random_bases,
    read,
    sites_of,
    write_fasta,
    write_sam,
)

import angsfs
from angsfs._io import bgzf
from angsfs._kernels import native
from angsfs.sources.reads.path_list import read_path_list


def compute(paths, ancestral, regions=None, reference=None, qc="auto", **options):
    reads = angsfs.Alignments(paths, ancestral, regions=regions, reference=reference, qc=qc)
    return angsfs.compute_saf(reads, **options)


@pytest.mark.parametrize(
    ("suffix", "indexed"),
    [("bam", False), ("cram", True), ("cram", False), ("sam", False), ("sam.gz", False)],
)
def test_formats(cohort, corrected_saf, tmp_path, suffix, indexed):
    options = ["-T", cohort.ancestral] if suffix == "cram" else []
    paths = [
        convert(b, tmp_path / f"{b.stem}.{suffix}", *options, index=indexed) for b in cohort.bams
    ]
    before = sorted(os.listdir(tmp_path))
    saf = compute(paths, cohort.ancestral, reference=cohort.ancestral)
    assert_same_saf(saf, corrected_saf)
    assert saf.filter_counts == corrected_saf.filter_counts
    assert sorted(os.listdir(tmp_path)) == before


@pytest.mark.parametrize("index", [["-c"], ["-b"], ["-b", "-o", "{stem}.bai"]])
def test_indexes_made_by_samtools(cohort, corrected_saf, tmp_path, index):
    paths = [shutil.copy(bam, tmp_path) for bam in cohort.bams]
    for path in paths:
        pysam.index(*(word.format(stem=path[:-4]) for word in index), path)
        os.utime(path, (2e9, 2e9))  # a copy can leave the index looking older
    assert_same_saf(compute(paths, cohort.ancestral), corrected_saf)


@pytest.mark.parametrize(
    ("threads", "memory"), [(1, "2G"), (2, "2G"), (7, "1M"), (1, "1M"), (1, "99999999999T")]
)
def test_threads_and_memory_change_nothing(cohort, corrected_saf, threads, memory):
    saf = compute(cohort.bams, cohort.ancestral, threads=threads, memory=memory)
    assert_same_saf(saf, corrected_saf)
    assert saf.filter_counts == corrected_saf.filter_counts


def test_a_region_too_deep_for_memory_is_halved(tmp_path):
    deep = angsfs.simulate_reads(tmp_path / "deep", 2, 3000, depth=400)
    saf, expected = (compute(deep.bams, deep.ancestral, memory=size) for size in ("1M", "1G"))
    assert_same_saf(saf, expected)
    assert saf.filter_counts == expected.filter_counts


FASTA_FORMS = {
    "soft-masked": lambda text: text[:6] + text[6:].lower(),
    "crlf": lambda text: text.replace(b"\n", b"\r\n"),
    "one line": lambda text: text[:6] + text[6:].replace(b"\n", b""),
    "uneven lines": lambda text: text[:100] + b"\n\n" + text[100:],
    "byte-order mark": lambda text: b"\xef\xbb\xbf" + text,
    "more contigs": lambda text: b">extra\nACGT\n" + text + b">last\nAC\n",
    "gzip": gzip.compress,
}


@pytest.mark.parametrize("old_index", [False, True])
@pytest.mark.parametrize("form", FASTA_FORMS)
def test_fasta_as_people_save_it(cohort, cohort_saf, tmp_path, form, old_index):
    fasta = tmp_path / "a.fa"
    fasta.write_bytes(FASTA_FORMS[form](cohort.ancestral.read_bytes()))
    if old_index:
        shutil.copy(f"{cohort.ancestral}.fai", f"{fasta}.fai")
    assert_same_saf(compute(cohort.bams, fasta, qc="off"), cohort_saf)
    assert len(os.listdir(tmp_path)) == 1 + old_index


@pytest.mark.parametrize("indexed", [False, True])
def test_bgzipped_fasta(cohort, corrected_saf, tmp_path, indexed):
    fasta = str(tmp_path / "a.fa.gz")
    pysam.tabix_compress(str(cohort.ancestral), fasta)
    if indexed:
        pysam.faidx(fasta)
    assert_same_saf(compute(cohort.bams, fasta), corrected_saf)


@pytest.mark.parametrize("stale", [(), (".fai",), (".gzi",), (".fai", ".gzi")])
def test_bgzipped_fasta_is_indexed_again_only_if_it_has_changed(tmp_path, rng, monkeypatch, stale):
    contigs = {name: random_bases(rng, 70_000) for name in "abc"}
    for version, order in (("old", "acb"), ("new", "abc")):
        plain = write_fasta(tmp_path / f"{version}.fa", {name: contigs[name] for name in order})
        pysam.tabix_compress(str(plain), f"{plain}.gz")
        pysam.faidx(f"{plain}.gz")
    for suffix in stale:
        shutil.copy(tmp_path / f"old.fa.gz{suffix}", tmp_path / f"new.fa.gz{suffix}")
    reads = [read(69_000, bases[69_000:], contig=name) for name, bases in contigs.items()]
    path = write_sam(tmp_path / "a.sam", contigs, reads)
    expected = compute(path, plain)
    if not stale:
        monkeypatch.delattr(native, "index_fasta")
    assert_same_saf(compute(path, f"{plain}.gz"), expected)


def test_relative_paths_outlast_a_change_of_folder(cohort, corrected_saf, tmp_path, monkeypatch):
    monkeypatch.chdir(cohort.ancestral.parent)
    names = [bam.name for bam in cohort.bams]
    reads, wrong = (angsfs.Alignments(names, fasta) for fasta in ("ancestral.fa", "bams.txt"))
    monkeypatch.chdir(tmp_path)
    assert_same_saf(angsfs.compute_saf(reads), corrected_saf)
    with pytest.raises(angsfs.InputError, match=r"^bams\.txt: not a FASTA"):
        angsfs.compute_saf(wrong)


def test_filters_may_be_numpy_integers(cohort, tmp_path):
    reads = angsfs.Alignments(cohort.bams[0], min_mapq=np.int64(1), min_baseq=np.uint8(2))
    assert len(angsfs.compute_saf(reads, output=tmp_path / "a.safz"))


def test_an_index_without_counts_is_valid(cohort, tmp_path):
    path = shutil.copy(cohort.bams[0], tmp_path / "a.bam")
    index = cohort.bams[0].with_suffix(".bam.bai").read_bytes()
    at = index.index(struct.pack("<II", 37450, 2))  # the bin that holds them
    n_bins = struct.pack("<I", index[8] - 1)
    (tmp_path / "a.bam.bai").write_bytes(index[:8] + n_bins + index[12:at] + index[at + 40 :])
    assert_same_saf(compute(path, None), compute(cohort.bams[0], None))


def test_reads_beyond_their_contig_are_no_sign_of_a_bad_index(tmp_path):
    path = write_sam(tmp_path / "a.sam", {"c": "ACGT"}, [read(0, "A"), read(9, "A")])
    assert len(compute(convert(path, tmp_path / "a.bam"), None)) == 1


@pytest.mark.parametrize("version", ["2.1", "3.0", "3.1"])
@pytest.mark.parametrize(
    "layout",
    [
        "seqs_per_slice=3",
        "seqs_per_slice=7,slices_per_container=3,multi_seq_per_slice=0",
        "multi_seq_per_slice=1",
    ],
)
def test_a_cram_matches_its_own_index(tmp_path, rng, version, layout):
    contigs = {name: random_bases(rng, 300) for name in "abc"}
    reads = [read(at, contigs[c][at : at + 9], contig=c) for c in contigs for at in range(200)]
    path, fasta = (
        write_sam(tmp_path / "a.sam", contigs, reads),
        write_fasta(tmp_path / "a.fa", contigs),
    )
    path.write_text(path.read_text() + read(-1, "A", "*", flag=4, contig="*") + "\n")
    cram = convert(path, tmp_path / "a.cram", "-T", fasta, "-O", f"cram,version={version},{layout}")
    assert_same_saf(compute(cram, fasta, reference=fasta), compute(path, fasta))


@pytest.mark.parametrize(
    ("regions", "expected"),
    [
        ("chr1:101-200", [(100, 200)]),
        ("chr1:1,001-1,003", [(1000, 1003)]),
        ("chr1:777", [(776, 777)]),
        ("chr1:-500", [(0, 500)]),
        ("chr1:59000-", [(58_999, 60_000)]),
        ("chr1:59000-99999", [(58_999, 60_000)]),
        (["chr1:40001-40100", "chr1:51-150", "chr1:101-200"], [(50, 200), (40_000, 40_100)]),
    ],
)
@pytest.mark.parametrize("stored", [None, "a.safz", "a.saf.idx"])
def test_regions(cohort, cohort_saf, tmp_path, regions, expected, stored):
    whole = cohort_saf
    if stored:
        cohort_saf.write(tmp_path / stored)
        whole, saf = (angsfs.read_saf(tmp_path / stored, regions=r) for r in (None, regions))
    else:
        saf = compute(cohort.bams, cohort.ancestral, regions, qc="off")
    inside = np.isin(whole.positions, np.concatenate([np.arange(*ends) for ends in expected]))
    np.testing.assert_array_equal(saf.positions, whole.positions[inside])
    np.testing.assert_array_equal(saf.to_dense(), whole.to_dense()[inside])


@pytest.mark.parametrize("region", ["chr2", "chr1:0-5", "chr1:9-3", "chr1:70000-", "chr1:1e3-2e3"])
def test_a_bad_region_is_named(cohort, region):
    with pytest.raises(angsfs.InputError, match=f"region {region}: "):
        angsfs.Alignments(cohort.bams, regions=region)


def test_reversed_bounds_are_called_so(cohort):
    with pytest.raises(angsfs.InputError, match="reversed"):
        angsfs.Alignments(cohort.bams, regions="chr1:9-3")


def test_angsds_saf_claims_no_length_for_a_contig(cohort_saf, tmp_path):
    cohort_saf.write(tmp_path / "a.saf.idx")
    with pytest.raises(angsfs.InputError, match=r"positions on chr1 start at 1$"):
        angsfs.read_saf(tmp_path / "a.saf.idx", regions="chr1:0-5")


def test_an_empty_list_of_regions_is_not_everything(cohort, cohort_saf, tmp_path):
    cohort_saf.write(tmp_path / "a.safz")
    for function, path in (
        (angsfs.Alignments, cohort.bams),
        (angsfs.read_saf, tmp_path / "a.safz"),
    ):
        with pytest.raises(ValueError, match="regions is empty"):
            function(path, regions=[])


def test_contig_names_with_colons(tmp_path):
    contigs = {"a": "ACGTACGT", "a:1-2": "ACGTACGT", "b:3-4": "ACGTACGT"}
    path = write_sam(tmp_path / "a.sam", contigs, [read(0, "ACG", contig=c) for c in contigs])
    assert sites_of(compute(path, None, "b:3-4:2-2")) == [("b:3-4", 1)]
    assert len(compute(path, None, "b:3-4")) == len(compute(path, None, "{a:1-2}")) == 3
    assert sites_of(compute(path, None, "{a}:1-2")) == [("a", 0), ("a", 1)]
    with pytest.raises(angsfs.InputError, match="both names"):
        compute(path, None, "a:1-2")


def test_many_scaffolds_in_any_order(tmp_path, rng):
    contigs = {f"s{i}": random_bases(rng, 30 + i % 50) for i in range(5000)}
    reads = [read(i % 9, contigs[f"s{i}"][i % 9 :][:4], contig=f"s{i}") for i in range(0, 5000, 3)]
    paths = [
        write_sam(tmp_path / "a.sam", contigs, reads),
        write_sam(tmp_path / "b.sam", dict(reversed(contigs.items())), reads),
    ]
    saf = compute(paths, write_fasta(tmp_path / "a.fa", contigs), qc="off")
    assert sites_of(saf) == [(f"s{i}", i % 9 + k) for i in range(0, 5000, 3) for k in range(4)]
    np.testing.assert_allclose(saf.to_dense()[:, :2], [[1, 0.5]] * len(saf), rtol=1e-3)


def test_a_sample_without_reads_is_missing_data_and_is_named(tmp_path):
    contigs = {"c": "ACGT"}
    paths = [write_sam(tmp_path / f"{n}.sam", contigs, [read(0, "A")] * n) for n in (1, 0)]
    with pytest.warns(angsfs.AngsfsWarning, match=r"0\.sam: no usable data"):
        saf = compute(paths, write_fasta(tmp_path / "a.fa", contigs))
    np.testing.assert_allclose(saf.to_dense(), [[1, 0.75, 0.5, 0.25, 0]], atol=1e-3)


@pytest.mark.parametrize(
    "content",
    [
        b"a b.bam\r\nc.bam\r\n",
        b"a b.bam\rc.bam",
        b"\xef\xbb\xbfa b.bam\nc.bam",
        "a b.bam\r\nc.bam\r\n".encode("utf-16"),
        b"# cohort\n\n  a b.bam \t\n\nc.bam\n\n",
        b'path,\n"a b.bam",\n"c.bam",\n,\n',
    ],
)
def test_lists_as_people_save_them(tmp_path, content):
    expected = [tmp_path / "a b.bam", tmp_path / "c.bam"]
    for path in expected:
        path.touch()
    (tmp_path / "list.txt").write_bytes(content)
    assert read_path_list(tmp_path / "list.txt") == list(map(str, expected))


def test_a_list_may_be_relative_to_the_working_directory_unless_that_is_ambiguous(
    tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "lists").mkdir()
    (tmp_path / "lists/list.txt").write_text("a.bam\n")
    (tmp_path / "a.bam").touch()
    assert read_path_list("lists/list.txt") == ["a.bam"]
    (tmp_path / "lists/a.bam").touch()
    with pytest.raises(angsfs.InputError, match=r"line 1: a\.bam is both"):
        read_path_list("lists/list.txt")


def test_the_callers_htslib_log_level_is_restored(cohort):
    before = pysam.set_verbosity(2)
    compute(cohort.bams, None, "chr1:1-500")
    assert pysam.set_verbosity(before) == 2


@pytest.mark.parametrize(
    ("n_contigs", "fault"), [(2**31 - 1, "the header is corrupt"), (1, "over the limit of 256 MB")]
)
def test_sizes_that_a_bam_only_declares(n_contigs, fault, tmp_path):
    header = struct.pack("<4sIII2sI", b"BAM\1", 0, n_contigs, 2, b"c", 100)
    record = struct.pack("<I32x", 2**31 - 1)
    (tmp_path / "x.bam").write_bytes(bgzf.compress(header + record) + bgzf.END_OF_FILE)
    with pytest.raises(angsfs.InputError, match=rf"x\.bam: .*{fault}"):
        angsfs.compute_saf(angsfs.Alignments(tmp_path / "x.bam"))


def test_a_line_break_in_the_name_of_a_bams_contig(tmp_path):
    header = struct.pack("<4sIII4sI", b"BAM\1", 0, 1, 4, b"c\nd", 100)
    (tmp_path / "x.bam").write_bytes(bgzf.compress(header) + bgzf.END_OF_FILE)
    with pytest.raises(angsfs.InputError, match=r"x\.bam: the header is corrupt"):
        angsfs.Alignments(tmp_path / "x.bam")
