"""Transitions and transversions among the SNPs that are written."""

import math
from collections import Counter
from dataclasses import dataclass

from angsfs._kernels import native
from angsfs.calling.caller import MASKED
from angsfs.calling.calling import CalledBlock
from angsfs.calling.selection import is_transition
from angsfs.sources.consumer import Consumer


@dataclass(frozen=True)
class Substitutions(Consumer[CalledBlock, Counter[str]]):
    threshold: float  # of a SNP, since other sites may be written too

    def empty(self) -> Counter[str]:
        return Counter(transitions=0, transversions=0)

    def consume(self, block: CalledBlock, control: native.Control) -> Counter[str]:
        is_snp = block.calls.sites["log_not_variable"] < math.log(self.threshold)
        is_snp &= block.calls.values.get(MASKED, -1) < 0
        n_transitions = int(is_transition(block.calls)[is_snp].sum())
        return Counter(transitions=n_transitions, transversions=int(is_snp.sum()) - n_transitions)

    def add(self, total: Counter[str], later: Counter[str]) -> Counter[str]:
        total.update(later)
        return total


def substitutions_text(counts: Counter[str]) -> str:
    transitions, transversions = counts["transitions"], counts["transversions"]
    ratio = f"; Ts/Tv {transitions / transversions:.2f}" if transversions else ""
    return f"SNPs: {transitions:,} transitions and {transversions:,} transversions{ratio}"
