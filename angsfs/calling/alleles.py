"""The major and minor allele: as -doMajorMinor settles them beforehand, and their likelihoods."""

import numpy as np
from numpy.typing import NDArray

from angsfs._errors import InputError
from angsfs._kernels import native
from angsfs.calling.caller import Calls, FactFiller
from angsfs.genome.regions import POSITION_BITS, renumber
from angsfs.genome.site_table import SiteTable
from angsfs.sources.source import LikelihoodBlock, Source

BY_LIKELIHOODS, BY_COUNTS, BY_TABLE, BY_REFERENCE, BY_ANCESTOR = range(1, 6)

_GENOTYPES = np.array([[0, 1, 2, 3], [1, 4, 5, 6], [2, 5, 7, 8], [3, 6, 8, 9]])


def allele_filler(
    rule: int, source: Source, table: SiteTable | None, path: str | None
) -> FactFiller:
    if rule == BY_TABLE:
        if table is None or table.alleles is None:
            raise InputError(
                f"{path}: for -doMajorMinor 3, every line needs a contig, a position and two "
                "different bases"
            )
        keys = (table.contigs << POSITION_BITS) + table.starts
        order = np.argsort(keys, kind="stable")
        keys, listed = keys[order], table.alleles[order]
        numbers = {name: number for number, name in enumerate(table.names)}

    def fill(block: LikelihoodBlock, facts: NDArray[np.void]) -> NDArray[np.bool_]:
        if rule == BY_COUNTS:
            assert isinstance(block.likelihoods, native.Piles)
            depths = block.likelihoods.count_by_base(block.start, block.end).astype(np.int64)
            facts["alleles"][:, 0] = major = depths.argmax(axis=1)
            depths[np.arange(len(major)), major] = -1
            facts["alleles"][:, 1] = 3 - depths[:, ::-1].argmax(axis=1)  # the last of equals
        elif rule == BY_TABLE:
            facts["alleles"] = listed[
                np.searchsorted(keys, renumber(block.keys(), source.contigs, numbers))
            ]
        elif rule in (BY_REFERENCE, BY_ANCESTOR):
            facts["alleles"][:, 0] = facts["reference" if rule == BY_REFERENCE else "ancestral"]
        return np.ones(len(facts), bool)

    return fill


def triples(calls: Calls) -> NDArray[np.float32]:
    """Each sample's ln likelihoods of 0, 1 and 2 minor alleles."""
    major, minor = calls.sites["alleles"].T
    picks = _GENOTYPES[[major, major, minor], [major, minor, minor]].T[:, None]
    return np.take_along_axis(calls.genotypes["logs"], picks, axis=2)
