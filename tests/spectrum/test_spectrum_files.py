import numpy as np
import pytest

import angsfs

FORMATS = ["dadi", "realsfs", "winsfs", "npy", "tsv"]


@pytest.mark.parametrize("folded", [False, True])
@pytest.mark.parametrize("shape", [(3,), (4,), (9,), (3, 5), (3, 2, 4)])
@pytest.mark.parametrize("format", FORMATS)
def test_round_trip(tmp_path, rng, format, shape, folded):
    sfs = angsfs.Spectrum(
        10 ** rng.uniform(-9, 9, shape), populations=["a b", "c", "d"][: len(shape)]
    )
    sfs = sfs.fold() if folded else sfs
    sfs.write(tmp_path / "x", format)
    again = angsfs.read_sfs(tmp_path / "x", shape=shape if format == "realsfs" else None)
    np.testing.assert_array_equal(again.counts, sfs.counts)
    assert again.folded == folded
    assert again.populations == (sfs.populations if format in ("dadi", "tsv") else ())


@pytest.mark.parametrize(
    ("format", "text"),
    [
        ("dadi", f"# angsfs {angsfs.__version__}\n5 folded\n91 7.5 3 0 0\n1 0 0 1 1\n"),
        ("realsfs", "91 7.5 3 0 0\n"),
        ("winsfs", "#SHAPE=<5>\n91 7.5 3 0 0\n"),
        ("tsv", "minor\tsites\n0\t91\n1\t7.5\n2\t3\n3\t0\n4\t0\n"),
    ],
)
def test_what_is_written(tmp_path, format, text):
    angsfs.Spectrum([90, 5.5, 3, 2, 1]).fold().write(tmp_path / "x", format)
    assert (tmp_path / "x").read_text() == text


def test_dadi_files_keep_the_fit(tmp_path, cohort_saf):
    sfs = angsfs.estimate_sfs(cohort_saf)
    sfs.write(tmp_path / "x.sfs")
    again = angsfs.read_sfs(tmp_path / "x.sfs")
    for name in ("estimator", "optimizer", "log_likelihood", "gap", "converged", "passes"):
        assert getattr(again, name) == getattr(sfs, name) is not None


@pytest.mark.parametrize(
    "content",
    [
        b"\xef\xbb\xbf9.000000 2.500000 1.000000 \r\n\r\n",
        b"9,2.5,1",
        b"9, 2.5, 1",
        b'"9";"2.5";"1";',
        b"# from R\n9\n2.5\n1e0\n",
        "9\t2.5\t1\r\n".encode("utf-16"),
        b"3 unfolded\n9 2.5 1\n",
        b'My spectrum\n\n"Sites","Derived","note"\n1,2,x\n9,0,\n2.5,1.0,y\n,,\n',
    ],
)
def test_text_as_people_save_it(tmp_path, content):
    (tmp_path / "x").write_bytes(content)
    assert angsfs.read_sfs(tmp_path / "x").counts.tolist() == [9, 2.5, 1]


def test_folding_that_the_format_does_not_store_can_be_stated(tmp_path):
    (tmp_path / "x").write_text("9 2 0")
    assert angsfs.read_sfs(tmp_path / "x").folded
    assert not angsfs.read_sfs(tmp_path / "x", folded=False).folded


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "holds no spectrum"),
        (b"9 nan 1", "bin 1 of the spectrum is nan"),
        (b"9 2 -1", "bin 2 of the spectrum is -1"),
        (b"0 0 0", "every bin"),
        (b"9", "at least two bins"),
        (b"9,5 2,5 1,0", "'9,5' is not a number"),
        (b"9 2 1\n8 3 1\n", "2 lines of numbers"),
        (b"#SHAPE=<2/2>\n9 2 1\n", "3 bins where 2 x 2"),
        (b"5 unfolded\n9 2 1", "3 bins where 5"),
        (b"3 folded\n9 2 1", "beyond its middle"),
        (b"derived\tsites\n0\t9\n2\t1\n", "2 bins where 3"),
        (b"derived\tsites\n0\t9\n0\t1\n", "line 3"),
        (b"\x93NUMPY\x01\x00", "truncated"),
        (b"\x1f\x8b\x08\x00", "not a text file"),
    ],
)
def test_a_bad_spectrum_is_named(tmp_path, content, cause):
    (tmp_path / "bad.sfs").write_bytes(content)
    with pytest.raises(angsfs.InputError, match=rf"bad\.sfs: .*{cause}"):
        angsfs.read_sfs(tmp_path / "bad.sfs")


@pytest.mark.parametrize(
    ("sound", "damaged", "cause"),
    [
        (b"(21,)", b"(21, ", "write it again"),
        (b"(21,), }" + b" " * 20, b"(" + b"9" * 22 + b",), }", "write it again"),
        (b"'<f8'", b"',,8'", "write it again"),
        (b"(21,)", b"(11,)", "data after its array"),
    ],
)
def test_an_array_with_a_damaged_header_is_named(tmp_path, sound, damaged, cause):
    path = tmp_path / "x.npy"
    np.save(path, np.ones(21))
    path.write_bytes(path.read_bytes().replace(sound, damaged))
    with pytest.raises(angsfs.InputError, match=rf"x\.npy: .*{cause}"):
        angsfs.read_sfs(path)


@pytest.mark.parametrize("version", [(1, 0), (2, 0), (3, 0)])
@pytest.mark.parametrize(("dtype", "order"), [("<f8", "F"), (">f4", "C"), ("<i2", "F")])
def test_an_array_is_read_however_numpy_stored_it(tmp_path, version, dtype, order):
    counts = np.arange(1, 16).reshape(3, 5)
    with open(tmp_path / "x.npy", "wb") as file:
        np.lib.format.write_array(file, counts.astype(dtype, order), version)
    np.testing.assert_array_equal(angsfs.read_sfs(tmp_path / "x.npy").counts, counts)
