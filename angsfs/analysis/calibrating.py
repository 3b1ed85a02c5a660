"""Measures a source's mask and errors, for `qc`, for `recalibrate`, and for ``qc="auto"``."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from angsfs._exceptions import NoSites, OptionError, note, warn
from angsfs._io.resources import Resources
from angsfs._messages import phrase
from angsfs.calibration.errors.measure import Errors
from angsfs.calibration.libraries import ReadScales, measure_libraries
from angsfs.calibration.mask import Mask, make_mask, masked_sites
from angsfs.calibration.sample_checks import clear_inbreeding, doubts_of, run_checks
from angsfs.calibration.sampling import atypical_stretches, spread_windows
from angsfs.genome.regions import Selection
from angsfs.quality.alarms import watched
from angsfs.quality.report import findings, verdicts
from angsfs.saf.recursion import Coefficients, SafModel
from angsfs.sources.calibration import Corrections
from angsfs.sources.mask.survey import Survey
from angsfs.sources.mask.surveyor import survey
from angsfs.sources.reads.alignment_source import AlignmentSource
from angsfs.sources.records.record_source import RecordSource
from angsfs.sources.source import Source
from angsfs.sources.tally import Tally
from angsfs.structure.checks import Checks

# Enough for each of a thousand libraries, or for one sample at 1x, in a few hundred megabytes.
_BASES_FOR_ERRORS, _MORE_BASES_PER_SAMPLE, _MOST_BASES = 1.5e8, 2.5e5, 5e8
_MOST_SITES_FOR_ERRORS = 2e7


@dataclass(frozen=True)
class Measured:
    """The first part, survey and mask are those of the contigs of the usual ploidy."""

    parts: list[Source]
    surveys: list[Survey]
    masks: list[Mask]
    errors: Errors | None
    checks: Checks | str  # or why there are none

    @property
    def read_counts(self) -> dict[str, int]:
        """Those that are used, and those that only the libraries' rules keep or drop."""
        tally = Tally(sum(own.tally.totals for own in self.surveys))
        reasons = "kept_as_unique", "kept_as_paired", "unmarked_duplicate"
        return {"used": tally.counts()["reads"]["used"]} | {n: tally.remarks()[n] for n in reasons}

    @property
    def corrections(self) -> Corrections:
        names, errors = self.parts[0].samples.names, self.errors.table if self.errors else None
        doubts = doubts_of(self.checks, names) if isinstance(self.checks, Checks) else []
        return Corrections(errors, masked_sites(self.masks), doubts=doubts)


def require_measurable(source: Source) -> None:
    if isinstance(source, RecordSource):
        if not source.file.has_positions:
            raise OptionError(f"{source.name}: has no positions, so nothing can be masked")
        return
    assert isinstance(source, AlignmentSource)
    if source.errors:
        raise OptionError("these reads already have a recalibration; give them without it")
    if source.read_filters["model"] != "independent":
        raise OptionError(phrase("errors are measured without a {model}, which they replace"))


def with_rules(source: Source, resources: Resources) -> tuple[Source, ReadScales]:
    """Returns the source as it is surveyed, and the scales of its reads."""
    if isinstance(source, AlignmentSource):
        return measure_libraries(source, resources)
    return source, ReadScales()


def measure(
    source: Source,
    resources: Resources,
    join: Callable[[Mapping[str, Source]], Mapping[str, Survey]] | None = None,
    left_out: Selection | None = None,
    options: Mapping[str, Any] | None = None,
    review: bool = True,
) -> Measured:
    """`join` gives the surveys of the parts, if shards have made them. The errors are not measured
    at the sites that are `left_out`, and record the `options`. Their `review` says what could
    not be measured."""
    source, scales = with_rules(source, resources)
    parts = source.by_ploidy()
    surveys = join(parts) if join else {n: survey(p, scales, resources) for n, p in parts.items()}
    if not (names := [name for name, own in surveys.items() if own.has_data]):
        reason = source.explain_no_data(next(iter(surveys.values())).tally)
        raise NoSites(f"{source.name}: no base to measure: " + reason)
    has_depths = not isinstance(source, RecordSource) or source.file.has_depths
    first, used = parts[names[0]], [surveys[name] for name in names]

    def mask_and_fit(spares_transitions: bool) -> tuple[list[Mask], Errors | None]:
        masks = [make_mask(own, scales, has_depths, spares_transitions) for own in used]
        if not any(mask.by_window[0].sum() >= 1 for mask in masks):
            warn(f"{source.name}: the mask would take every site that has data, so none is applied")
            masks = [mask.emptied(own) for mask, own in zip(masks, used, strict=True)]
        if not isinstance(first, AlignmentSource):
            return masks, None
        n_bases = min(_BASES_FOR_ERRORS + _MORE_BASES_PER_SAMPLE * len(first.samples), _MOST_BASES)
        sites = spread_windows(masks[0], n_bases, _MOST_SITES_FOR_ERRORS) - masks[0].sites
        sites = sites - left_out if left_out else sites
        return masks, Errors(first, sites, atypical_stretches(used[0]), resources, options or {})

    masks, errors = mask_and_fit(spares_transitions=False)
    # Such damage shows on one strand, and the error rates expect it, so the mask must leave it.
    if errors and any("single-stranded" in row["kind"] for row in errors.table.library_rows()):
        masks, errors = mask_and_fit(spares_transitions=True)
    checks = run_checks(first, masks[0], errors, resources)
    if errors and isinstance(checks, Checks) and (inbreeding := clear_inbreeding(checks)).any():
        errors.assume_inbreeding(inbreeding)
    if errors and review:
        errors.review()
    return Measured([parts[n] for n in names], used, masks, errors, checks)


def warn_if_mostly_masked(report: Mapping[str, Any]) -> None:
    if verdicts.is_mostly_masked(report):
        masked = report["mask"]["masked_sites"]
        warn(
            f"{report['mask']['masked_share']:.0%} of the sites with data are masked, most as "
            f"{max(masked, key=masked.__getitem__)}; check that the reads were aligned to their "
            "own species, and look at the plot of depth"
        )


def corrected(source: Source, resources: Resources) -> Source:
    """With the corrections that were pending, if any were."""
    if pending := source.pending:
        if pending.found is None:
            require_measurable(pending.source)
            measured = measure(pending.source, resources)
            pending.found = measured.corrections
            names = pending.source.samples.names
            report: dict[str, Any] = {"mask": findings.mask_findings(measured.masks, names)}
            if measured.errors:
                report["libraries"] = measured.errors.table.library_rows()
            report["reads"] = measured.read_counts
            for level, text in verdicts.of_corrections(report):
                warn(text) if level == "check" else note(f"qc: {text}")
            if measured.errors and not pending.source.has_reference:
                note(phrase("qc: reference bias is not measured without {reference}"))
            if measured.errors and isinstance(measured.checks, str):
                note(f"qc: no inbreeding is applied, since its checks {measured.checks}")
            warn_if_mostly_masked(report)
        source = source.corrected(pending.found)
    return source


def ready(source: Source, resources: Resources) -> Source:
    """As an analysis reads it: corrected, and watched for what is still wrong."""
    source = corrected(source, resources)
    return watched(source) if isinstance(source, AlignmentSource) else source


def measured_inbreeding(source: Source, model: SafModel) -> Coefficients:
    """Returns the coefficients of a corrected source, for a user who gave none."""
    if source.inbreeding is not None and model.algorithm != "score-limited":
        warn(phrase("qc found inbred samples, which this {algorithm} cannot allow for; give none"))
        return None
    return source.inbreeding
