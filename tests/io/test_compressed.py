import gzip

import pytest

import angsfs
from angsfs._io import bgzf
from angsfs._io.compressed import open_content

TEXT = b"".join(b"line %d\n" % number for number in range(30_000))
FORMS = {
    "plain": TEXT,
    "gzip": gzip.compress(TEXT),
    "members": gzip.compress(TEXT[:999]) + gzip.compress(TEXT[999:]),
    "bgzf": bgzf.compress(TEXT) + bgzf.END_OF_FILE,
}


def content_of(path, stored):
    path.write_bytes(stored)
    with open_content(path, needs_end_marker=True) as file:
        return file.read()


@pytest.mark.parametrize("form", FORMS)
def test_every_form_has_the_same_content(tmp_path, form):
    assert content_of(tmp_path / "any name", FORMS[form]) == TEXT


@pytest.mark.parametrize(
    ("stored", "fault"),
    [
        (FORMS["gzip"][:-100], "truncated"),
        (bgzf.compress(TEXT), "truncated"),
        (FORMS["gzip"][:-8] + bytes(8), "corrupt"),
    ],
    ids=["cut", "no end marker", "checksum"],
)
def test_damage_is_named_with_its_place(tmp_path, stored, fault):
    with pytest.raises(angsfs.InputError, match=rf"a\.gz: {fault} \w+ byte [\d,]+; copy"):
        content_of(tmp_path / "a.gz", stored)
