"""Which sample was sequenced in which batch."""

import os
import re
from collections.abc import Mapping

from angsfs._io.tables import warn_of_alike
from angsfs.samples.populations import Populations, assign_samples
from angsfs.samples.sample_set import SampleSet
from angsfs.samples.sample_table import match_samples, read_sample_table

_COLUMN = re.compile(r"(batch(es)?|runs?|lanes?|plates?|sequencers?|platforms?)([ _.-]?(id|name))?")


def assign_batches(batches: Populations, samples: SampleSet) -> dict[str, list[int]]:
    if isinstance(batches, Mapping):
        return assign_samples(batches, samples)
    origin, rows = os.fspath(batches), read_sample_table(batches, samples, "batch", _COLUMN)
    members: dict[str, list[int]] = {}
    for sample, (_, _, name) in enumerate(
        match_samples(rows, samples, origin, "batch", "correct the names")
    ):
        members.setdefault(name, []).append(sample)
    warn_of_alike(list(members), origin, "batches")
    return members
