"""Finds reads that are given twice, as in a merged file beside its parts."""

from collections.abc import Iterator, Sequence

import numpy as np

from angsfs._errors import InputError, name_some, warn
from angsfs.sources.reads.read_groups import SampledFile

_FEWEST_READS = 20
_LEAST_SHARE = 0.9


def check_distinct_reads(files: Sequence[SampledFile]) -> None:
    """By the first reads of each file."""
    alike = []
    for one, other in _with_same_reads(files):
        if one is other:
            warn(f"{one.file.path}: has each read twice; merge its parts again, each once")
        elif set(one.samples) & set(other.samples):
            raise InputError(
                f"{one.file.path} and {other.file.path} have the same reads, which would count "
                "twice; give a merged file or its parts, and one version of each"
            )
        else:
            alike.append(f"{one.file.path} and {other.file.path}")
    if alike:
        warn(f"{name_some(alike)}: the same reads pass for different samples; give one of each")


def _with_same_reads(files: Sequence[SampledFile]) -> Iterator[tuple[SampledFile, SampledFile]]:
    leading = [sampled.file.leading_reads for sampled in files]
    owners = np.repeat(np.arange(len(files)), list(map(len, leading)))
    names, places, bases = np.concatenate(leading).T
    keys = names ^ places
    order = np.argsort(keys, kind="stable")
    first, second = order[:-1], order[1:]
    is_unknown = (bases[first] == 0) | (bases[second] == 0)
    is_same = (keys[first] == keys[second]) & ((bases[first] == bases[second]) | is_unknown)
    first, second = first[is_same], second[is_same]
    pairs = owners[first] * len(files) + owners[second]
    numbers, counts = np.unique(pairs, return_counts=True)
    for pair in numbers[counts >= _FEWEST_READS].tolist():
        one, other = divmod(pair, len(files))
        rows = first[pairs == pair], second[pairs == pair]
        # A part may lie scattered in a merged file, but in its own nearly every read has a match.
        span = min(np.ptp(own) + 1 for own in rows) / (2 if one == other else 1)
        n_distinct = min(len(set(own[rows[0]].tolist())) for own in (names, places))
        if n_distinct >= _FEWEST_READS and len(rows[0]) >= _LEAST_SHARE * span:
            yield files[one], files[other]
