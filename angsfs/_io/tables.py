"""Rows of text tables, as people and spreadsheets save them."""

import csv
import itertools
import math
import operator
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence

from angsfs._exceptions import InputError, name_some, warn
from angsfs._io.compressed import open_content
from angsfs._io.files import StrPath, decode_text
from angsfs._io.limits import MOST_TABLE_BYTES

Rows = Iterator[tuple[int, list[str]]]

_PADDING = " \t\ufeff\u200b\xa0"
_SEPARATORS = ("\t", ";", ",", None, "|")  # None is any white space
_EMPTY = re.compile(r"""[\s,;|"'\ufeff\u200b]*(#(?!CHROM\b).*|sep=.)?""")
_KEY_COLUMN = re.compile(
    r"#?(contig|chr|chromo?|chromosome|scaffold|sample|ind|indiv|individual|i?id|name|bam|file|path)"
    r"s?([ _.-]?(id|name))?",
    re.IGNORECASE,
)
_LINES_TO_JUDGE_BY = 100
_LONGEST_ROW = 100_000  # under the limit of the csv module


def read_table(path: StrPath) -> bytes:
    """The content of a file or pipe, which may be gzipped."""
    pieces, size = [], 0
    try:
        with open_content(path) as file:
            while piece := file.read(1 << 22):
                pieces.append(piece)
                if (size := size + len(piece)) > MOST_TABLE_BYTES:
                    raise InputError(
                        f"{path}: a table may have at most {MOST_TABLE_BYTES >> 30} GB; split it"
                    )
                if size == len(piece):
                    decode_text(piece[:4096], path)  # what is no text is refused at once
    except FileNotFoundError:
        raise InputError(f"{path}: no such file; check the path") from None
    return b"".join(pieces)


def content_lines(texts: Iterable[str]) -> Iterator[tuple[int, str]]:
    """With their numbers, and without comments and empty lines."""
    for number, text in enumerate(texts, 1):
        if (text[:1].isalpha() and not text.startswith("sep=")) or not _EMPTY.fullmatch(text):
            yield number, text


def read_rows(path: StrPath, n_columns: int) -> Rows:
    return split_rows(decode_text(read_table(path), path), n_columns, path)


def split_rows(texts: list[str], n_columns: int, path: StrPath) -> Rows:
    """Line numbers and fields, without the row names that R and pandas write.

    The separator is the one that gives most of the first lines `n_columns` fields or more. A row
    starts with an empty field only if it is not merely indented.
    """
    if max(map(len, texts), default=0) > _LONGEST_ROW:
        number = next(n for n, text in enumerate(texts, 1) if len(text) > _LONGEST_ROW)
        raise InputError(
            f"{path}: line {number} is over the limit of {_LONGEST_ROW:,} characters; check that "
            "this is the file you meant"
        )
    first = [text for _, text in itertools.islice(content_lines(texts), _LINES_TO_JUDGE_BY)]
    separator = max(
        _SEPARATORS,
        key=lambda mark: sum(len(_unindented(_split(t, mark))) >= n_columns for t in first),
    )
    rows = [_split(text, separator) for text in first]
    has_row_names = _has_row_names(rows, path)
    indent = min((len(row) - len(_unindented(row)) for row in rows if row), default=0)
    width = max((len(_unindented(row)) for row in rows), default=0)
    for at, (number, text) in enumerate(content_lines(texts)):
        fields = _split(text, separator)
        if has_row_names:
            fields = fields[at > 0 or not fields[0] :]
        elif fields and not fields[0]:
            is_indented = len(fields) - indent > width or any(fields[:indent])
            fields = _unindented(fields) if is_indented else fields[indent:]
        if fields:
            yield number, fields


def _has_row_names(rows: list[list[str]], path: StrPath) -> bool:
    """A first column without a name, although the header names that of the contigs or samples."""
    if len(rows) < 2 or not all(row and row[0] for row in rows[1:]):
        return False
    header, *body = rows
    if not any(map(_KEY_COLUMN.fullmatch, header)):
        return False
    width, firsts = max(map(len, body)), {row[0] for row in body}
    is_numbered = len(firsts) == len(body) and all(map(str.isdecimal, firsts))
    if not header[0]:
        return is_numbered or len(header) == width
    if not (is_numbered and len(header) == width - 1):
        return False
    if all(row[1].isdecimal() for row in body if len(row) > 1):
        raise InputError(
            f"{path}: its header has one name too few, so the first column could be row numbers or "
            "data; remove the row numbers, or name every column"
        )
    return True


def _unindented(fields: list[str]) -> list[str]:
    return fields if fields and fields[0] else list(itertools.dropwhile(operator.not_, fields))


def unquoted(text: str) -> str:
    """The one field of a line, which a spreadsheet pads with its separator."""
    field = text.strip(_PADDING + ",;|")
    return field[1:-1].strip() if len(field) > 1 and field[0] == field[-1] in "\"'" else field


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
    return fields


def to_number(field: str) -> float:
    """NaN if it is none. Only for values under 1000, in which a comma can only be decimal."""
    try:
        return float(field.replace(",", ".").replace("\u2212", "-"))
    except ValueError:
        return math.nan


def warn_of_alike(names: Sequence[str], origin: StrPath, kind: str) -> None:
    """Of names that may be one, typed in two ways."""
    plain = [unicodedata.normalize("NFKC", name).casefold().strip(" .") for name in names]
    if alike := [name for name, form in zip(names, plain, strict=True) if plain.count(form) > 1]:
        warn(f"{origin}: {name_some(alike, 8)} are taken as different {kind}; is that meant?")


def as_cell(name: str) -> str:
    """A name that a spreadsheet will not run as a formula, nor a CSV reader take for quoting."""
    name = f"'{name}" if name.startswith(("=", "+", "-", "@")) else name
    return '"{}"'.format(name.replace('"', '""')) if re.search(r'["\t\r\n]', name) else name
