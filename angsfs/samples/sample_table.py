"""Tables that give each sample a value, such as its population."""

import os
import re
from collections import defaultdict
from collections.abc import Container, Iterable, Sequence

from angsfs._exceptions import InputError, OptionError, name_some
from angsfs._io.files import StrPath, decode_text
from angsfs._io.tables import content_lines, read_rows, read_table, unquoted
from angsfs._messages import phrase
from angsfs.samples.sample_set import SampleSet

Row = tuple[str, str, str]  # its place for messages, the sample, and the value

_SAMPLE_COLUMN = re.compile(
    r"(sample|ind|indiv|individual|iid|id|name|bam|file|path)s?([ _.-]?(id|name))?"
)


class Spellings:
    """Gives the numbers of the samples that a name in a table could mean."""

    def __init__(self, samples: SampleSet, origin: str) -> None:
        self._folder = os.path.dirname(origin)
        self._known: dict[str, set[int]] = defaultdict(set)
        for sample in range(len(samples)):
            for spelling in samples.spellings(sample):
                self._known[spelling].add(sample)

    def __call__(self, sample: str) -> set[int]:
        if sample in self._known:
            return self._known[sample]
        try:
            paths = [os.path.realpath(p) for p in (sample, os.path.join(self._folder, sample))]
        except UnicodeError:  # no file has a name that the locale cannot spell
            return set()
        return next((self._known[path] for path in paths if path in self._known), set())


def pick_samples(wanted: StrPath | Iterable[str], samples: SampleSet) -> list[int]:
    """The numbers of some samples, in order, from their names or a file with one a line."""
    origin = os.fspath(wanted) if isinstance(wanted, str | os.PathLike) else "samples"
    look_up = Spellings(samples, origin)
    if not isinstance(wanted, str | os.PathLike):
        names = [("", str(name)) for name in wanted]
    elif look_up(origin) or not os.path.exists(origin):
        names = [
            ("", name.strip()) for name in ([origin] if look_up(origin) else origin.split(","))
        ]
        origin = "samples"
        if len(names) == 1 and not look_up(names[0][1]):
            raise InputError(
                f"{names[0][1]}: neither a file nor one of the input's samples "
                f"({name_some(list(samples.names))}); check the name"
            )
    else:
        lines = content_lines(decode_text(read_table(origin), origin))
        names = [(f"line {line}: ", unquoted(text)) for line, text in lines]
        if names and not look_up(names[0][1]) and _SAMPLE_COLUMN.fullmatch(names[0][1].lower()):
            del names[0]
    if not names:
        raise (OptionError if origin == "samples" else InputError)(f"{origin}: names no sample")
    for place, name in names:
        if len(look_up(name)) > 1:
            raise InputError(f"{origin}: {place}{name} could be several samples; give its path")
    if unknown := [f"{place}{name[:80]}" for place, name in names if not look_up(name)]:
        raise InputError(
            f"{origin}: {name_some(unknown)}: not among the input's samples "
            f"({name_some(list(samples.names))}); give one name a line"
        )
    return sorted({sample for _, name in names for sample in look_up(name)})


def read_sample_table(
    path: StrPath, samples: SampleSet, what: str, value_column: re.Pattern[str]
) -> list[Row]:
    """From two columns, which a header may name among others."""
    rows = list(read_rows(path, 2))
    look_up = Spellings(samples, os.fspath(path))

    def column(fields: list[str], name: re.Pattern[str]) -> int | None:
        found = [at for at, field in enumerate(fields) if name.fullmatch(field.lower())]
        return min(found, key=lambda at: fields[at].lower() == "fid", default=None)  # a last resort

    columns = None
    for at, (_, fields) in enumerate(rows):
        if any(map(look_up, fields)):
            break
        sample, value = column(fields, _SAMPLE_COLUMN), column(fields, value_column)
        if sample is not None or value is not None:  # what is above it is a title
            rows = rows[at + 1 :]
            if sample is None and rows and len(fields) >= len(rows[0][1]):
                sample = next((n for n, name in enumerate(rows[0][1]) if look_up(name)), None)
            columns = None if sample is None or value in (None, sample) else (sample, value or 0)
            break
    if not rows:
        raise InputError(f"{path}: lists no samples; give a sample and its {what} on each line")
    if columns is None:
        for line, fields in rows:
            if len(fields) > 2 and not fields[2].startswith("#"):
                raise InputError(
                    f"{path}: line {line}: which of {', '.join(map(repr, fields[:6]))[:200]} is "
                    f"the {what}? Give two columns with a tab between, or a header that names "
                    f"`sample` and `{what}`"
                )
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
    samples: SampleSet,
    origin: str,
    what: str,
    remedy: str,
    required: Container[str] | None = None,
) -> list[Row]:
    """The row of each sample. A row that names none is an error if its value is `required`."""
    look_up = Spellings(samples, origin)
    found: dict[int, Row] = {}
    unknown = []
    for row in rows:
        place, sample, value = row
        matches = look_up(sample)
        if len(matches) > 1:
            raise InputError(
                f"{origin}: {place}{sample} could be any of {len(matches)} samples; give its path"
            )
        earlier = [found[at] for at in matches & found.keys()]
        if any(other[1] == sample or other[2] != value for other in earlier):  # unlike two lanes
            raise InputError(f"{origin}: {place}{sample} is listed twice; list each sample once")
        found |= dict.fromkeys(matches, row)
        if (
            not matches
            and sample not in samples.left_out
            and (required is None or value in required)
        ):
            unknown.append(f"{place}{sample}")
    if unknown:
        raise InputError(
            f"{origin}: {name_some(unknown)}: not among the input's samples "
            f"({name_some(list(samples.names))}); " + remedy
        )
    if left := [samples.label(at) for at in range(len(samples)) if at not in found]:
        raise InputError(
            f"{origin}: gives no {what} for {name_some(left)}; "
            + phrase("add a line for each sample", "leave it out with {samples}")
        )
    return [found[at] for at in range(len(samples))]
