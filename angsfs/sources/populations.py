"""Which sample belongs to which population."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from angsfs._errors import InputError, name_some
from angsfs._files import StrPath
from angsfs._tables import read_rows
from angsfs.sources.source import Source

Populations = StrPath | Mapping[str, Sequence[str]]

_SAMPLE_COLUMN = re.compile(
    r"(sample|ind|indiv|individual|iid|id|name|bam|file|path)s?([ _.-]?(id|name))?"
)
_POPULATION_COLUMN = re.compile(
    r"(pop|population|group|deme|cluster|fid)s?([ _.-]?(id|name|code))?"
)


def assign_samples(
    populations: Populations, source: Source, only: Sequence[str] = ()
) -> dict[str, list[int]]:
    """The samples of each population (or of `only`, in that order), by their numbers."""
    known = _spellings(source)
    if isinstance(populations, Mapping):
        origin = "populations"
        rows = [("", str(s), str(name)) for name, samples in populations.items() for s in samples]
    else:
        origin, rows = os.fspath(populations), list(_read(populations, known))
    members: dict[str, list[int]] = {name: [] for name in only or [row[2] for row in rows]}
    if absent := [name for name in only if name not in {row[2] for row in rows}]:
        names = name_some(list(dict.fromkeys(row[2] for row in rows)), 8)
        raise InputError(f"{origin}: has no population {name_some(absent)}; it has {names}")
    seen: set[int] = set()
    unknown = []
    for place, sample, population in rows:
        matches = _look_up(sample, known, origin)
        if len(matches) > 1:
            raise InputError(
                f"{origin}: {place}{sample} could be any of {len(matches)} samples; give its path"
            )
        if matches & seen:
            raise InputError(f"{origin}: {place}{sample} is listed twice; list each sample once")
        seen |= matches
        if population in members:
            members[population] += matches
            unknown += [] if matches else [f"{place}{sample}"]
    if unknown:
        raise InputError(
            f"{origin}: {name_some(unknown)}: not among the input's samples "
            f"({name_some(list(source.samples))}); correct the names, or choose the populations "
            "that you gave with --population"
        )
    if left := [source.label(at) for at in range(len(source.samples)) if at not in seen]:
        raise InputError(
            f"{origin}: gives no population for {name_some(left)}; add a line for each sample, or "
            "leave it out of the input"
        )
    return {name: sorted(samples) for name, samples in members.items()}


def _spellings(source: Source) -> dict[str, set[int]]:
    known = defaultdict(set)
    for number, name in enumerate(source.samples):
        known[name].add(number)
    for number, path in enumerate(source.sample_paths):
        name = os.path.basename(path)
        for spelling in (path, os.path.realpath(path), name, os.path.splitext(name)[0]):
            known[spelling].add(number)
    return dict(known)


def _look_up(sample: str, known: Mapping[str, set[int]], origin: str) -> set[int]:
    beside = os.path.join(os.path.dirname(origin), sample)
    spellings = (sample, os.path.realpath(sample), os.path.realpath(beside))
    return next((known[spelling] for spelling in spellings if spelling in known), set())


def _read(path: StrPath, known: Mapping[str, set[int]]) -> Iterator[tuple[str, str, str]]:
    """(place, sample, population) from two columns, which a header may name among others."""
    rows = list(read_rows(path, 2))

    def is_sample(field: str) -> bool:
        return bool(_look_up(field, known, os.fspath(path)))

    def column(fields: list[str], name: re.Pattern[str]) -> int | None:
        return next((at for at, f in enumerate(fields) if name.fullmatch(f.lower())), None)

    columns = None
    for at, (_, fields) in enumerate(rows):
        if any(map(is_sample, fields)):
            break
        sample, population = column(fields, _SAMPLE_COLUMN), column(fields, _POPULATION_COLUMN)
        if sample is not None or population is not None:  # what is above it is a title
            rows = rows[at + 1 :]
            columns = None if sample is None or population is None else (sample, population)
            break
    if not rows:
        raise InputError(f"{path}: lists no samples; give a sample and its population on each line")
    if columns is None:
        hits = [
            sum(any(map(is_sample, fields[at : at + 1])) for _, fields in rows) for at in (0, 1)
        ]
        columns = (1, 0) if hits[1] > hits[0] else (0, 1)
    for line, fields in rows:
        if len(fields) <= max(columns) or not all(fields[at] for at in columns):
            raise InputError(
                f"{path}: line {line}: expected a sample and its population, not "
                f"{' '.join(fields)[:80]!r}"
            )
        yield f"line {line}: ", fields[columns[0]], fields[columns[1]]
