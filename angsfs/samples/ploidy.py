"""How many copies of each contig each sample has."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from angsfs._exceptions import InputError, OptionError, name_some
from angsfs._io.files import StrPath
from angsfs._io.tables import CONTIG, SAMPLE, Schema, Table, to_number
from angsfs._messages import option
from angsfs.samples.sample_set import OTHER_CONTIGS, SampleSet
from angsfs.samples.sample_table import Spellings

Ploidy = int | StrPath | Sequence[int] | Mapping[str, int | Sequence[int] | Mapping[str, int]]

_ALL = OTHER_CONTIGS
_COLUMNS = {"contig": CONTIG, "sample": SAMPLE, "ploidy": "ploid(y|ies)|copies"}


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


def _read(path: str, look_up: Spellings, contigs: Mapping[str, int]) -> list[_Rule]:
    """Read rows of a contig and a sample in either order, or one of them, and then a ploidy."""
    expects = "a contig, a sample and its ploidy, with * for all"
    table = Table(
        path, Schema(_COLUMNS, expects, 2, lambda x: x in contigs or x == _ALL or look_up(x))
    )
    if not table.lead:
        raise InputError(f"{path}: is empty; give a contig, a sample and its ploidy on each line")
    named, width = table.columns, len(table.header)
    if "ploidy" in named:
        keys = [named[key] for key in ("contig", "sample") if key in named]
        others = [at for at in range(max(map(len, table.lead))) if at != named["ploidy"]]
        columns = [*(keys if len(keys) == 2 or (keys and others[2:]) else others), named["ploidy"]]
        rows = list(table.rows(columns, width))
    else:
        rows = [(n, row[: 2 + any(row[2:]) + bool(row[3])]) for n, row in table.rows(range(4))]

    def count_fits(at: int) -> int:
        pairs = [(row[at], row[1 - at]) for _, row in rows if len(row) == 3]
        return sum((contig in contigs) + bool(look_up(sample)) for contig, sample in pairs)

    is_reversed = len(named) < 3 and count_fits(1) > count_fits(0)
    rules = []
    for line, (*names, text) in rows:
        if len(names) not in (1, 2) or not all([*names, text]):
            raise table.fault(line)
        if len(names) == 2:
            contig, sample = names[::-1] if is_reversed else names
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
