"""Bad input gets status 1, one message that names the file and the cause, and no output."""

import contextlib
import gc
import gzip
import itertools
import os
import resource
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pysam
import pytest
from helpers import COMMAND, assert_refused, convert, read, run, write_fasta, write_sam

import angsfs
from angsfs._io import files as _files


@pytest.fixture
def refused(tmp_path, cli, monkeypatch):
    """Runs `sfs` or `saf`, and checks the message and that nothing at all is left behind."""
    out, scratch = tmp_path / "out", tmp_path / "scratch"
    out.mkdir()
    scratch.mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(scratch))

    def check(arguments, *words, name="x.sfs", **settings):
        command = "sfs" if name == "x.sfs" else "saf"
        line = [command, *arguments, "-o", out / name, "--report", out / "report.json"]
        # Settings of a process need one of its own, which takes far longer.
        result = run(*line, env={"TMPDIR": str(scratch)}, **settings) if settings else cli(*line)
        assert_refused(result, *words)
        if os.listdir(scratch) and not settings:
            gc.collect()  # temporary indexes last as long as their dataset
        assert os.listdir(out) == os.listdir(scratch) == []

    return check


@pytest.fixture
def bam(cohort, tmp_path):
    shutil.copy(f"{cohort.bams[0]}.bai", tmp_path / "bad.bam.bai")
    return Path(shutil.copy(cohort.bams[0], tmp_path / "bad.bam"))


def block_starts(data):
    starts = [0]
    while starts[-1] < len(data):
        starts.append(starts[-1] + int.from_bytes(data[starts[-1] + 16 :][:2], "little") + 1)
    return starts


def flip_byte(path, at):
    data = bytearray(path.read_bytes())
    data[at] ^= 0x55
    path.write_bytes(data)


@pytest.mark.parametrize("cut", ["inside a block", "at a block", "at the marker", "in the header"])
def test_truncated_bam(cohort, bam, refused, cut):
    data = bam.read_bytes()
    starts = block_starts(data)
    ends = {"inside a block": starts[3] + 99, "at a block": starts[3], "at the marker": starts[-2]}
    bam.write_bytes(data[: ends.get(cut, 60)])
    refused([cohort.bams[1], bam], bam, "truncated")


def test_truncated_bam_whose_marker_was_put_back(bam, refused):
    data = bam.read_bytes()
    bam.write_bytes(data[: block_starts(data)[3]] + data[-28:])
    refused([bam], bam, "truncated", "index")


@pytest.mark.parametrize("indexed", [True, False])
@pytest.mark.parametrize("name", ["x.sfs", "x.safz", "x.saf.idx"])
def test_bam_corrupt_in_the_middle(cohort, bam, refused, indexed, name):
    flip_byte(bam, block_starts(bam.read_bytes())[4] + 500)
    if not indexed:
        os.unlink(f"{bam}.bai")
    refused([cohort.bams[1], bam], bam, "corrupt", "near chr1:", name=name)


def test_bam_sorted_by_name(cohort, tmp_path, refused):
    pysam.sort("-n", "-o", str(tmp_path / "name.bam"), str(cohort.bams[0]))
    refused([tmp_path / "name.bam"], "name.bam", "sorted by name", "samtools sort")


def test_unsorted_reads_under_a_header_that_says_otherwise(tmp_path, refused):
    path = write_sam(tmp_path / "a.sam", {"c": "A" * 99}, [read(50, "A")])
    path.write_text(path.read_text() + read(7, "A") + "\n")
    refused([convert(path, tmp_path / "a.bam", index=False)], "a.bam", "c:8", "not sorted")


def test_index_of_another_file(cohort, bam, refused):
    convert(cohort.bams[0], bam, "--subsample", 0.5)
    shutil.copy(cohort.bams[0], bam)
    refused([bam], bam, "does not match its index")


def test_index_of_the_header_alone(cohort, bam, refused):
    convert(cohort.bams[0], bam, "--min-MQ", 99)
    shutil.copy(cohort.bams[0], bam)
    refused([cohort.bams[1], bam, "--region", "chr1:1-999"], bam, "does not match its index")


@pytest.fixture
def three_contigs(tmp_path):
    """A SAM file and its reference."""
    contigs = dict.fromkeys("abc", "ACGT" * 50)
    reads = [read(4 * i, "ACGT", contig=name) for name in contigs for i in range(40)]
    return write_sam(tmp_path / "a.sam", contigs, reads), write_fasta(tmp_path / "a.fa", contigs)


@pytest.mark.parametrize("options", [[], ["--region", "a", "--region", "b:1-1"]])
def test_index_that_hides_reads(three_contigs, tmp_path, refused, options):
    bam = convert(three_contigs[0], tmp_path / "a.bam")
    index = Path(f"{bam}.bai")
    flip_byte(index, index.read_bytes().index((4681).to_bytes(4, "little")))  # the first bin
    refused([bam, *options], bam, "reads were found", "does not match its index")


@pytest.mark.parametrize("layout", ["multi_seq_per_slice=0", "multi_seq_per_slice=1"])
@pytest.mark.parametrize("kept", ['rname == "a"', "pos < 99", "mapq > 99"])
def test_crai_of_another_file(three_contigs, tmp_path, refused, layout, kept):
    sam, fasta = three_contigs
    options = ["-T", fasta, "-O", f"cram,{layout}"]
    cram = convert(sam, tmp_path / "a.cram", *options, "-e", kept)
    convert(sam, cram, *options, index=False)
    refused([cram, "--reference", fasta], cram, "does not match its index")


@pytest.mark.parametrize(
    ("layout", "line"),
    [
        *(("seqs_per_slice=1,multi_seq_per_slice=0", line) for line in (0, 60, 61, -1)),
        ("seqs_per_slice=9,slices_per_container=5,multi_seq_per_slice=0", -1),
        ("multi_seq_per_slice=1", -1),
    ],
)
def test_crai_that_lacks_a_line(three_contigs, tmp_path, refused, layout, line):
    sam, fasta = three_contigs
    cram = convert(sam, tmp_path / "a.cram", "-T", fasta, "-O", f"cram,{layout}")
    index = Path(f"{cram}.crai")
    lines = gzip.decompress(index.read_bytes()).splitlines(keepends=True)
    del lines[line]
    index.write_bytes(gzip.compress(b"".join(lines)))
    refused([cram, "--reference", fasta], cram, "does not match its index")


@pytest.mark.parametrize("layout", ["multi_seq_per_slice=0", "multi_seq_per_slice=1"])
@pytest.mark.parametrize("contig", "ac")
def test_unsorted_cram(three_contigs, tmp_path, refused, layout, contig):
    sam, fasta = three_contigs
    sam.write_text(sam.read_text() + read(8, "A", contig=contig) + "\n")
    cram = convert(sam, tmp_path / "a.cram", "-T", fasta, "-O", f"cram,{layout}", index=False)
    refused([cram, "--reference", fasta], cram, f"{contig}:9", "not sorted")


@pytest.mark.parametrize("options", [[], ["--region", "a"]])
def test_cram_with_part_of_its_reference(three_contigs, tmp_path, refused, options):
    cram = convert(three_contigs[0], tmp_path / "a.cram", "-T", three_contigs[1])
    part = write_fasta(tmp_path / "part.fa", {"a": "ACGT" * 50})
    refused([cram, "--reference", part, *options], part, "lacks contig b, c", "whole FASTA")


@pytest.mark.parametrize("order", ["abbc", "abcb"])
@pytest.mark.parametrize("form", ["plain", "indexed", "gzip", "bgzip", "indexed bgzip"])
def test_fasta_with_a_repeated_name(three_contigs, tmp_path, refused, form, order):
    fasta = tmp_path / "twice.fa"
    fasta.write_text("".join(f">{name}\n{'ACGT' * 50}\n" for name in order))
    if "bgzip" in form:
        pysam.tabix_compress(str(fasta), str(fasta := tmp_path / "twice.fa.gz"))
    elif form == "gzip":
        fasta.write_bytes(gzip.compress(fasta.read_bytes()))
    if "indexed" in form:
        pysam.faidx(str(fasta))
    refused([three_contigs[0], "--ancestral", fasta], fasta, "more than one contig named b")


def test_corrupt_index(bam, refused):
    Path(f"{bam}.bai").write_bytes(b"BAI\1\1")
    refused([bam], bam, "index cannot be read")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "no such file"),
        (b"", "empty"),
        (b"some words\n", "not a BAM"),
        (bytes(range(256)) * 9, "not a BAM"),
        (b">c\nACGT\n", "not a BAM"),
        (b"words\n@PG\tCL:samtools view b.bam\n", "not a BAM"),
    ],
)
def test_missing_or_not_a_bam(cohort, tmp_path, refused, content, cause):
    if content is not None:
        (tmp_path / "a.bam").write_bytes(content)
    refused([cohort.bams[0], tmp_path / "a.bam"], "a.bam", cause)


def test_list_with_a_missing_or_repeated_file(cohort, tmp_path, refused):
    (tmp_path / "list").write_text(f"{cohort.bams[0]}\ngone.bam\n")
    refused(["--bam-list", tmp_path / "list"], "list: line 2", "gone.bam")
    refused(["--bam-list", cohort.bam_list, cohort.bams[2]], cohort.bams[2].name, "twice")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_list_given_as_an_input(tmp_path, refused, encoding):
    (tmp_path / "list").write_text("a.bam\r\nb.bam\r\n", encoding)
    refused([tmp_path / "list"], "list: is a list", "--bam-list")


@pytest.mark.parametrize(
    ("line", "cause"), [("r\t0\tc\t9", "at record 2: corrupt"), (read(9, "A=G"), "stored as '='")]
)
def test_bad_sam_record(tmp_path, refused, line, cause):
    refused([write_sam(tmp_path / "a.sam", {"c": "A" * 99}, [read(1, "A"), line])], "a.sam", cause)


@pytest.mark.parametrize(
    ("contigs", "cause"),
    [({"1": "A" * 60_000}, "lacks contig chr1"), ({"chr1": "A" * 59_999}, "length 59,999")],
)
def test_contigs_that_do_not_match(cohort, tmp_path, refused, contigs, cause):
    fasta = write_fasta(tmp_path / "other.fa", contigs)
    refused([*cohort.bams, "--ancestral", fasta], "other.fa", cause)
    refused([*cohort.bams, write_sam(tmp_path / "other.sam", contigs, [])], "other.sam", cause)


def test_truncated_fasta_beside_its_index(cohort, tmp_path, refused):
    (tmp_path / "a.fa").write_bytes(cohort.ancestral.read_bytes()[:30_000])
    shutil.copy(f"{cohort.ancestral}.fai", tmp_path / "a.fa.fai")
    refused([*cohort.bams, "--ancestral", tmp_path / "a.fa"], "a.fa", "length")


def test_not_a_fasta(cohort, refused):
    refused([*cohort.bams, "--ancestral", cohort.bam_list], "bams.txt", "not a FASTA")


def test_cram_without_its_reference(cohort, tmp_path, refused):
    """Its header names the right FASTA, which must not be looked up either."""
    cram = convert(cohort.bams[0], tmp_path / "a.cram", "-T", cohort.ancestral)
    refused([cram, "--ancestral", cohort.ancestral], "a.cram", "--reference")
    other = write_fasta(tmp_path / "other.fa", {"chr1": "A" * 60_000})
    refused([cram, "--reference", other], "other.fa", "a.cram", "MD5")
    other = write_fasta(tmp_path / "other.fa", {"chr2": "A" * 60_000})
    refused([cram, "--reference", other], "other.fa", "lacks contig chr1")


def test_damaged_cram(cohort, tmp_path, refused):
    cram = convert(cohort.bams[0], tmp_path / "a.cram", "-T", cohort.ancestral)
    flip_byte(cram, cram.stat().st_size // 2)
    refused([cram, "--reference", cohort.ancestral], "a.cram", "corrupt")
    cram.write_bytes(cram.read_bytes()[:-38])
    refused([cram, "--reference", cohort.ancestral], "a.cram", "truncated")


@pytest.mark.parametrize(
    ("reads", "options", "cause"),
    [
        ([read(0, "A")], ["--min-mapq", 61], "--min-mapq"),
        ([read(0, "A")], ["--min-baseq", 31], "--min-baseq"),
        ([read(0, "A")], ["--region", "c:2-3"], "--region"),
        ([read(0, "A", flag=1)], [], "proper pairs"),
        ([read(0, "A", flag=1024)], [], "duplicates"),
        ([read(0, "A", quality=None)], [], "no base qualities"),
        ([read(3, "A")], [], "a.fa has no A, C, G or T"),
        ([read(0, "C"), read(0, "G")] * 9, [], "--keep-triallelic"),
        ([], [], "no aligned reads"),
    ],
)
def test_filters_that_leave_no_site(tmp_path, refused, reads, options, cause):
    contigs = {"c": "AAAN"}
    inputs = [write_sam(tmp_path / "a.sam", contigs, reads), *options]
    inputs += ["--ancestral", write_fasta(tmp_path / "a.fa", contigs)]
    refused(inputs, "a.sam", "no site is left", cause, name="x.safz")


@pytest.mark.parametrize("damage", ["truncated", "corrupt"])
@pytest.mark.parametrize("name", ["a.safz", "a.saf.idx", "a.saf.gz", "a.saf.pos.gz"])
def test_damaged_saf(cohort_saf, tmp_path, refused, name, damage):
    given = tmp_path / ("a.safz" if name == "a.safz" else "a.saf.idx")
    cohort_saf.write(given)
    path = tmp_path / name
    if damage == "truncated":
        path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    else:
        flip_byte(path, 20 if name == "a.saf.idx" else path.stat().st_size // 2)
    refused([given], name, damage)


@pytest.mark.parametrize("name", ["x.sfs", "x.safz", "x.saf.idx"])
def test_a_write_that_runs_out_of_room(cohort, refused, name):
    limits = {resource.RLIMIT_FSIZE: 100 if name == "x.sfs" else 20_000}
    refused(
        [*cohort.bams, "--ancestral", cohort.ancestral, *["--qc=off"] * (name == "x.sfs")],
        "out/x.s",
        "File too large",
        name=name,
        limits=limits,
    )


def test_a_pilot_that_runs_out_of_room(cohort, refused):
    limits = {resource.RLIMIT_FSIZE: 100}
    refused(cohort.bams, "a temporary file in", "File too large", limits=limits)


def test_a_failed_process_leaves_no_temporary_index(tmp_path, refused):
    sam = write_sam(tmp_path / "a.sam", {"c": "AAAA"}, [read(0, "A")])
    refused([sam, "--min-mapq", 61], "a.sam", "no site is left", cwd=tmp_path)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="no device that is always full")
def test_full_disk(cohort):
    arguments = ["sfs", *cohort.bams, "--ancestral", cohort.ancestral]
    assert_refused(run(*arguments, "-o", "/dev/full"), "/dev/full", "No space left")
    with open("/dev/full", "w") as full:
        assert_refused(run(*arguments, stdout=full), "standard output", "No space left")


def test_a_failure_keeps_the_earlier_result(cohort, tmp_path, cli):
    (tmp_path / "x.sfs").write_text("earlier")
    assert_refused(cli("sfs", *cohort.bams, "--min-mapq", 99, "-o", tmp_path / "x.sfs"), "mapq")
    assert (tmp_path / "x.sfs").read_text() == "earlier"


@pytest.mark.parametrize("path", ["", "x.sfs/", "x.sfs/."])
def test_an_output_without_a_file_name_is_refused_before_the_work(tmp_path, path):
    result = run("sfs", "gone.bam", "-o", path, cwd=tmp_path)
    assert_refused(result, repr(path), "no file name", status=2)
    assert os.listdir(tmp_path) == []


def test_an_input_is_never_overwritten(bam, cli, tmp_path):
    sam = convert(bam, tmp_path / "reads.sam", index=False)
    pysam.index(str(bam))
    (tmp_path / "link").symlink_to(f"{bam}.bai")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert "both an output and an input" in cli("sfs", sam, "-o", sam).stderr
    for name in (bam, f"{bam}.bai", tmp_path / "link", tmp_path / "any.fa.fai"):
        for flag in ("-o", "--report"):
            assert_refused(cli("stats", bam, flag, name), "an index or of reads", status=2)
    with pytest.raises(angsfs.OptionError, match="both an input and an output"):
        angsfs.estimate_sfs(angsfs.Alignments([sam]), output=sam)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize("threads", [2, 64])
def test_thirty_bams_in_a_windows_list_with_few_descriptors(tmp_path, threads):
    data = angsfs.simulate_reads(tmp_path / "data", 30, 20_000)
    data.bam_list.write_bytes(data.bam_list.read_bytes().replace(b"\n", b"\r\n"))
    arguments = ["--bam-list", data.bam_list, "--ancestral", data.ancestral, "--threads", threads]
    result = run("sfs", *arguments, "-o", tmp_path / "x.sfs", limits={resource.RLIMIT_NOFILE: 32})
    assert result.returncode == 0, result.stderr
    assert angsfs.read_sfs(tmp_path / "x.sfs").counts.shape == (61,)


@pytest.mark.parametrize(
    ("stop", "qc", "awaited"),
    [
        (signal.SIGINT, "off", ".x.saf.idx.*"),
        (signal.SIGTERM, "off", ".x.saf.idx.*"),
        (signal.SIGTERM, "auto", "angsfs-*/299.index"),  # so amid the pilot
    ],
)
def test_an_interrupted_run_leaves_nothing(tmp_path, stop, qc, awaited):
    data = angsfs.simulate_reads(tmp_path / "data", 1, 400_000, depth=1)
    untagged = tmp_path / "untagged.bam"  # copies of one sample would draw a warning
    with (
        pysam.AlignmentFile(data.bams[0]) as source,
        pysam.AlignmentFile(untagged, "wb", header={"SQ": source.header["SQ"]}) as copy,
    ):
        for record in source:
            copy.write(record)
    bams = [shutil.copy(untagged, tmp_path / f"data/{i}.bam") for i in range(300)]
    out = tmp_path / "out"
    out.mkdir()
    arguments = ["saf", *bams, "--algorithm", "rescaled", "--qc", qc, "-o", out / "x.saf.idx"]
    with subprocess.Popen(
        [*COMMAND, *map(str, arguments)],
        stderr=subprocess.PIPE,
        text=True,
        env={**os.environ, "TMPDIR": str(out)},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while process.poll() is None and not list(out.glob(awaited)):
            time.sleep(0.01)
        process.send_signal(stop)
        warning, error = filter(None, process.communicate(timeout=30)[1].splitlines())
    assert "the same reads" in warning
    assert error == f"angsfs: error: stopped by {stop.name}"
    assert process.returncode == 128 + stop
    assert os.listdir(out) == []


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")  # an open file
@pytest.mark.parametrize("guard", [_files.whole_file, _files.temporary_folder])
def test_an_interrupt_at_any_line_leaves_nothing(tmp_path, guard):
    def interrupted_at(step):
        steps = itertools.count()

        def trace(frame, event, argument):
            if frame.f_code.co_filename in (_files.__file__, contextlib.__file__):
                if event == "line" and next(steps) == step:
                    raise KeyboardInterrupt
                return trace

        earlier = sys.gettrace()
        try:
            sys.settrace(trace)
            with guard(tmp_path / "x"):
                raise LookupError
        except LookupError:
            return False
        except KeyboardInterrupt:  # which keeps its frames alive, as in the program
            _files.remove_temporaries()
            assert os.listdir(tmp_path) == []
            return True
        finally:
            sys.settrace(earlier)

    assert len(list(itertools.takewhile(interrupted_at, itertools.count()))) > 20
