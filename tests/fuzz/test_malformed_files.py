"""Inputs that once broke a parser, and the seeds that ci/fuzz starts from."""

import json
import runpy
import struct
import zipfile
from pathlib import Path

import numpy as np
import pytest

import angsfs
from angsfs import InputError
from angsfs._io import bgzf

FUZZ = runpy.run_path(str(Path(__file__).with_name("targets.py")))
THREE_LOGS = struct.pack("<3d", 0, -1, -2)


@pytest.fixture
def saf():
    return angsfs.compute_saf((name, [4], np.ones((1, 1, 3))) for name in "cd")


def compute(path, **options):
    return angsfs.compute_saf(angsfs.LikelihoodFile(path, **options))


@pytest.mark.filterwarnings("ignore::angsfs.AngsfsWarning")
@pytest.mark.parametrize("parser", FUZZ["TARGETS"])
def test_most_seeds_are_read(parser, tmp_path, monkeypatch):
    """Or the fuzzer would try little but the first check."""
    monkeypatch.chdir(tmp_path)
    FUZZ["prepare"]()
    FUZZ["sound_saf"].cache_clear()
    target = FUZZ["TARGETS"][parser]
    assert np.mean([target.accepts(seed) for seed in target.seeds()]) > 0.6


def test_a_bgzf_member_may_not_inflate_beyond_its_limit(saf, tmp_path):
    saf.write(tmp_path / "x.saf.idx")
    (tmp_path / "x.saf.gz").write_bytes(bgzf._member(b"safv4".ljust((1 << 16) + 1, b"\0"), 6))
    with pytest.raises(InputError, match=r"x\.saf\.gz: corrupt at byte 0"):
        angsfs.read_saf(tmp_path / "x.saf.idx")


@pytest.mark.parametrize("contigs", [["c", "c"], ["c", "\ud800"]])
def test_contigs_of_a_safz_must_be_distinct_text(saf, contigs, tmp_path):
    saf.write(tmp_path / "sound.safz")
    with (
        zipfile.ZipFile(tmp_path / "sound.safz") as sound,
        zipfile.ZipFile(tmp_path / "x.safz", "w") as damaged,
    ):
        members = {name: sound.read(name) for name in sound.namelist()}
        members["index.json"] = json.dumps(json.loads(members["index.json"]) | {"contigs": contigs})
        for member in members.items():
            damaged.writestr(*member)
    with pytest.raises(InputError, match=r"x\.safz: truncated or corrupt in its index"):
        angsfs.read_saf(tmp_path / "x.safz")


def test_a_contig_of_white_space_in_a_table_of_sites(saf, tmp_path):
    saf.write(tmp_path / "x.safz")
    (tmp_path / "x.sites").write_bytes("c\t5\n\u2003\t5\n".encode())
    with pytest.warns(angsfs.AngsfsWarning, match="whose rows are unused"):
        assert len(angsfs.read_saf(tmp_path / "x.safz", regions_file=tmp_path / "x.sites")) == 1


def test_positions_with_nothing_but_a_track_line(tmp_path):
    (tmp_path / "x.glf").write_bytes(THREE_LOGS)
    (tmp_path / "x.txt").write_text("track x\t5\tA\tC\n")
    with pytest.raises(InputError, match=r"x\.txt: lists no sites"):
        compute(tmp_path / "x.glf", positions=tmp_path / "x.txt")


def test_a_signalling_nan_in_a_binary_glf(tmp_path):
    (tmp_path / "x.glf").write_bytes(THREE_LOGS * 10 + struct.pack("<Q", 0x7FF0 << 48 | 1) * 30)
    with pytest.raises(InputError, match=r"x\.glf: site \d+, sample 1: not a log-likelihood"):
        compute(tmp_path / "x.glf", n_samples=1)


def test_a_form_feed_after_a_beagle_header(tmp_path):
    (tmp_path / "x.beagle").write_bytes(b"marker allele1 allele2 x x x\n\f\n")
    with pytest.raises(InputError, match=r"x\.beagle: line 2"):
        compute(tmp_path / "x.beagle")


def test_a_bad_angsd_record_at_the_last_position(tmp_path):
    magic = b"safv3\0\0\0"
    (tmp_path / "x.saf.idx").write_bytes(magic + struct.pack("<QQ1sQqq", 1, 1, b"c", 1, 0, 0))
    (tmp_path / "x.saf.pos.gz").write_bytes(bgzf.compress(magic + struct.pack("<i", 2**31 - 1)))
    (tmp_path / "x.saf.gz").write_bytes(bgzf.compress(magic + struct.pack("<2f", 0, np.nan)))
    with pytest.raises(InputError, match="at c:2147483648: "):
        angsfs.read_saf(tmp_path / "x.saf.idx")


@pytest.mark.parametrize(
    ("n_contigs", "fault"), [(2**31 - 1, "the header is corrupt"), (1, "over the limit of 256 MB")]
)
def test_sizes_that_a_bam_only_declares(n_contigs, fault, tmp_path):
    header = struct.pack("<4sIII2sI", b"BAM\1", 0, n_contigs, 2, b"c", 100)
    record = struct.pack("<I32x", 2**31 - 1)
    (tmp_path / "x.bam").write_bytes(bgzf.compress(header + record) + bgzf.END_OF_FILE)
    with pytest.raises(InputError, match=rf"x\.bam: .*{fault}"):
        angsfs.compute_saf(angsfs.Alignments(tmp_path / "x.bam"))


def test_a_line_break_in_the_name_of_a_bams_contig(tmp_path):
    header = struct.pack("<4sIII4sI", b"BAM\1", 0, 1, 4, b"c\nd", 100)
    (tmp_path / "x.bam").write_bytes(bgzf.compress(header) + bgzf.END_OF_FILE)
    with pytest.raises(InputError, match=r"x\.bam: the header is corrupt"):
        angsfs.Alignments(tmp_path / "x.bam")
