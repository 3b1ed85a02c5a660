"""Tables that give each sample a value, such as its population."""

import os
import re
from collections import defaultdict
from collections.abc import Container, Sequence

from angsfs._errors import InputError, name_some
from angsfs._files import StrPath
from angsfs._tables import read_rows
from angsfs.sources.source import Source

Row = tuple[str, str, str]  # its place for messages, the sample, and the value

_SAMPLE_COLUMN = re.compile(
    r"(sample|ind|indiv|individual|iid|id|name|bam|file|path)s?([ _.-]?(id|name))?"
)


class _Spellings:
    """A sample may be named as in the source, or by its file's path, name or stem."""

    def __init__(self, source: Source, origin: str) -> None:
        self._folder = os.path.dirname(origin)
        self._known: dict[str, set[int]] = defaultdict(set)
        for number, name in enumerate(source.samples):
            self._known[name].add(number)
        for number, path in enumerate(source.sample_paths):
            name = os.path.basename(path)
            for spelling in (path, os.path.realpath(path), name, os.path.splitext(name)[0]):
                self._known[spelling].add(number)

    def __call__(self, sample: str) -> set[int]:
        if sample in self._known:
            return self._known[sample]
        try:
            paths = [os.path.realpath(p) for p in (sample, os.path.join(self._folder, sample))]
        except UnicodeError:  # no file has a name that the locale cannot spell
            return set()
        return next((self._known[path] for path in paths if path in self._known), set())


def read_sample_table(
    path: StrPath, source: Source, what: str, value_column: re.Pattern[str]
) -> list[Row]:
    """From two columns, which a header may name among others."""
    rows = list(read_rows(path, 2))
    look_up = _Spellings(source, os.fspath(path))

    def column(fields: list[str], name: re.Pattern[str]) -> int | None:
        return next((at for at, f in enumerate(fields) if name.fullmatch(f.lower())), None)

    columns = None
    for at, (_, fields) in enumerate(rows):
        if any(map(look_up, fields)):
            break
        sample, value = column(fields, _SAMPLE_COLUMN), column(fields, value_column)
        if sample is not None or value is not None:  # what is above it is a title
            rows = rows[at + 1 :]
            columns = None if sample is None or value is None else (sample, value)
            break
    if not rows:
        raise InputError(f"{path}: lists no samples; give a sample and its {what} on each line")
    if columns is None:
        hits = [sum(any(map(look_up, fields[at : at + 1])) for _, fields in rows) for at in (0, 1)]
        columns = (1, 0) if hits[1] > hits[0] else (0, 1)
    for line, fields in rows:
        if len(fields) <= max(columns) or not all(fields[at] for at in columns):
            raise InputError(
                f"{path}: line {line}: expected a sample and its {what}, not "
                f"{' '.join(fields)[:80]!r}"
            )
    return [(f"line {line}: ", fields[columns[0]], fields[columns[1]]) for line, fields in rows]


def match_samples(
    rows: Sequence[Row],
    source: Source,
    origin: str,
    what: str,
    remedy: str,
    required: Container[str] | None = None,
) -> list[Row]:
    """The row of each sample. A row that names none is an error if its value is `required`."""
    look_up = _Spellings(source, origin)
    found: dict[int, Row] = {}
    unknown = []
    for row in rows:
        place, sample, value = row
        matches = look_up(sample)
        if len(matches) > 1:
            raise InputError(
                f"{origin}: {place}{sample} could be any of {len(matches)} samples; give its path"
            )
        if matches & found.keys():
            raise InputError(f"{origin}: {place}{sample} is listed twice; list each sample once")
        found |= dict.fromkeys(matches, row)
        if not matches and (required is None or value in required):
            unknown.append(f"{place}{sample}")
    if unknown:
        raise InputError(
            f"{origin}: {name_some(unknown)}: not among the input's samples "
            f"({name_some(list(source.samples))}); {remedy}"
        )
    if left := [source.label(at) for at in range(len(source.samples)) if at not in found]:
        raise InputError(
            f"{origin}: gives no {what} for {name_some(left)}; add a line for each sample, or "
            "leave it out of the input"
        )
    return [found[at] for at in range(len(source.samples))]
