"""Files that list sites: BED, ANGSD's -sites and -rf, and tables of positions."""

import itertools
import os
import re
from array import array
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from angsfs._exceptions import InputError
from angsfs._io.files import StrPath, decode_text
from angsfs._io.tables import content_lines, read_table, split_rows, unquoted
from angsfs._kernels import native
from angsfs.genome.bed import to_position
from angsfs.genome.regions import POSITION_MASK

_LEAD_BYTES = 1 << 16
_PIECE_BYTES = 1 << 22
_LINES_BEFORE_A_ROW = 20
_REGION = re.compile(r"[^\s;|,]+(:[\d,-]*)?")
_REGION_HEADER = re.compile(r"(region|contig|chr|chrom|chromosome|scaffold|name)s?", re.I)
_COLUMNS = [
    re.compile(names, re.I)
    for names in (
        *("contig|chr|chromo?|chromosome|scaffold", "pos|position|bp"),
        *("(chrom)?start", "(chrom)?end|stop", "major", "minor"),
    )
]
_PLAIN_NAME = re.compile(rb"""[^'";,|\x7f-\xff]+""")
_BASES = {letter: at % 4 for at, letter in enumerate("ACGTacgt0123")}


class EmptyTable(InputError):
    pass


@dataclass(frozen=True)
class SiteTable:
    """In the order of the file. Positions count from 0, and leave the end out."""

    names: list[str]
    contigs: NDArray[np.int64]  # indices into `names`
    starts: NDArray[np.int64]
    ends: NDArray[np.int64]
    alleles: NDArray[np.uint8] | None = None  # (rows, 2), if every row has two bases
    regions: dict[str, int] = field(default_factory=dict)  # or else, texts and their lines
    titles: tuple[str, ...] = ()  # single words above the rows, which must not be contigs


@dataclass(frozen=True)
class _Layout:
    first_line: int
    header: list[str]
    n_fields: int
    n_positions: int
    has_alleles: bool
    titles: tuple[str, ...]


def read_site_table(path: StrPath, inclusive: bool = False) -> SiteTable:
    """Unless `inclusive` settles it, the name or the content must tell how intervals count."""
    data = read_table(path)
    lead = data if len(data) <= _LEAD_BYTES else data[: _LEAD_BYTES - 2]
    lines = decode_text(lead, path)[: None if lead is data else -1]
    first = [unquoted(text) for _, text in itertools.islice(content_lines(lines), 100)]
    if not first:
        raise _empty(path)
    if all(map(_REGION.fullmatch, first)):
        texts = [(unquoted(text), line) for line, text in content_lines(decode_text(data, path))]
        has_header = len(texts) > 1 and bool(_REGION_HEADER.fullmatch(first[0]))
        none = np.empty(0, np.int64)
        return SiteTable([], none, none, none, regions=dict(texts[has_header:]))
    if order := _column_order(path, lines):
        data = _reordered(path, data, order)
        lines = decode_text(data, path)[: _LINES_BEFORE_A_ROW * 10]
    layout = _find_layout(path, lines)
    table = _parse_plain(data, layout) or _parse_any(path, decode_text(data, path), layout)
    if not table.names:
        raise _empty(path)
    if layout.n_positions == 2 and not inclusive and _is_bed(path, layout, table):
        table.starts[:] += 1
        rule = "BED counts from 0 and leaves the end out, so the first base is 0 to 1"
    else:
        rule = "positions count from 1, and an interval includes its end"
    for row in np.flatnonzero((table.starts < 0) | (table.starts >= table.ends))[:1].tolist():
        rows = split_rows(decode_text(data, path), 2, path)
        line, fields = next(
            itertools.islice((r for r in rows if _is_row(r[1])), row, None), (0, [])
        )
        raise InputError(
            f"{path}: line {line}: {' '.join(fields[:3])[:80]!r} holds no site; {rule}"
        )
    return replace(table, titles=layout.titles)


def _column_order(path: StrPath, lines: list[str]) -> list[int]:
    """Where a header has the contig and the positions, if not in the usual places."""
    for _, fields in itertools.islice(split_rows(lines, 2, path), _LINES_BEFORE_A_ROW):
        contig, *others = (
            next(([at] for at, name in enumerate(fields) if names.fullmatch(name)), [])
            for names in _COLUMNS
        )
        position, start, end, major, minor = others
        places = start + end if start and end else position and position + major + minor
        if contig and places:
            return [] if (order := contig + places) == list(range(len(order))) else order
    return []


def _reordered(path: StrPath, data: bytes, order: list[int]) -> bytes:
    """With each row on the line that it had."""
    lines = decode_text(data, path)
    rows = {
        line: "\t".join([fields[at] for at in order] if len(fields) > max(order) else fields)
        for line, fields in split_rows(lines, 2, path)
    }
    return "".join(rows.get(line + 1, "") + "\n" for line in range(len(lines))).encode()


def _is_row(fields: list[str]) -> bool:
    return len(fields) > 1 and to_position(fields[1]) is not None


def _empty(path: StrPath) -> InputError:
    return EmptyTable(
        f"{path}: lists no sites; each line needs a region, or a contig and a position"
    )


def _malformed(path: StrPath, line: int, fields: list[str]) -> InputError:
    return InputError(
        f"{path}: line {line}: expected a contig and one or two positions in plain whole numbers, "
        f"not {' '.join(fields[:3])[:80]!r}"
    )


def _find_layout(path: StrPath, lines: list[str]) -> _Layout:
    rows = list(itertools.islice(split_rows(lines, 2, path), _LINES_BEFORE_A_ROW))
    # What looks like a position but is none must not pass for a title.
    numeric = (at for at, (_, f) in enumerate(rows) if len(f) > 1 and re.match(r"[-+]?\d", f[1]))
    at = next(numeric, 0)
    line, fields = rows[at]
    if not _is_row(fields):
        raise _malformed(path, line, fields)
    for earlier, others in rows[:at]:
        if others[0] in (row[0] for _, row in rows[at:] if _is_row(row)):
            raise _malformed(path, earlier, others)
    header = [name.lower() for name in rows[at - 1][1]] if at else []
    is_position = len(header) > 1 and header[1] in ("pos", "position", "bp")
    is_interval = len(fields) > 2 and bool(re.match(r"[-+]?\d", fields[2])) and not is_position
    # Alleles may be numbered from 0 to 3, which as ends would lie before their starts.
    body = [row for _, row in rows[at:] if _is_row(row)]
    if all(map(_has_alleles, body)) and any((to_position(row[1]) or 0) > 3 for row in body):
        is_interval = False
    titles = tuple(row[0] for _, row in rows[:at] if len(row) == 1)
    has_alleles = _has_alleles(fields) and not is_interval
    return _Layout(line, header, len(fields), 1 + is_interval, has_alleles, titles)


def _has_alleles(fields: list[str]) -> bool:
    return len(fields) > 3 and fields[2] in _BASES and fields[3] in _BASES


def _is_bed(path: StrPath, layout: _Layout, table: SiteTable) -> bool:
    name = os.fspath(path).lower().removesuffix(".gz").removesuffix(".bgz")
    if name.endswith((".bed", ".sites")):
        return name.endswith(".bed")
    has_zero = "chromstart" in layout.header or bool((table.starts < 0).any())
    if has_zero == bool((table.starts + 1 == table.ends).any()):
        raise InputError(
            f"{path}: its intervals could be BED (from 0, without the end) or ANGSD's (from 1, "
            "with it); name the file NAME.bed or head it `chrom chromStart chromEnd` for the "
            "first, or name it NAME.sites for the second"
        )
    return has_zero


def _parse_plain(data: bytes, layout: _Layout) -> SiteTable | None:
    """Millions of sites are usual, and nearly always written by a program. None if not."""
    if (b"\t" in data and b" " in data) or data.count(b"\r") != data.count(b"\r\n"):
        return None
    if data.startswith(b"\t") or b"\n\t" in data:  # which may be an empty cell
        return None
    settings = dict.fromkeys(("is_unplaced", "is_linear", "n_samples", "width", "separator"), 0)
    settings |= {"n_positions": layout.n_positions, "has_alleles": layout.has_alleles}
    settings["may_go_on"] = layout.n_fields > 2
    at = 0
    for _ in range(layout.first_line - 1):
        at = data.find(b"\n", at) + 1
    if len(data[at : at + _LEAD_BYTES].partition(b"\n")[0].split()) != layout.n_fields:
        return None
    numbers: dict[bytes, int] = {}
    parts = []
    while at < len(data):
        end = data.find(b"\n", at + _PIECE_BYTES) + 1 or len(data)
        try:
            records, _, names = native.parse_text(data[at:end], settings)
        except native.KernelError:
            return None
        own = np.array([numbers.setdefault(name, len(numbers)) for name in names], np.int64)
        slots = np.argsort(records["slots"], axis=1, kind="stable")[:, :2].astype(np.uint8)
        if records["fate"].any():
            return None
        parts.append(
            (own[records["contig"]], *(records[n].copy() for n in ("start", "end")), slots)
        )
        at = end
    if not numbers or not all(map(_PLAIN_NAME.fullmatch, numbers)):
        return None
    contigs, starts, ends, alleles = (np.concatenate(part) for part in zip(*parts, strict=True))
    names_found = [name.decode() for name in numbers]
    return SiteTable(names_found, contigs, starts, ends, alleles if layout.has_alleles else None)


def _parse_any(path: StrPath, lines: list[str], layout: _Layout) -> SiteTable:
    numbers: dict[str, int] = {}
    columns, alleles = array("q"), array("B")
    for line, fields in split_rows(lines, 2, path):
        is_header = [name.lower() for name in fields] == layout.header
        is_track = fields[0].split()[:1] in (["track"], ["browser"])
        if line < layout.first_line or is_header or is_track:
            continue
        bounds = [to_position(text) for text in fields[1 : 1 + layout.n_positions]]
        is_short, is_long = len(bounds) < layout.n_positions, layout.n_fields == 2 < len(fields)
        if is_short or is_long or not fields[0] or bounds[0] is None or bounds[-1] is None:
            raise _malformed(path, line, fields)
        if max(bounds[0], bounds[-1]) > POSITION_MASK:
            raise _malformed(path, line, fields)
        columns.extend((numbers.setdefault(fields[0], len(numbers)), bounds[0] - 1, bounds[-1]))
        if layout.has_alleles and _has_alleles(fields) and _BASES[fields[2]] != _BASES[fields[3]]:
            alleles.extend(_BASES[text] for text in fields[2:4])
    contigs, starts, ends = np.array(columns, np.int64).reshape(-1, 3).T
    pairs = np.array(alleles, np.uint8).reshape(-1, 2)
    return SiteTable(
        list(numbers), contigs, starts, ends, pairs if len(pairs) == len(ends) else None
    )
