"""The filters of `call_variants`, and the fields that its tests and populations add to a site."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from angsfs._errors import InputError, OptionError, name_some
from angsfs._messages import option, phrase
from angsfs.calling import site_tests
from angsfs.calling.selection import Bound, Measure, Selection
from angsfs.saf.recursion import Coefficients
from angsfs.sources.filters import PValue
from angsfs.sources.source import Source

FREQUENCY, NUMBER, P_VALUE = range(3)  # ANGSFS_FIELD_* of csrc/calling/calling.h


@dataclass(frozen=True)
class Field:
    name: str  # among the values of called sites
    kind: int
    key: str  # in a VCF's INFO
    description: str
    column: str | None = None  # of the table, if it is there
    type: str = "Float"


_OF_GENOTYPES = (
    Field("fis", NUMBER, "FIS", "Share of the expected heterozygotes that is lacking"),
    Field("hwe", P_VALUE, "HWE", "P-value of Hardy-Weinberg proportions"),
)
_OF_READS = (
    Field("allele_share", FREQUENCY, "AB", "Share of the bases in heterozygotes"),
    Field("allele_balance", P_VALUE, "ABP", "P-value of that share being one half"),
    Field("strand_bias", P_VALUE, "SBP", "P-value of the alleles' strands being alike"),
    Field("mapq_bias", P_VALUE, "MQP", "P-value of the alleles' mapping qualities being alike"),
)
_REASONS = {
    "hwe": "hardy_weinberg",
    "allele_balance": "allele_imbalance",
    "strand_bias": "strand_bias",
    "mapq_bias": "mapq_bias",
}


@dataclass(frozen=True)
class SiteChecks:
    min_maf: float
    least_p: Mapping[str, float]  # of the tests that filter
    members: Mapping[str, Sequence[int]]  # of the populations
    inbreeding: Coefficients
    tests: Sequence[Field]  # those that are made

    @staticmethod
    def of(
        source: Source,
        min_maf: float,
        least_p: Mapping[str, float | None],
        members: Mapping[str, Sequence[int]],
        inbreeding: Coefficients,
        shows_tests: bool,
    ) -> "SiteChecks":
        if not 0 <= min_maf <= 0.5:
            raise OptionError(option("min_maf") + f" must be from 0 to 0.5, not {min_maf}")
        bounds = {name: PValue().checked(name, p) for name, p in least_p.items() if p is not None}
        for name in bounds:
            if name != "hwe" and not source.has_base_counts:
                raise OptionError(option(name) + f" needs reads, and {source.name} has likelihoods")
        tests: list[Field] = []
        if shows_tests or "hwe" in bounds:
            tests += _OF_GENOTYPES
        if source.has_base_counts and (shows_tests or bounds.keys() - {"hwe"}):
            tests += _OF_READS
        checks = SiteChecks(min_maf, bounds, members, inbreeding, tests)
        if "hwe" in bounds and not any(
            any(checks._outbred(part)) for part in source.by_ploidy().values()
        ):
            raise OptionError(
                phrase("{hwe} tests the diploids whose {inbreeding} is 0, and there is none; ")
                + phrase("leave it out, or give {excess_het}, which allows for inbreeding")
            )
        return checks

    @property
    def options(self) -> dict[str, float]:
        """Those in use."""
        return ({"min_maf": self.min_maf} if self.min_maf else {}) | dict(self.least_p)

    @property
    def compares_reads(self) -> bool:
        return _OF_READS[0] in self.tests

    def _outbred(self, source: Source) -> list[list[int]]:
        """In each population."""
        ploidy, inbreeding = source.samples.ploidy, self.inbreeding
        return [
            [s for s in own if ploidy[s] == 2 and (inbreeding is None or inbreeding[s] == 0)]
            for own in self.members.values() or [range(len(ploidy))]
        ]

    def selection(self, source: Source) -> Selection:
        """For a source of one ploidy."""
        steps: list[Measure | Bound] = []
        if self.min_maf:
            steps += [site_tests.minor_frequency, Bound("rare", "minor_frequency", self.min_maf)]
        if _OF_GENOTYPES[0] in self.tests:
            steps.append(site_tests.HardyWeinberg(self._outbred(source)))
        if self.compares_reads:
            steps += [site_tests.allele_balance, site_tests.read_bias]
        steps += [Bound(_REASONS[name], name, p) for name, p in self.least_p.items()]
        ploidy = source.samples.ploidy
        steps.append(site_tests.PopulationFrequencies(self.members, ploidy, self.inbreeding))
        return Selection(steps=steps)

    def fields(self) -> list[Field]:
        """For files, where a population's name becomes part of a key."""
        words = {name: re.sub(r"[^0-9A-Za-z_.]", "_", name) for name in self.members}
        spellings = list(words.values())
        if alike := [name for name, word in words.items() if spellings.count(word) > 1]:
            raise InputError(
                f"the populations {name_some(alike)} would have one name in a file, which keeps "
                "only unaccented letters, digits and dots; rename them"
            )
        fields = list(self.tests)
        for name, word in words.items():
            frequency = f"AF_{word}", f"AF in the population {word}", f"minor_frequency_{word}"
            samples = f"NS_{word}", f"NS in the population {word}", f"samples_with_data_{word}"
            fields.append(Field(f"frequency {name}", FREQUENCY, *frequency))
            fields.append(Field(f"samples {name}", NUMBER, *samples, type="Integer"))
        return fields
