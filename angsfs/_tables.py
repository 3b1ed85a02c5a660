"""Rows of text tables, as people and spreadsheets save them."""

import csv
import gzip
import math
import re
import zlib
from collections.abc import Iterator

from angsfs._errors import InputError
from angsfs._files import StrPath, decode_text

_PADDING = " \t\ufeff\u200b\xa0"
_SEPARATORS = ("\t", ";", ",", None, "|")  # None is any white space
_EMPTY = re.compile(r"""[\s,;|"'\ufeff\u200b]*(#(?!CHROM\b).*|sep=.)?""")
_LINES_TO_JUDGE_BY = 100


def read_rows(path: StrPath, n_columns: int) -> Iterator[tuple[int, list[str]]]:
    """Line numbers and fields, without comments and empty lines. The file may be gzipped.

    The separator is the one that gives most of the first lines `n_columns` fields or more.
    """
    try:
        with open(path, "rb") as file:
            data = file.read()
        texts = decode_text(gzip.decompress(data) if data[:2] == b"\x1f\x8b" else data, path)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file; check the path") from None
    except (EOFError, gzip.BadGzipFile, zlib.error):
        raise InputError(f"{path}: truncated or corrupt; copy or make the file again") from None
    del data
    first = [text for text in texts[: 10 * _LINES_TO_JUDGE_BY] if not _EMPTY.fullmatch(text)]
    separator = max(
        _SEPARATORS,
        key=lambda mark: sum(len(_split(t, mark)) >= n_columns for t in first[:_LINES_TO_JUDGE_BY]),
    )
    for number, text in enumerate(texts, 1):
        if (text[:1].isalpha() and not text.startswith("sep=")) or not _EMPTY.fullmatch(text):
            yield number, _split(text, separator)


def _split(text: str, separator: str | None) -> list[str]:
    if '"' in text:
        spaced = text if separator else text.replace("\t", " ").strip()
        fields = next(csv.reader([spaced], delimiter=separator or " ", skipinitialspace=True))
    else:
        fields = text.split(separator)
    fields = [field.strip(_PADDING) for field in fields]
    fields = [f[1:-1] if len(f) > 1 and f[0] == f[-1] == "'" else f for f in fields]
    while fields and not fields[-1]:
        fields.pop()
    while fields and not fields[0]:
        del fields[0]
    return fields


def to_number(field: str) -> float:
    """NaN if it is none. Only for values under 1000, in which a comma can only be decimal."""
    try:
        return float(field.replace(",", ".").replace("\u2212", "-"))
    except ValueError:
        return math.nan


def as_cell(name: str) -> str:
    """A name that a spreadsheet will not run as a formula, nor a CSV reader take for quoting."""
    name = f"'{name}" if name.startswith(("=", "+", "-", "@")) else name
    return '"{}"'.format(name.replace('"', '""')) if re.search(r'["\t\r\n]', name) else name
