"""Flags that ANGSD ignores, and notes on where we differ from it."""

import pytest
from helpers import assert_refused, write_vcf


@pytest.mark.parametrize(
    "more", ["-nQueueSize 50", "-isHap 1", "-pest a.sfs", "-capDepth -1 -show 0"]
)
def test_what_angsd_ignores_changes_nothing(angsd, more):
    line = "-GL 2 -doMajorMinor 1 -doMaf 1"
    expected = angsd("PANY", line).with_suffix(".mafs.gz").read_bytes()
    assert angsd("PANY", f"{line} {more}").with_suffix(".mafs.gz").read_bytes() == expected


def test_flags_of_other_subcommands_get_a_note(shared, cli):
    saf = shared / "angsd" / "region" / "PANY.gl2.saf.idx"
    done = cli("realSFS", "print", saf, "-FOLD", 1, "-anc", "absent.fa")
    assert done.stdout == cli("realSFS", "print", saf).stdout != ""
    assert done.stderr.count("changes no result of realSFS print") == 2


def test_flags_of_reads_on_likelihoods(tmp_path, cli):
    path = write_vcf(tmp_path / "a.vcf", "x", ["c 1 A C . . PL 90,0,90"])
    done = cli("angsd", "-vcf-pl", path, "-minQ", 20, "-doMaf", 1, "-out", tmp_path / "o")
    assert done.returncode == 0
    assert "-minQ: no effect on -vcf-pl" in done.stderr


def test_folding_has_moved(cli):
    assert_refused(cli("angsd", "-b", "x", "-fold", 1), "give -fold 1 to realSFS", status=2)


@pytest.mark.parametrize(
    ("more", "differs"),
    [("-setMinDepthInd 2", True), ("-setMinDepthInd 2 -doCounts 1", False), ("-trim5 3", True)],
)
def test_a_deliberate_difference_gets_a_note(cohort, cli, tmp_path, more, differs):
    line = ["-i", cohort.bams[0], "-GL", 2, "-doGlf", 4, "-r", "chr1:1-500", "-out", tmp_path / "o"]
    assert ("ANGSD's" in cli("angsd", *line, *more.split()).stderr) == differs
