"""How many copies of each contig each sample has."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from angsfs._exceptions import InputError, OptionError, name_some
from angsfs._io.files import StrPath
from angsfs._io.tables import read_rows, to_number
from angsfs._messages import option
from angsfs.samples.sample_set import OTHER_CONTIGS, SampleSet
from angsfs.samples.sample_table import Spellings

Ploidy = int | StrPath | Sequence[int] | Mapping[str, int | Sequence[int] | Mapping[str, int]]

_ALL = OTHER_CONTIGS
_HEADER = re.compile(r"ploid(y|ies)|copies", re.IGNORECASE)
_OTHER_HEADER = re.compile(r"contig|chr|scaffold|sample|ind|id$", re.IGNORECASE)


class _Rule(NamedTuple):
    place: str
    contig: str
    sample: str | int
    ploidy: Any


def read_ploidy(
    ploidy: Ploidy, samples: SampleSet, contigs: Mapping[str, int], source: str
) -> SampleSet:
    """The samples with this ploidy. `contigs` are those of `source`, as far as they are known."""
    is_file = isinstance(ploidy, str | os.PathLike)
    origin = str(ploidy) if is_file else "ploidy"
    fault = InputError if is_file else OptionError
    look_up = Spellings(samples, origin)
    if isinstance(ploidy, str | os.PathLike):
        rules = _read(origin, look_up, contigs)
    else:
        by_contig = ploidy if isinstance(ploidy, Mapping) else {_ALL: ploidy}
        rules = [rule for item in by_contig.items() for rule in _rules_of(*item, samples)]

    # A rule for one contig overrules those for all, and so does one for a sample.
    tables = {_ALL: [2] * len(samples)}
    given: dict[tuple[str, int | None], Any] = {}
    for place, contig, sample, value in sorted(rules, key=lambda r: (r[1] != _ALL, r[2] != _ALL)):
        if value not in (0, 1, 2):
            raise fault(f"{origin}: {place}a ploidy must be 0, 1 or 2, not {value}")
        if contigs and contig != _ALL and contig not in contigs:
            raise fault(
                f"{origin}: {place}{source} has no contig {contig}; it has "
                f"{name_some(list(contigs))}"
            )
        matches = {sample} if isinstance(sample, int) else look_up(sample)
        if sample != _ALL and len(matches) != 1:
            raise fault(
                f"{origin}: {place}{sample} is not one of the input's samples "
                f"({name_some(list(samples.names))}); correct the name"
            )
        if given.setdefault((contig, min(matches, default=None)), value) != value:
            raise fault(f"{origin}: {place}{sample} on {contig} has another ploidy already")
        table = tables.setdefault(contig, list(tables[_ALL]))
        for number in matches or range(len(table)):
            table[number] = int(value)
    default = tuple(tables.pop(_ALL))
    order = [name for name in contigs or tables if name in tables]
    own = {name: tuple(tables[name]) for name in order if tuple(tables[name]) != default}
    return replace(samples, ploidy=default, contig_ploidy=own)


def _rules_of(contig: str, value: Any, samples: SampleSet) -> list[_Rule]:
    if isinstance(value, Mapping):
        return [_Rule("", contig, str(sample), own) for sample, own in value.items()]
    if np.ndim(value) == 0:
        return [_Rule("", contig, _ALL, value)]
    if np.shape(value) != (len(samples),):
        raise OptionError(
            option("ploidy") + f" must have a value for each of {len(samples):,} samples"
        )
    return [_Rule("", contig, sample, own) for sample, own in enumerate(value)]


def _by_header(header: list[str], fields: list[str]) -> list[str]:
    """The contig and the sample, in either order, and then the ploidy."""
    if len(fields) != len(header):
        return fields
    last = next(at for at, name in enumerate(header) if _HEADER.fullmatch(name))
    others = [at for at in range(len(header)) if at != last]
    named = [at for at in others if _OTHER_HEADER.match(header[at])]
    return [fields[at] for at in (*(named if len(others) > 2 and named else others), last)]


def _read(path: str, look_up: Spellings, contigs: Mapping[str, int]) -> list[_Rule]:
    rows = list(read_rows(path, 2))
    for at, (_, header) in enumerate(rows):
        if any(map(_HEADER.fullmatch, header)):
            rows = [(line, _by_header(header, fields)) for line, fields in rows[at + 1 :]]
            break
    if not rows:
        raise InputError(f"{path}: is empty; give a contig, a sample and its ploidy on each line")
    hits = [sum(bool(look_up(f[at])) for _, f in rows if len(f) == 3) for at in (0, 1)]
    hits[0] += sum(f[1] in contigs for _, f in rows if len(f) == 3)
    hits[1] += sum(f[0] in contigs for _, f in rows if len(f) == 3)
    rules = []
    for line, (*names, text) in rows:
        if len(names) not in (1, 2) or not all(names):
            raise InputError(
                f"{path}: line {line}: expected a contig, a sample and its ploidy, with * for all, "
                f"not {' '.join(name or '(nothing)' for name in [*names, text])[:80]!r}"
            )
        if len(names) == 2:
            contig, sample = names[::-1] if hits[0] > hits[1] else names
        elif look_up(names[0]) and names[0] in contigs:
            raise InputError(
                f"{path}: line {line}: {names[0]} is both a sample and a contig; write a contig, a "
                "sample and its ploidy, with * for all"
            )
        else:
            contig, sample = (_ALL, names[0]) if look_up(names[0]) else (names[0], _ALL)
        value = to_number(text)
        rules.append(_Rule(f"line {line}: ", contig, sample, value if value in (0, 1, 2) else text))
    return rules
