"""A SAF of just the called sites, from the same reading."""

from collections import Counter
from dataclasses import dataclass
from typing import Literal

import numpy as np

from angsfs._kernels import native
from angsfs.calling.calling import Called, CalledBlock
from angsfs.calling.selection import is_transition
from angsfs.saf.recursion import Computed, Recursion
from angsfs.sources.consumer import Consumer
from angsfs.sources.tally import COLUMNS


@dataclass(frozen=True)
class SafOfCalls(Consumer[CalledBlock, Computed]):
    recursion: Recursion
    # From the anchor to any other base; or only the called pair, from the anchor or the major.
    alleles: Literal["any", "anchored pair", "major and minor"]
    are_snps: bool  # so their pairs are real, where an invariant site's minor allele is arbitrary

    def empty(self) -> Computed:
        return self.recursion.empty()

    def consume(self, block: CalledBlock, control: native.Control) -> Computed:
        calls, likelihoods = block.with_transitions, block.block
        sites = calls.sites["site"] - likelihoods.start
        major, minor = calls.sites["alleles"].T
        anchors = major if self.alleles == "major and minor" else likelihoods.codes()[sites]
        # A code's high bits rule bases out.
        own = anchors if self.alleles == "any" else anchors | 0xF0 ^ 16 << major ^ 16 << minor
        if self.recursion.source.scope.filters.get("no_transitions"):
            # Where the pair may be arbitrary, the recursion tests the reads instead.
            own = np.where(is_transition(calls), native.SKIPPED if self.are_snps else anchors, own)
        codes = np.full(len(likelihoods), native.SKIPPED, np.uint8)
        codes[sites] = own
        computed = self.recursion.consume(likelihoods, control, codes)
        n_skipped = np.count_nonzero(own == native.SKIPPED)
        computed.counts[0, COLUMNS["sites", "transition"]] += np.uint64(n_skipped)
        return computed

    def add(self, total: Computed, later: Computed) -> Computed:
        return self.recursion.add(total, later)


def saf_fates(called: Called, computed: Computed) -> Counter[str]:
    """As `called.fates`, but of the SAF, which drops transitions in its own way."""
    own = {why: int(computed.counts[0, COLUMNS["sites", why]]) for why in ("used", "transition")}
    return Counter({**called.fates, **own})
