"""Aligned reads as a source of genotype likelihoods."""

import functools
import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from angsfs._errors import InputError, OptionError, name_some, note, warn
from angsfs._io.files import StrPath
from angsfs._io.htslib import quiet_htslib
from angsfs._io.limits import require_few_samples
from angsfs._io.resources import Workers
from angsfs._messages import phrase
from angsfs.error_model.error_table import ErrorTable
from angsfs.genome.contigs import Contigs
from angsfs.genome.references import Opened, References
from angsfs.genome.regions import POSITION_BITS, POSITION_MASK, Rows, Selection
from angsfs.genome.shards import Weights, cut_evenly
from angsfs.samples.sample_set import SampleSet
from angsfs.sources import filters
from angsfs.sources.blocks import LikelihoodBlock, Reading, sites_per_block
from angsfs.sources.dataset import Request
from angsfs.sources.reads.alignment_file import AlignmentFile
from angsfs.sources.reads.cohort_contigs import Numbering, check_cram_reference, match_contigs
from angsfs.sources.reads.pile_reader import PileReader
from angsfs.sources.reads.read_groups import SampledFile, find_samples
from angsfs.sources.source import Source
from angsfs.sources.tally import Tally

_WORDS_WITH_CYCLES = 1  # ANGSFS_WORDS_CYCLE
_FILES_TO_WEIGH = 16

# Beside those that a filter explains.
_DROPPED_READS = {
    "unmapped": "are unmapped; align them first",
    "secondary": "are secondary alignments",
    "supplementary": "are supplementary alignments",
    "duplicate": "are marked as duplicates",
    "qc_failed": "are marked as failing quality control",
    "improper_pair": "are paired but not flagged as proper pairs; check how they were aligned",
    "no_sequence": "have no sequence or no CIGAR",
    "no_qualities": "have no base qualities, which genotype likelihoods need",
    "not_unique": "have several best alignments",
    "other_sample": "are of other samples; " + phrase("check {samples}"),
    "no_read_group": "have no read group that names a sample; " + phrase("give {sample_per_file}"),
}


def open_alignments(
    paths: Sequence[StrPath], references: References, read_filters: filters.Values, request: Request
) -> "AlignmentSource":
    """Reads the headers, and checks all that they can tell."""
    if not paths:
        raise InputError("no alignment files were given")
    if (read_filters["baq"] != "off" or read_filters["cap_mapq"]) and not references.reference:
        raise OptionError(phrase("BAQ and the cap on mapping quality need the reads' {reference}"))
    name = f"{paths[0]} and {len(paths) - 1:,} more" if len(paths) > 1 else str(paths[0])
    if read_filters["sample_per_file"]:
        require_few_samples(len(paths), name)
    with quiet_htslib():
        files = [AlignmentFile(path) for path in paths]
    _check_files(files, references)
    names, sampled = find_samples(files, read_filters["sample_per_file"])
    first, choice = files[0], request.scope.choice
    source = request.of_samples(
        AlignmentSource(
            name=name,
            samples=SampleSet(names, (2,) * len(names), _own_files(len(names), sampled)),
            scope=request.scope,
            references=references,
            contigs=first.contigs,
            alleles="anchored" if references.absolute else "unknown",
            polarised=references.ancestral is not None,
            has_reference=references.reference is not None,
            has_base_counts=True,
            own_options={**references.options, **read_filters, "recalibration": None},
            sampled_files=sampled,
            contigs_origin=str(first.path),
            read_filters=read_filters,
        )
    )
    require_few_samples(len(source.samples), name)
    _note_samples(source, len(paths))
    choice.check(first.contigs.names, first.contigs.lengths, str(first.path))
    kept = [own.file for own in source.sampled_files]
    numbering = match_contigs(kept, first, source.chosen.contigs, not choice.is_narrow)
    return replace(source, numbering=numbering) if numbering else source


def _check_files(files: Sequence[AlignmentFile], references: References) -> None:
    seen: dict[str, StrPath] = {}
    for file in files:
        real = os.path.realpath(file.path)
        if real in seen:
            again = "" if seen[real] == file.path else f" (also as {seen[real]})"
            raise InputError(f"{file.path}: given twice{again}; list each file once")
        seen[real] = file.path
        if file.format == "CRAM" and references.reference is None:
            raise InputError(
                f"{file.path}: a CRAM file needs the FASTA that it was made with; "
                + phrase("give it as {reference} (it is never downloaded)")
            )


def _own_files(n_samples: int, files: Sequence[SampledFile]) -> tuple[tuple[str, ...], ...]:
    """For each sample, the files that have no other."""
    by_sample: list[list[str]] = [[] for _ in range(n_samples)]
    for sampled in files:
        if len(sampled.samples) == 1:
            by_sample[sampled.samples[0]].append(os.fspath(sampled.file.path))
    return tuple(map(tuple, by_sample))


def _note_samples(source: "AlignmentSource", n_paths: int) -> None:
    """Where samples and files are not one to one, which the user may not expect."""
    n_files = Counter(sample for file in source.sampled_files for sample in file.samples)
    joined = [source.samples.names[sample] for sample, n in n_files.items() if n > 1]
    if joined or len(source.samples) != n_paths:
        remark = f"; several files have the SM tag {name_some(joined)}" if joined else ""
        note(f"{len(source.samples):,} samples from {n_paths:,} files{remark}")


@dataclass(frozen=True, kw_only=True, eq=False)
class AlignmentSource(Source):
    contigs: Contigs
    contigs_origin: str  # the file whose header numbers them
    sampled_files: Sequence[SampledFile]
    numbering: Numbering = field(default_factory=dict)  # for files that order them otherwise
    read_filters: filters.Values
    with_cycles: bool = False  # its piles tell where in its read each base was
    errors: ErrorTable | None = None
    in_errors: Mapping[str, int] = field(default_factory=dict)  # each sample's number there

    @functools.cached_property
    def chosen(self) -> Selection:
        """Its sites, with those of other shards."""
        return self.scope.choice.select(self.contigs.names, self.contigs.lengths)

    @property
    def n_sites(self) -> int:
        return self.chosen.between(*self.scope.key_range).n_sites

    def recalibrated(self, errors: ErrorTable) -> Self:
        names = self.samples.names
        labels = [self.samples.label(sample) for sample in range(len(names))]
        numbers = errors.match(names, labels, self.read_filters["min_baseq"])
        return replace(
            self,
            with_cycles=True,
            errors=errors,
            in_errors=dict(zip(names, numbers, strict=True)),
            own_options={**self.own_options, "recalibration": errors.identity()},
        )

    def for_counting_errors(self) -> Self:
        """Its piles have cycles but no likelihoods, and its anchors are the reference."""
        return replace(self, references=self.references.reference_alone(), with_cycles=True)

    def files(self) -> list[str]:
        return [*(sampled.file.absolute for sampled in self.sampled_files), *super().files()]

    def skip_all_but(self, samples: Sequence[int]) -> tuple[Self, Sequence[int]]:
        numbers = {sample: number for number, sample in enumerate(samples)}
        files = [kept for file in self.sampled_files if (kept := file.of_samples(numbers))]
        return replace(self, samples=self.samples.picked(samples), sampled_files=files), samples

    def divisible(self, needs_indexes: bool = False) -> Self:
        files = [sampled.file for sampled in self.sampled_files] if needs_indexes else []
        if bare := [str(file.path) for file in files if not file.find_index()]:
            raise InputError(
                f"{name_some(bare)}: a cluster needs every file's index; run `samtools index`"
            )
        return self

    def cuts(self, n_parts: int) -> list[int]:
        some = self.sampled_files[:: len(self.sampled_files) // _FILES_TO_WEIGH + 1]
        with Workers(None) as workers, References().opened(workers) as opened:

            def weigh(rows: Rows) -> Weights:
                def of_file(number: int) -> Weights:
                    file = some[number].file.indexed(f"{opened.scratch}/{number}", workers.control)
                    return file.weigh(rows, self.numbering.get(file.contigs))

                return sum(workers.map(of_file, range(len(some))), np.zeros(len(rows)))

            return cut_evenly(self.chosen.between(*self.scope.key_range), weigh, n_parts)

    @contextmanager
    def blocks(
        self, reading: Reading, workers: Workers, memory: int
    ) -> Iterator[Iterator[LikelihoodBlock]]:
        selection = self.chosen.between(*self.scope.key_range)
        settings: dict[str, Any] = filters.kernel_settings(self.read_filters)
        if self.with_cycles:
            settings["words"] = _WORDS_WITH_CYCLES
        with self.references.opened(workers) as opened:
            self._check_fastas(selection, opened)
            reader = PileReader(
                self.sampled_files,
                self.contigs,
                self.numbering,
                settings,
                opened.reference,
                workers,
                memory,
                reading.tally,
            )
            reader.prepare(opened.scratch)
            if opened.fastas:
                reading.options["anchor_fingerprint"] = opened.fastas[0].fingerprint()
            yield self._blocks(reader, reader.cut(selection), opened)

    def _check_fastas(self, selection: Selection, opened: Opened) -> None:
        names, lengths = self.contigs.names, self.contigs.lengths
        wanted = [(names[contig], lengths[contig]) for contig in selection.contigs.tolist()]
        if opened.reference:
            files = [sampled.file for sampled in self.sampled_files]
            check_cram_reference(files, opened.reference, [name for name, _ in wanted])
        remedy = phrase(
            "use a FASTA with the contig names of the reads", "choose contigs with {regions}"
        )
        for fasta in opened.fastas:
            fasta.require_contigs(wanted, self.contigs_origin, remedy, names)

    def _blocks(self, reader: PileReader, rows: Rows, opened: Opened) -> Iterator[LikelihoodBlock]:
        earlier = self.chosen.between(0, self.scope.key_range[0]).ends[-1:]
        if len(rows) and len(earlier) and earlier[0] >> POSITION_BITS == rows[0, 0]:
            rows[0, 3] = earlier[0] & POSITION_MASK  # the part before this one counted those reads
        anchor = opened.ancestral or opened.reference
        reference = opened.reference if opened.ancestral else None
        terms = []
        if self.errors:
            terms = [self.errors.model.terms(self.in_errors[name]) for name in self.samples.names]
        for region, piles, checkpoint in reader.read(rows):
            if terms:
                piles.recalibrate(terms)
            if anchor:
                anchors = anchor.base_codes(region, self.contigs.names)
            else:
                anchors = np.zeros(region.n_sites, np.uint8)
            references = reference.base_codes(region, self.contigs.names) if reference else None
            yield from LikelihoodBlock(
                piles, self.contigs, region, anchors, 0, region.n_sites, references, checkpoint
            ).pieces(sites_per_block(len(self.samples)))
            del piles  # before the next region is read

    def review(self, tally: Tally) -> None:
        super().review(tally)
        if n_reads := tally.counts()["reads"]["no_read_group"]:
            warn(
                f"{self.name}: {n_reads:,} reads in files of several samples have no read group "
                "that names one, and are dropped"
            )

    def explain_no_data(self, tally: Tally) -> str:
        counts = tally.counts()
        if n_unknown := counts["sites"]["unknown_allele"]:
            return (
                f"{self.references.ancestral or self.references.reference} has no A, C, G or T "
                f"at any of the {n_unknown:,} sites with reads; check that FASTA"
            )
        unit = "bases" if any(counts["bases"].values()) else "reads"
        # The kernel drops qualities under 2 whatever the filter is.
        limits = {**self.read_filters, "min_baseq": max(self.read_filters["min_baseq"], 2)}
        reasons = filters.explanations(unit, limits) | (_DROPPED_READS if unit == "reads" else {})
        of_unit = counts[unit]
        if of_unit[reason := max(reasons, key=of_unit.__getitem__)]:
            return f"{of_unit[reason]:,} of {sum(of_unit.values()):,} {unit} " + reasons[reason]
        if unit == "bases":
            return "every base is N, or contradicts its mate"
        if not self.scope.choice.is_everything:
            remedy = phrase("check {regions} and the other choices of sites")
            return f"no read covers {self.scope.choice}; " + remedy
        return "there are no aligned reads"
