"""Aligned reads as a source of genotype likelihoods."""

import functools
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from angsfs._exceptions import InputError, OptionError, name_some, note, warn
from angsfs._io.files import StrPath
from angsfs._io.htslib import quiet_htslib
from angsfs._io.limits import require_few_samples
from angsfs._io.resources import Workers
from angsfs._kernels import native
from angsfs._messages import phrase
from angsfs.error_model.error_table import ErrorTable
from angsfs.genome.contigs import Contigs
from angsfs.genome.references import Opened, References
from angsfs.genome.regions import POSITION_BITS, POSITION_MASK, Rows, Selection
from angsfs.genome.shards import Weights, cut_evenly
from angsfs.genome.site_choice import SiteChoice
from angsfs.samples.sample_set import SampleSet
from angsfs.sources import filters
from angsfs.sources.blocks import LikelihoodBlock, Reading, sites_per_block
from angsfs.sources.calibration import Corrections
from angsfs.sources.dataset import Request
from angsfs.sources.reads.alignment_file import AlignmentFile
from angsfs.sources.reads.cohort_contigs import Numbering, check_cram_reference, match_contigs
from angsfs.sources.reads.pile_reader import PileReader
from angsfs.sources.reads.read_groups import SampledFile, find_samples, split_by_library
from angsfs.sources.reads.same_reads import check_distinct_reads
from angsfs.sources.source import Source
from angsfs.sources.tally import Tally

_FILES_TO_WEIGH = 16
_MOST_LOW = 2  # bases of low quality for each that is used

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
    paths: Sequence[StrPath],
    references: References,
    read_filters: filters.Values,
    request: Request,
    headers_may_differ: bool = False,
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
            lists_only_snps=None if choice.options["regions_file"] else False,
            own_options={**references.options, **read_filters, "recalibration": None},
            sampled_files=sampled,
            table_names=_table_names(names),
            contigs_origin=str(first.path),
            read_filters=read_filters,
        )
    )
    require_few_samples(len(source.samples), name)
    _note_samples(source, len(paths))
    choice.check(first.contigs.names, first.contigs.lengths, str(first.path))
    kept = [own.file for own in source.sampled_files]
    check_distinct_reads(source.sampled_files)
    for file in files:
        del file.leading_reads  # which would be sent to every worker of a cluster
    numbering, unshared = match_contigs(
        kept, first, source.chosen.contigs, not choice.is_narrow, headers_may_differ
    )
    if unshared:
        shared = SiteChoice().on_contigs(unshared, False)
        source = replace(source, shared=shared.select(first.contigs.names, first.contigs.lengths))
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
        if len(set(sampled.samples)) == 1:
            by_sample[sampled.samples[0]].append(os.fspath(sampled.file.path))
    return tuple(map(tuple, by_sample))


def _table_names(names: Sequence[str]) -> tuple[str, ...]:
    """Numbers the samples that share a name, as files with a default SM tag do."""
    counts = Counter(names)
    return tuple(f"{name} #{n}" if counts[name] > 1 else name for n, name in enumerate(names, 1))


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
    table_names: tuple[str, ...]  # by which a table of errors knows the samples
    numbering: Numbering = field(default_factory=dict)  # for files that order them otherwise
    shared: Selection | None = None  # the contigs that all files have, if some lack any
    read_filters: filters.Values
    errors: ErrorTable | None = None
    words: int | None = None  # what its piles keep of a base, unless the filters say
    notes: int = 0
    rules: Sequence[NDArray[np.void]] = ()  # for each sample those of its libraries, if measured
    may_keep_unique: bool = False  # whether the rules may overrule the least MAPQ
    lists_shapes: bool = False
    only: Selection | None = None  # of the chosen sites

    @functools.cached_property
    def chosen(self) -> Selection:
        """Its sites, with those of other shards."""
        chosen = self.scope.choice.select(self.contigs.names, self.contigs.lengths)
        for sites in (self.shared, self.only):
            chosen = chosen if sites is None else chosen & sites
        return chosen

    @functools.cached_property
    def _by_library(self) -> tuple[list[SampledFile], list[list[str]]]:
        return split_by_library(self.sampled_files, len(self.samples))

    @property
    def libraries(self) -> list[list[str]]:
        """The names of each sample's."""
        return self._by_library[1]

    @property
    def n_sites(self) -> int:
        return self.chosen.between(*self.scope.key_range).n_sites

    @property
    def library_of_piles(self) -> NDArray[np.int64]:
        """Numbers the library of each pile that is read, counting through the samples in turn."""
        firsts = np.cumsum([0, *map(len, self.libraries)])
        files = self._by_library[0]
        return np.concatenate([firsts[list(file.samples)] + file.libraries for file in files])

    @property
    def is_calibrated(self) -> bool:
        return bool(self.rules and self.errors)

    @property
    def inbreeding(self) -> NDArray[np.float64] | None:
        values = np.array([self.errors.inbreeding(n) for n in self.table_names if self.errors])
        return values if values.any() else None

    def ts_tv(self, given: float) -> float:
        """The measured ratio takes the place of the default."""
        return self.errors.ts_tv if self.errors and self.errors.ts_tv and given == 0.5 else given

    def with_rules(self, rules: Sequence[NDArray[np.void]]) -> Self:
        """Judges the reads by these rules, as far as the user's own filters allow."""
        rules = [own.copy() for own in rules]
        for own in rules:
            own["keeps_unique"] &= self.may_keep_unique
            own["drops_duplicates"] &= "duplicate" not in self.read_filters["keep_reads"]
        keeps_unique = any(own["keeps_unique"].any() for own in rules)
        options = {**self.own_options, **({"keeps_unique": True} if keeps_unique else {})}
        return replace(self, rules=rules, words=native.WORDS_PLACE, own_options=options)

    def recalibrated(self, errors: ErrorTable) -> Self:
        names = self.table_names
        labels = {name: self.samples.label(sample) for sample, name in enumerate(names)}
        errors.require(dict(zip(names, self.libraries, strict=True)), labels, self.read_filters)
        if errors.has_bias and not self.has_reference:
            note(phrase("reference bias was measured, but is not corrected without {reference}"))
        options = {**self.own_options, "recalibration": errors.identity()}
        source = replace(self, errors=errors, words=errors.words, own_options=options)
        rules = [own for own in map(errors.rules, names, self.libraries) if own is not None]
        return source.with_rules(rules) if rules else source

    def corrected(self, corrections: Corrections) -> Self:
        if not corrections.errors:
            raise InputError(
                f"{corrections.folder or 'qc'}: has no error rates, as when it is of a file of "
                "likelihoods; " + phrase("run {qc.run} on these reads", "give its mask as {mask}")
            )
        made_on = corrections.errors.options
        of_sites = ("regions", "regions_file_fingerprint")
        is_elsewhere = any(made_on.get(n) and made_on[n] != self.options.get(n) for n in of_sites)
        if is_elsewhere:
            place = name_some([*made_on["regions"], *filter(None, [made_on["regions_file"]])])
            warn(f"{corrections.mask_name}: is only of {place}, so no site beyond that is masked")
        return super().corrected(corrections).recalibrated(corrections.errors)

    def for_survey(self) -> Self:
        """The mask does not depend on BAQ, which would only make it slow."""
        plain = {**self.read_filters, "baq": "off"}
        return replace(super().for_survey(), read_filters=plain)

    def with_notes(self, kind: int) -> Self:
        return replace(self, notes=kind)

    def within(self, sites: Selection) -> Self:
        """Only these of its sites, with no mention in its options."""
        return replace(self, only=sites, scope=replace(self.scope, filters={}))

    def with_reference_as_anchor(self) -> Self:
        """Returns it with the bases of the reference, if it has one, in place of the ancestral."""
        references = self.references.reference_alone() if self.has_reference else self.references
        return replace(self, references=references)

    def files(self) -> list[str]:
        return [*(sampled.file.absolute for sampled in self.sampled_files), *super().files()]

    def skip_all_but(self, samples: Sequence[int]) -> tuple[Self, Sequence[int]]:
        numbers = {sample: number for number, sample in enumerate(samples)}
        files = [kept for file in self.sampled_files if (kept := file.of_samples(numbers))]
        return replace(
            self,
            samples=self.samples.picked(samples),
            sampled_files=files,
            table_names=tuple(self.table_names[sample] for sample in samples),
            rules=[self.rules[sample] for sample in samples if self.rules],
        ), samples

    def divisible(self, needs_indexes: bool = False) -> Self:
        files = [sampled.file for sampled in self.sampled_files] if needs_indexes else []
        if bare := [str(file.path) for file in files if not file.find_index()]:
            raise InputError(
                f"{name_some(bare)}: a cluster needs every file's index; run `samtools index`"
            )
        return self

    def cuts(self, n_parts: int) -> list[int]:
        return cut_evenly(self.chosen.between(*self.scope.key_range), self.weigh, n_parts)

    def weigh(self, rows: Rows) -> Weights:
        """Estimates the bytes that all files have in each row, from the indexes of some."""
        some = self.sampled_files[:: len(self.sampled_files) // _FILES_TO_WEIGH + 1]
        with Workers(None) as workers, References().opened(workers) as opened:

            def of_file(number: int) -> Weights:
                file = some[number].file.indexed(f"{opened.scratch}/{number}", workers.control)
                return file.weigh(rows, self.numbering.get(file.contigs))

            total = sum(workers.map(of_file, range(len(some))), np.zeros(len(rows)))
        return total * (len(self.sampled_files) / len(some))

    @contextmanager
    def blocks(
        self, reading: Reading, workers: Workers, memory: int
    ) -> Iterator[Iterator[LikelihoodBlock]]:
        selection = self.chosen.between(*self.scope.key_range)
        settings = filters.kernel_settings(self.read_filters) | {"notes": self.notes}
        if self.words is not None:
            settings["words"] = self.words
        with self.references.opened(workers) as opened:
            self._check_fastas(selection, opened)
            reader = PileReader(
                self._by_library[0] if self.words == native.WORDS_PLACE else self.sampled_files,
                self.contigs,
                self.numbering,
                settings,
                opened.reference,
                workers,
                memory,
                reading.tally,
                self.is_surveyed,
                np.concatenate(self.rules)[self.library_of_piles] if self.rules else None,
                self.lists_shapes,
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
            terms = list(map(self.errors.terms, self.table_names, self.libraries))
        for region, piles, checkpoint in reader.read(rows):
            if anchor:
                anchors = anchor.base_codes(region, self.contigs.names)
            else:
                anchors = np.zeros(region.n_sites, np.uint8)
            references = reference.base_codes(region, self.contigs.names) if reference else None
            if terms:
                known = references if reference else anchors if opened.reference else None
                piles.recalibrate(terms, known)
            tracks = piles.take_tracks() if self.is_surveyed else None
            yield from LikelihoodBlock(
                piles,
                self.contigs,
                region,
                anchors,
                0,
                region.n_sites,
                references,
                checkpoint,
                tracks,
            ).pieces(sites_per_block(len(self.samples)))
            del piles  # before the next region is read

    def review(self, tally: Tally) -> None:
        super().review(tally)
        total = tally.of_samples()
        reads, bases, remarks = total.counts()["reads"], total.counts()["bases"], total.remarks()
        if self.read_filters["baq"] != "off" and bases["low_baseq"] > _MOST_LOW * bases["used"]:
            warn(
                f"{self.name}: after BAQ only {bases['used']:,} of {sum(bases.values()):,} bases "
                f"are used; check that the reads were aligned to {self.references.reference}"
            )
        if n_reads := remarks["too_long_for_baq"]:
            warn(
                f"{self.name}: {n_reads:,} reads have over 1,000 bases, so BAQ leaves them as they "
                "are; on such reads it invents variants"
            )
        if (n_reads := remarks["capped"]) > reads["used"]:
            warn(
                f"{self.name}: {n_reads:,} reads, more than are used, have too many mismatches for "
                + phrase("{cap_mapq}, as long or divergent ones do; leave it out")
                + f", or check that they were aligned to {self.references.reference}"
            )
        if n_reads := reads["no_read_group"]:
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
