"""From reads or likelihoods to their error rates, their mask, and a report on both."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from angsfs._exceptions import OptionError, note
from angsfs._io.files import StrPath, require_writable
from angsfs._io.resources import DEFAULT_MEMORY, Resources
from angsfs._messages import phrase
from angsfs._version import __version__
from angsfs.analysis.measuring import (
    Measured,
    measure,
    require_measurable,
    warn_if_mostly_masked,
    with_rules,
)
from angsfs.analysis.report import REPORT_VERSION, Report, reporting
from angsfs.calibration.errors.measure import require_distinct_names
from angsfs.calibration.sample_checks import pair_rows, to_drop
from angsfs.calibration.sampling import spread_windows
from angsfs.quality import shards
from angsfs.quality.report import findings, sample_files
from angsfs.quality.report.verdicts import verdicts
from angsfs.quality.result import Qc
from angsfs.quality.spectra import sample_spectra
from angsfs.samples.populations import Populations, assign_batches, assign_samples
from angsfs.sources.corrections import MASK_FILE, REPORT_FILE
from angsfs.sources.dataset import Dataset, source_of
from angsfs.sources.mask.surveyor import survey
from angsfs.sources.provenance import Provenance
from angsfs.sources.reads.alignment_source import AlignmentSource
from angsfs.sources.source import Source
from angsfs.sources.tally import Tally, note_counts
from angsfs.structure.checks import Checks

if TYPE_CHECKING:
    from distributed import Client

Groups = Mapping[str, Sequence[int]]

_BASES_FOR_SPECTRA, _MOST_SITES_FOR_SPECTRA = 4e7, 1e6
_MOST_POPULATIONS = 12  # that get a spectrum
_EVERYONE = "all samples"


def qc(
    data: Dataset,
    *,
    populations: Populations | None = None,
    batches: Populations | None = None,
    output: StrPath | None = None,
    threads: int | None = None,
    memory: int | str = DEFAULT_MEMORY,
    client: "Client | None" = None,
    progress: bool = False,
) -> Qc | None:
    """Measures each library's errors and damage, finds the sites to leave out, and checks the
    samples for relatives, contamination and inbreeding.

    It reads all the data once, and a spread sample of it again. The result does not depend on
    threads, memory or shards.

    Args:
        data: `Alignments` with the filters on reads that will be used later. Reference bias needs
            their `reference`. A `LikelihoodFile` gives no errors and no contamination.
        populations: For the report to compare, as `compute_safs` takes them.
        batches: The same, of sequencing runs. Default: the groups of libraries that are alike.
        output: A folder for the files. For a `Dataset.shard` it gets only that shard's survey, and
            None is returned. A call on the whole data then joins the surveys that it finds there.
        threads: This and the rest are as for `compute_saf`.
    """
    with reporting("qc", locals()) as run:
        if not isinstance(data, Dataset):
            raise TypeError(f"expected Alignments or a LikelihoodFile, not {type(data).__name__}")
        source, resources = source_of(data), Resources.of(threads, memory, progress, client)
        if source.scope.filters or source.pending:
            raise OptionError(
                phrase("qc chooses the sites itself, so it takes no filters on sites, and no {qc}")
            )
        require_measurable(source)
        if isinstance(source, AlignmentSource):
            require_distinct_names(source)
        members = {} if populations is None else assign_samples(populations, source.samples)
        runs = None if batches is None else assign_batches(batches, source.samples)
        folder = None if output is None else Path(output)
        if folder:
            folder.mkdir(parents=True, exist_ok=True)
            require_writable(folder / REPORT_FILE)
        if shard := source.scope.shard:
            _survey_shard(source, shard, folder, resources)
            return None
        waiting = shards.waiting_shards(folder) if folder else []
        if waiting:
            note(f"joining the surveys of {len(waiting):,} shards")
        join = functools.partial(shards.join_shards, waiting) if waiting else None
        measured = measure(source, resources, join)
        report = _report(source, measured, members, runs, resources)
        warn_if_mostly_masked(report)
    report["warnings"] = run["warnings"]
    report = findings.rounded(report)
    report["verdicts"] = verdicts(report)
    for verdict in report["verdicts"]:
        if verdict["text"] not in report["warnings"]:
            note(f"{verdict['level'].replace('_', ' ')}: {verdict['text']}")
    contigs, corrections = findings.contig_rows(measured.masks), measured.corrections
    tables = {
        "samples.tsv": findings.table_text(report["samples"], findings.SAMPLE_COLUMNS),
        "contigs.tsv": findings.table_text(contigs, list(contigs[0])),
        MASK_FILE: b"".join(corrections.mask.bed_text()) if corrections.mask else b"",
    }
    tables |= sample_files.for_other_commands(report, measured.parts[0].samples.ploidy)
    if isinstance(measured.checks, Checks):
        tables[sample_files.PAIRS_FILE] = sample_files.pairs_text(measured.checks, data.samples)
    result = Qc(corrections, report, tables)
    if folder:
        result.write(folder)
        for path in waiting:
            path.unlink()
    return result


def _survey_shard(
    source: Source, shard: Mapping[str, Any], folder: Path | None, resources: Resources
) -> None:
    if folder is None:
        raise OptionError(phrase("the survey of a shard waits in a folder; give {output}"))
    source, scales = with_rules(source, resources)
    parts, path = source.by_ploidy(), shards.shard_path(folder, shard["number"], shard["of"])
    shards.write_shard(
        path, parts, {name: survey(own, scales, resources) for name, own in parts.items()}
    )
    note(f"wrote {path}; " + phrase("once all are there, run the same without {Dataset.shard}"))


def _report(
    source: Source,
    measured: Measured,
    populations: Groups,
    batches: Groups | None,
    resources: Resources,
) -> Report:
    """With nothing that depends on how the work was divided."""
    tally = Tally(sum(own.tally.totals for own in measured.surveys))
    counts = Provenance.of(source.options, tally).counts
    del counts["sites"]
    note_counts(counts)
    checks = measured.checks if isinstance(measured.checks, Checks) else None
    samples = findings.sample_rows(
        source, measured.surveys[0], measured.masks[0], measured.errors, checks
    )
    pairs = pair_rows(checks, source.samples.names) if checks else []
    report: Report = {
        "report_version": REPORT_VERSION,
        "command": "qc",
        "versions": {"angsfs": __version__},
        "input": source.name,
        "options": source.options,
        "polarised": source.polarised,
        "counts": counts,
        "mask": findings.mask_findings(measured.masks, source.samples.names),
        "reads": measured.read_counts,
        "samples": samples,
        "related_pairs": pairs,
        "doubts": [doubt._asdict() for doubt in measured.corrections.doubts],
        "suggested_to_drop": to_drop(samples, pairs),
        "not_measured": _not_measured(measured),
    }
    if checks:
        report["pca"] = {"snps": checks.n_snps, "variance_shares": checks.variance_shares.tolist()}
    if measured.errors:
        table = measured.errors.table
        report["libraries"] = table.library_rows()
        report |= _diversity(measured, populations, resources)
        if batches is None:
            alike = [table.libraries[table.libraries_of(name)[0]].group for name in table.samples]
            batches = {
                f"group {group}": [at for at, own in enumerate(alike) if own == group]
                for group in sorted(set(alike))
            }
    report["populations"] = findings.group_rows(samples, populations)
    report["batches"] = findings.group_rows(samples, batches or {})
    return report


def _not_measured(measured: Measured) -> list[str]:
    lacks = []
    if isinstance(measured.checks, str):
        lacks.append(f"Relatives, inbreeding, contamination and the PCA {measured.checks}.")
    elif measured.checks.is_linked:
        lacks.append(
            "The SNPs lie on a few long haplotypes, which strangers share too. So of relatives "
            "only duplicates are named, and under 1x even those may be strangers. Inbreeding and "
            "contamination are rough; give more of the genome."
        )
    if measured.errors:
        if not measured.parts[0].has_reference:
            lacks.append("Reference bias needs the FASTA that the reads were aligned to.")
        return lacks
    lacks.append("Errors, damage, contamination, ambiguous mapping and the spectra need the reads.")
    if not measured.masks[0].limits:
        lacks.append(
            "Unusual depth and sex-linked contigs need each sample's depth: DP or AD in a VCF."
        )
    return lacks


def _diversity(measured: Measured, populations: Groups, resources: Resources) -> Report:
    source, mask = measured.parts[0], measured.masks[0]
    assert measured.errors
    assert isinstance(source, AlignmentSource)
    table, as_reported, as_fitted = measured.errors.table, *measured.errors.snapshots
    if sum(source.samples.ploidy) < 2:
        return {}
    windows = spread_windows(mask, _BASES_FOR_SPECTRA, _MOST_SITES_FOR_SPECTRA)
    groups = {
        _EVERYONE: range(len(source.samples)),
        **dict(list(populations.items())[:_MOST_POPULATIONS]),
    }
    before, unmasked = sample_spectra(
        replace(source, rules=(), words=None).within(windows), groups, resources
    )
    after, _ = sample_spectra(
        source.within(windows - mask.sites).recalibrated(table), groups, resources
    )
    by_depth = {"before": unmasked.by_depth()} if unmasked else {}
    return {
        "spectra": [
            {"name": name, "before": before[name], "after": after[name]}
            for name in after
            if name in before
        ],
        "diversity_by_depth": by_depth | {"after": as_fitted.by_depth()},
        "transitions": {
            "before": as_reported.transitions_by_count(),
            "after": as_fitted.transitions_by_count(),
        },
    }
