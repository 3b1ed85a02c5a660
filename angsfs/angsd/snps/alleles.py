"""Ways to settle a site's major and minor allele before it is called. Each is a `FactFiller`."""

import numpy as np
from numpy.typing import NDArray

from angsfs.genome.regions import POSITION_BITS, renumber
from angsfs.genome.site_table import SiteTable
from angsfs.sources.blocks import LikelihoodBlock


def by_counts(block: LikelihoodBlock, facts: NDArray[np.void]) -> None:
    """The two commonest bases."""
    depths = block.bases().astype(np.int64)
    facts["alleles"][:, 0] = major = depths.argmax(axis=1)
    depths[np.arange(len(major)), major] = -1
    facts["alleles"][:, 1] = 3 - depths[:, ::-1].argmax(axis=1)  # the last of equals


def by_reference(block: LikelihoodBlock, facts: NDArray[np.void]) -> None:
    facts["alleles"][:, 0] = facts["reference"]


def by_ancestor(block: LikelihoodBlock, facts: NDArray[np.void]) -> None:
    facts["alleles"][:, 0] = facts["ancestral"]


class ByTable:
    """Which must have the alleles of every site that is read."""

    def __init__(self, table: SiteTable) -> None:
        assert table.alleles is not None
        keys = (table.contigs << POSITION_BITS) + table.starts
        order = np.argsort(keys, kind="stable")
        self._keys, self._alleles = keys[order], table.alleles[order]
        self._numbers = {name: number for number, name in enumerate(table.names)}

    def __call__(self, block: LikelihoodBlock, facts: NDArray[np.void]) -> None:
        keys = renumber(block.keys(), block.contigs.names, self._numbers)
        facts["alleles"] = self._alleles[np.searchsorted(self._keys, keys)]
