"""Read groups, subsets of samples, and very many files or contigs."""

import json
import resource
import shutil

import naive
import numpy as np
import pysam
import pytest
from helpers import (
    assert_close_saf,
    assert_refused,
    assert_same_saf,
    convert,
    likelihoods_of,
    random_bases,
    read,
    run,
    uncorrected,
    unlike_its_fasta,
    write_fasta,
    write_sam,
)

import angsfs
from angsfs._io import htslib
from angsfs._kernels import native


def with_groups(path, groups, reads):
    header = "".join(f"@RG\tID:{group}\tSM:{sample}\n" for group, sample in groups.items())
    lines = "".join(
        f"{read(0, base)}{f'{chr(9)}RG:Z:{group}' * bool(group)}\n" for group, base in reads
    )
    path.write_text(f"@SQ\tSN:c\tLN:4\n{header}{lines}")
    return path


@pytest.mark.parametrize("suffix", ["sam", "cram"])
def test_read_groups_make_samples(tmp_path, suffix):
    fasta = write_fasta(tmp_path / "r.fa", {"c": "ACGT"})
    one = with_groups(
        tmp_path / "1.sam",
        {"1": "x", "2": "y", "10": "x"},
        zip(("1", "2", "10", "", "7"), "ACGTT", strict=True),
    )
    two = with_groups(tmp_path / "2.sam", {"1": "y"}, [("1", "G"), ("", "T")])
    bare = with_groups(tmp_path / "x.sam", {}, [("", "C")])
    if suffix == "cram":
        one = convert(one, tmp_path / "1.cram", "-C", "-T", fasta)
    paths = [one, two, bare]
    reads = uncorrected(paths, reference=fasta)
    assert reads.samples == ("x", "y", "x")  # a file without a tag joins no other
    expected = [naive.genotype_logs([(base, 30) for base in bases]) for bases in ("AG", "CGT", "C")]
    with pytest.warns(angsfs.AngsfsWarning, match="2 reads in files of several samples"):
        np.testing.assert_allclose(likelihoods_of(reads)["c", 0], expected, atol=1e-5)

    with pytest.warns(angsfs.AngsfsWarning, match="2 reads in files of several samples"):
        saf = angsfs.compute_saf(uncorrected(paths, reference=fasta, samples="y"))
    counts = saf.filter_counts["reads"]
    assert (saf.samples, counts["used"], counts["other_sample"], counts["no_read_group"]) == (
        ("y",),
        3,
        2,
        2,
    )
    assert uncorrected(paths, reference=fasta, sample_per_file=True).samples == (
        "1",
        "y",
        "x",
    )


def test_read_groups_without_a_sample_are_not_guessed_at(tmp_path):
    path = with_groups(tmp_path / "a.sam", {"1": "x", "2": "y"}, [("1", "A"), ("2", "C")])
    path.write_text(path.read_text().replace("\tSM:y", ""))
    with pytest.warns(angsfs.AngsfsWarning, match=r"without an SM tag \(2\) go to x"):
        assert angsfs.Alignments(path).samples == ("x",)
    path.write_text(path.read_text().replace("\tSM:x", ""))
    with pytest.raises(angsfs.InputError, match="one individual or several"):
        angsfs.Alignments(path)
    assert angsfs.Alignments(path, sample_per_file=True).samples == ("a",)


def test_files_that_all_share_a_tag_are_warned_of(tmp_path):
    paths = [with_groups(tmp_path / f"{n}.sam", {"1": "sample"}, []) for n in range(3)]
    with pytest.warns(angsfs.AngsfsWarning, match="one sample.*`sample_per_file`"):
        assert angsfs.Alignments(paths).samples == ("sample",)


def test_lanes_and_a_merged_file_are_the_cohort(cohort, cohort_saf, tmp_path):
    merged = tmp_path / "merged.bam"
    pysam.merge("-r", "-o", str(merged), *map(str, cohort.bams))
    lanes = [tmp_path / f"lane{n}.bam" for n in (1, 2)]
    pysam.view(
        "-b", "-f", "16", "-o", str(lanes[0]), "-U", str(lanes[1]), str(merged), catch_stdout=False
    )
    saf = angsfs.compute_saf(uncorrected(lanes, cohort.ancestral), memory="1M")
    assert (saf.samples, saf.filter_counts) == (cohort_saf.samples, cohort_saf.filter_counts)
    assert_close_saf(saf.to_dense(), cohort_saf.to_dense())
    some = angsfs.compute_saf(uncorrected(merged, cohort.ancestral, samples=["sample4", "sample2"]))
    assert_same_saf(some, angsfs.compute_saf(uncorrected(cohort.bams[1::2], cohort.ancestral)))


@pytest.mark.parametrize(
    "content",
    [
        b"sample3\nsample1\n",
        b'\xef\xbb\xbfSample\r\n"sample1.bam";\r\n\r\n# sample2\r\nsample3 \r\nsample3',
        None,
    ],
)
def test_a_subset_may_be_less_than_the_populations_list(cohort, tmp_path, cli, content):
    (tmp_path / "pops").write_text("sample1 a\nsample2 a\nsample3 b\nsample4 b\n")
    (tmp_path / "some").write_bytes(content or b"")
    samples = tmp_path / "some" if content else "sample3,sample1"
    options = ["--samples", samples, "--populations", tmp_path / "pops", "--region", "chr1:1-500"]
    assert cli("sfs", *cohort.bams, *options, "--report", tmp_path / "r").returncode == 0
    report = json.loads((tmp_path / "r").read_text())
    assert [saf["samples"] for saf in report["safs"]] == [["sample1"], ["sample3"]]


def test_unknown_samples_are_named(cohort, tmp_path, cli):
    (tmp_path / "some").write_text("sample1\nsampel2\n")
    assert_refused(
        cli("sfs", *cohort.bams, "--samples", tmp_path / "some"), "some: line 2: sampel2"
    )
    assert_refused(cli("sfs", *cohort.bams, "--samples", "some.txt"), "neither a file nor")


@pytest.mark.parametrize(("n_files", "qc"), [(5000, "off"), (300, "auto")])
def test_many_bams_with_256_descriptors(tmp_path, n_files, qc):
    sam = write_sam(tmp_path / "a.sam", {"c": "ACGT"}, [read(0, "AG")] * 12)
    bam = convert(sam, tmp_path / "a.bam")
    for number in range(n_files):
        shutil.copyfile(bam, tmp_path / f"{number}.bam")
        if number % 50:
            shutil.copyfile(f"{bam}.bai", tmp_path / f"{number}.bam.bai")
    (tmp_path / "list").write_text("".join(f"{number}.bam\n" for number in range(n_files)))
    fasta, output = write_fasta(tmp_path / "r.fa", {"c": "ACGT"}), tmp_path / "a.safz"
    options = ["--bam-list", tmp_path / "list", "--ancestral", fasta, "--threads", 64, "-o", output]
    result = run("saf", *options, "--qc", qc, limits={resource.RLIMIT_NOFILE: 256})
    assert result.returncode == 0, result.stderr
    assert angsfs.read_saf(output).to_dense().argmax(axis=1).tolist() == [0, 2 * n_files]


@pytest.mark.parametrize("suffix", ["bam", "cram"])
@unlike_its_fasta
def test_many_scaffolds_in_any_order(tmp_path, rng, suffix):
    contigs = {f"s{n}": random_bases(rng, 30) for n in range(3000)}
    fasta, paths = write_fasta(tmp_path / "r.fa", contigs), []
    for sample in range(2):
        own = {name: contigs[name] for name in rng.permutation(list(contigs))}
        lines = [
            read(int(rng.integers(9)), random_bases(rng, 20), contig=name)
            for name in own
            if name[-1] in "123"[sample:]
        ]
        header = "".join(f"@SQ\tSN:{name}\tLN:30\n" for name in own)
        (tmp_path / f"{sample}.sam").write_text(header + "\n".join(lines) + "\n")
        options = ("-C", "-T", fasta) if suffix == "cram" else ("-b",)
        paths.append(convert(tmp_path / f"{sample}.sam", tmp_path / f"{sample}.{suffix}", *options))
    reads = uncorrected(paths, reference=fasta)
    piles = [naive.observed_bases(tmp_path / f"{sample}.sam") for sample in range(2)]
    found = likelihoods_of(reads)
    assert found.keys() == piles[0].keys() | piles[1].keys()
    for site in list(found)[::37]:
        np.testing.assert_allclose(
            found[site], [naive.genotype_logs(p.get(site, [])) for p in piles], atol=1e-5
        )
    assert sum(angsfs.compute_saf(reads).filter_counts["sites"].values()) == 90_000


def test_a_read_of_more_operations_than_a_record_holds(tmp_path):
    contigs = {"c": "A" * 80_000}
    sam = write_sam(tmp_path / "a.sam", contigs, [read(0, "C" * 35_000, "1M1D" * 34_999 + "1M")])
    saf = angsfs.compute_saf(angsfs.Alignments(convert(sam, tmp_path / "a.bam", "-b")))
    np.testing.assert_array_equal(saf.positions, np.arange(0, 70_000, 2))


def test_zlib_stands_in_for_libdeflate(cohort, cohort_saf):
    assert not native.load_inflater(native.__file__.encode())
    try:
        assert_same_saf(angsfs.compute_saf(uncorrected(cohort.bams, cohort.ancestral)), cohort_saf)
    finally:
        assert htslib.load_inflater()
