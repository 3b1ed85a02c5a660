"""Aligned reads as a source of genotype likelihoods."""

import os
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from angsfs._errors import InputError, OptionError, name_some, warn
from angsfs._io.files import StrPath
from angsfs._io.htslib import quiet_htslib
from angsfs._io.limits import require_few_samples
from angsfs._io.resources import Workers
from angsfs.genome.references import Opened, References
from angsfs.genome.regions import POSITION_BITS, POSITION_MASK, Rows
from angsfs.genome.shards import Weights, cut_evenly
from angsfs.sources.dataset import Request, keep_samples
from angsfs.sources.reads.alignment_file import AlignmentFile, Contigs
from angsfs.sources.reads.cohort_contigs import check_cram_reference, match_contigs
from angsfs.sources.reads.pile_reader import PileReader
from angsfs.sources.reads.read_groups import find_samples
from angsfs.sources.source import LikelihoodBlock, Source, sites_per_block
from angsfs.sources.tally import Tally

if TYPE_CHECKING:
    from angsfs.error_model.table import Recalibration

KEPT_FLAGS = {
    "improper-pair": 0x2,
    "secondary": 0x100,
    "supplementary": 0x800,
    "duplicate": 0x400,
    "qc-failed": 0x200,
}
MODELS = {"independent": 0, "samtools": 2}  # their kinds of word, in csrc/alignments.h
_WORDS_WITH_CYCLES = 1
_FILES_TO_WEIGH = 16

_READ_REMEDIES = {
    "unmapped": "are unmapped; align them first",
    "secondary": "are secondary alignments",
    "supplementary": "are supplementary alignments",
    "duplicate": "are marked as duplicates",
    "qc_failed": "are marked as failing quality control",
    "improper_pair": "are paired but not flagged as proper pairs; check how they were aligned",
    "low_mapq": "have a mapping quality under {min_mapq}; lower --min-mapq",
    "no_sequence": "have no sequence or no CIGAR",
    "no_qualities": "have no base qualities, which genotype likelihoods need",
    "not_unique": "have several best alignments",
    "other_sample": "are of other samples; check --samples",
    "no_read_group": "have no read group that names a sample; give --sample-per-file",
}


@dataclass(frozen=True)
class ReadOptions:
    """The arguments of `Alignments`."""

    min_mapq: int
    min_baseq: int
    overlaps: str
    keep_reads: Sequence[str]
    trim: Sequence[int]
    baq: str
    cap_mapq: int
    model: str
    sample_per_file: bool
    unique_only: bool = False

    def for_kernel(self) -> dict[str, int]:
        return {
            "min_mapq": self.min_mapq,
            "min_baseq": self.min_baseq,
            "kept_flags": sum(KEPT_FLAGS[kind] for kind in self.keep_reads),
            "unique_only": self.unique_only,
            "overlaps_twice": self.overlaps == "twice",
            "trim5": self.trim[0],
            "trim3": self.trim[1],
            "baq": ("off", "on", "extended").index(self.baq),
            "mapq_cap": self.cap_mapq,
            "words": MODELS[self.model],
        }


class AlignmentSource(Source):
    has_base_counts = True

    def __init__(
        self, paths: list[StrPath], references: References, reads: ReadOptions, request: Request
    ) -> None:
        if not paths:
            raise InputError("no alignment files were given")
        self._references, self._filters = references, reads.for_kernel()
        if (reads.baq != "off" or reads.cap_mapq) and not references.reference:
            raise OptionError("BAQ and the cap on mapping quality need the reads' --reference")
        self.name = str(paths[0]) + f" and {len(paths) - 1:,} more" * (len(paths) > 1)
        require_few_samples(len(paths) * reads.sample_per_file, self.name)
        with quiet_htslib():
            files = [AlignmentFile(path) for path in paths]
        self._check_files(files)
        self._first = first = files[0]  # its header numbers the contigs
        self.contigs, self.contig_lengths = first.contigs.names, first.contigs.lengths
        self.alleles = "anchored" if references.absolute else "unknown"
        self.polarised = references.ancestral is not None
        self.has_reference = references.reference is not None
        self.options = references.options | asdict(reads) | {"recalibration": None}

        self.samples, self._files = find_samples(files, reads.sample_per_file)
        by_sample: list[list[str]] = [[] for _ in self.samples]
        for sampled in self._files:
            for sample in sampled.samples:
                by_sample[sample] += [os.fspath(sampled.file.path)] * (len(sampled.samples) == 1)
        self.sample_files, self.ploidy = tuple(map(tuple, by_sample)), (2,) * len(self.samples)
        self._keep_files(request.apply(self))
        require_few_samples(len(self.samples), self.name)

        self.choice.check(self.contigs, self.contig_lengths, str(first.path))
        self._select()
        own = [sampled.file for sampled in self._files]
        self._numbering = match_contigs(own, first, self._chosen.contigs, not self.choice.is_narrow)
        self._table: Recalibration | None = None
        self._in_table: dict[str, int] = {}

    def _check_files(self, files: list[AlignmentFile]) -> None:
        seen: dict[str, StrPath] = {}
        for file in files:
            real = os.path.realpath(file.path)
            if real in seen:
                again = "" if seen[real] == file.path else f" (also as {seen[real]})"
                raise InputError(f"{file.path}: given twice{again}; list each file once")
            seen[real] = file.path
            if file.format == "CRAM" and self._references.reference is None:
                raise InputError(
                    f"{file.path}: a CRAM file needs the FASTA that it was made with; give it "
                    "as --reference (it is never downloaded)"
                )

    def _keep_files(self, samples: list[int]) -> None:
        numbers = {sample: number for number, sample in enumerate(samples)}
        self._files = [kept for file in self._files if (kept := file.of_samples(numbers))]

    def _select(self) -> None:
        self._chosen = self.choice.select(self.contigs, self.contig_lengths)
        self.n_sites = self._chosen.between(*self.key_range).n_sites

    def use_table(self, table: "Recalibration") -> None:
        labels = [self.label(sample) for sample in range(len(self.samples))]
        numbers = table._match(self.samples, labels, self._filters["min_baseq"])
        self._table, self._in_table = table, dict(zip(self.samples, numbers, strict=True))
        self._filters = self._filters | {"words": _WORDS_WITH_CYCLES}
        self.options["recalibration"] = table._identity()

    def for_counting_errors(self) -> Self:
        """Its piles have cycles but no likelihoods, and its anchors are the reference."""
        source = self._copy()
        source._references = References(None, None)
        source._references.reference = reference = self._references.reference
        source._references.absolute = {str(reference): self._references.absolute[str(reference)]}
        source._filters = self._filters | {"words": _WORDS_WITH_CYCLES}
        return source

    @property
    def header_contigs(self) -> Contigs:
        return self._first.contigs

    @property
    def joined_samples(self) -> list[str]:
        """Those whose reads are in several files."""
        n_files = Counter(sample for file in self._files for sample in file.samples)
        return [self.samples[sample] for sample, n in n_files.items() if n > 1]

    def fastas(self) -> list[str]:
        return list(dict.fromkeys(self._references.absolute.values()))

    def files(self) -> list[str]:
        return [*(file.file.absolute for file in self._files), *self._references.absolute.values()]

    def skip_all_but(self, samples: Collection[int]) -> tuple[Source, list[int]]:
        part, kept = self._copy(), sorted(samples)
        keep_samples(part, kept)
        part._keep_files(kept)
        return part, kept

    def divisible(self, needs_indexes: bool = False) -> Self:
        files = [sampled.file for sampled in self._files] if needs_indexes else []
        if bare := [str(file.path) for file in files if not file.find_index()]:
            raise InputError(
                f"{name_some(bare)}: a cluster needs every file's index; run `samtools index`"
            )
        return self

    def cuts(self, n_parts: int) -> list[int]:
        files = [file.file for file in self._files[:: len(self._files) // _FILES_TO_WEIGH + 1]]
        with Workers(None) as workers, References(None, None).opened(workers) as opened:

            def weigh(rows: Rows) -> Weights:
                def of_file(number: int) -> Weights:
                    file = files[number]
                    file.prepare(f"{opened.scratch}/{number}", workers.control)
                    return file.weigh(rows, self._numbering.get(file.contigs))

                return sum(workers.map(of_file, range(len(files))), np.zeros(len(rows)))

            return cut_evenly(self._chosen.between(*self.key_range), weigh, n_parts)

    @contextmanager
    def blocks(
        self, workers: Workers, memory: int, tally: Tally
    ) -> Iterator[Iterator[LikelihoodBlock]]:
        selection = self._chosen.between(*self.key_range)
        with self._references.opened(workers) as opened:
            wanted = [(self.contigs[c], self.contig_lengths[c]) for c in selection.contigs.tolist()]
            if opened.reference:
                files = [sampled.file for sampled in self._files]
                check_cram_reference(files, opened.reference, [name for name, _ in wanted])
            remedy = (
                "use a FASTA with the contig names of the reads, or choose contigs with --region"
            )
            for fasta in filter(None, opened[:2]):
                fasta.require_contigs(wanted, self._first.path, remedy, self.contigs)
            reader = PileReader(
                self._files,
                self._first.contigs,
                self._numbering,
                self._filters,
                opened.reference,
                workers,
                memory,
                tally,
            )
            reader.prepare(opened.scratch)
            if anchor := opened.ancestral or opened.reference:
                self.options["anchor_fingerprint"] = anchor.fingerprint()
            yield self._blocks(reader, reader.cut(selection), opened)

    def _blocks(self, reader: PileReader, rows: Rows, opened: Opened) -> Iterator[LikelihoodBlock]:
        earlier = self._chosen.between(0, self.key_range[0]).ends[-1:]
        if len(rows) and len(earlier) and earlier[0] >> POSITION_BITS == rows[0, 0]:
            rows[0, 3] = earlier[0] & POSITION_MASK  # the part before this one counted those reads
        anchor = opened.ancestral or opened.reference
        reference = opened.reference if opened.ancestral else None
        size, table = sites_per_block(len(self.samples)), self._table
        terms = [table._terms(self._in_table[name]) for name in self.samples] if table else []
        for region, piles, checkpoint in reader.read(rows):
            if terms:
                piles.recalibrate(terms)
            if anchor:
                anchors = anchor.base_codes(region, self.contigs)
            else:
                anchors = np.zeros(region.n_sites, np.uint8)
            references = reference.base_codes(region, self.contigs) if reference else None
            for start in range(0, region.n_sites, size):
                end = min(start + size, region.n_sites)
                yield LikelihoodBlock(piles, region, anchors, start, end, references, checkpoint)
                checkpoint = None
            del piles  # before the next region is read

    def review(self, tally: Tally) -> None:
        super().review(tally)
        if n_reads := tally.counts()["reads"]["no_read_group"]:
            warn(
                f"{self.name}: {n_reads:,} reads in files of several samples have no read group "
                "that names one, and are dropped"
            )

    def _explain_no_data(self, tally: Tally) -> str:
        counts = tally.counts()
        reads, bases, sites = counts["reads"], counts["bases"], counts["sites"]
        if sites["unknown_allele"]:
            return (
                f"{self._references.ancestral or self._references.reference} has no A, C, G or T "
                f"at any of the {sites['unknown_allele']:,} sites with reads; check that FASTA"
            )
        if bases["low_baseq"]:
            return (
                f"{bases['low_baseq']:,} of {sum(bases.values()):,} bases have a quality under "
                f"{max(self._filters['min_baseq'], 2)}; lower --min-baseq"
            )
        if bases["trimmed"]:
            return "every base is trimmed; lower --trim"
        if any(bases.values()):
            return "every base is N, or contradicts its mate"
        reason = max(_READ_REMEDIES, key=reads.__getitem__)
        if reads[reason]:
            remedy = _READ_REMEDIES[reason].format(**self._filters)
            return f"{reads[reason]:,} of {sum(reads.values()):,} reads {remedy}"
        if not self.choice.is_everything:
            return f"no read covers {self.choice}; check --region and the other choices of sites"
        return "there are no aligned reads"
