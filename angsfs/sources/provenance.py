"""How a result came about, as its file and its report record it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from angsfs.sources.filters import unused_counts
from angsfs.sources.tally import Counts, Tally

_PATHS = ("ancestral", "reference", "regions_file", "mask", "qc_mask")
# Counts that are listed only where they are not 0.
_SELDOM = (("bases", "beyond_contig"), ("bases", "misaligned"), ("sites", "masked"))


@dataclass(frozen=True)
class Provenance:
    options: dict[str, Any] = field(default_factory=dict)
    counts: Counts = field(default_factory=dict)
    shard: dict[str, Any] | None = None  # as docs/formats.md describes it

    @classmethod
    def of(
        cls, options: Mapping[str, Any], tally: Tally, shard: dict[str, Any] | None = None
    ) -> Self:
        """Without the units that this kind of input does not have."""
        unused = unused_counts(options)
        unused |= {(unit, why) for unit, why in _SELDOM if not tally.counts()[unit][why]}
        counts = {
            unit: {why: n for why, n in of_unit.items() if (unit, why) not in unused}
            for unit, of_unit in tally.counts().items()
            if unit == "sites" or any(of_unit.values())
        }
        return cls(dict(options), counts, shard)

    def comparable_options(self) -> dict[str, Any]:
        """Without paths, since each job may reach a file by another; fingerprints stand in."""
        options = {n: bool(value) if n in _PATHS else value for n, value in self.options.items()}
        options.pop("qc_mask_share", None)  # which follows from the mask and the choice of sites
        if table := self.options.get("recalibration"):
            options["recalibration"] = table["sha256"]
        return options

    def corrections(self) -> tuple[object, frozenset[str]]:
        """Its error rates and its masks, to compare with another's."""
        masks = (self.options.get(f"{role}_fingerprint") for role in ("mask", "qc_mask"))
        return self.comparable_options().get("recalibration"), frozenset(filter(None, masks))

    @property
    def is_of_an_array(self) -> bool:
        return self.counts.keys() == {"sites"}

    @property
    def shard_text(self) -> str | None:
        return f"{self.shard['number']}/{self.shard['of']}" if self.shard else None
