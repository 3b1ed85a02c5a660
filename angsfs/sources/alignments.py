"""Aligned reads as a source of genotype likelihoods."""

import copy
import os
import tempfile
from collections.abc import Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from angsfs._errors import InputError, OptionError, name_some, require_choice, warn
from angsfs._files import StrPath, require_file
from angsfs._resources import Workers
from angsfs.recalibration.table import Recalibration, read_recalibration
from angsfs.sources.alignment_file import AlignmentFile, Contigs
from angsfs.sources.fasta import Fasta
from angsfs.sources.htslib import quiet_htslib
from angsfs.sources.pile_reader import PileReader
from angsfs.sources.regions import as_region_list, select_intervals
from angsfs.sources.source import LikelihoodBlock, Source, sites_per_block
from angsfs.sources.tally import Tally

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
}


class Alignments:
    """Coordinate-sorted BAM, CRAM or SAM files, one diploid sample each.

    Headers are read and checked at once, and reads when a SAF is computed.

    Args:
        paths: The files. Without an index, a temporary one is made.
        ancestral: A FASTA of ancestral bases. Without it the SAF is unpolarised, and its
            spectrum folded.
        reference: The FASTA that the reads were aligned to. CRAM needs it.
        regions: Text such as ``"chr2:1001-2000"``, 1-based and inclusive. None means everything.
        min_mapq: Reads of lower mapping quality are dropped.
        min_baseq: Bases of lower quality are dropped.
        overlaps: Whether a site that both mates cover counts ``"once"`` or ``"twice"``.
        recalibration: A table from `recalibrate`, or its file. Its error rates replace those of
            the base qualities; `min_baseq` still applies to the reported ones.
    """

    def __init__(
        self,
        paths: StrPath | Iterable[StrPath],
        ancestral: StrPath | None = None,
        *,
        reference: StrPath | None = None,
        regions: str | Iterable[str] | None = None,
        min_mapq: int = 20,
        min_baseq: int = 20,
        overlaps: Literal["once", "twice"] = "once",
        recalibration: Recalibration | StrPath | None = None,
    ) -> None:
        require_choice("overlaps", overlaps, ("once", "twice"))
        if min_mapq not in range(256) or min_baseq not in range(256):
            raise OptionError("min_mapq and min_baseq must be whole numbers from 0 to 255")
        self._source = _AlignmentSource(
            [paths] if isinstance(paths, str | os.PathLike) else list(paths),
            ancestral,
            reference,
            as_region_list(regions),
            {
                "min_mapq": int(min_mapq),
                "min_baseq": int(min_baseq),
                "overlaps_twice": overlaps == "twice",
            },
        )
        if isinstance(recalibration, Recalibration):
            self._source.use_table(recalibration)
        elif recalibration is not None:
            self._source.use_table(read_recalibration(recalibration))

    @property
    def samples(self) -> tuple[str, ...]:
        """Each file's SM tag if it has just one, or else its name without the suffix."""
        return self._source.samples

    def __repr__(self) -> str:
        return f"<Alignments: {len(self.samples)} samples, {self._source.n_sites:,} sites>"


class _AlignmentSource(Source):
    def __init__(
        self,
        paths: list[StrPath],
        ancestral: StrPath | None,
        reference: StrPath | None,
        regions: list[str],
        filters: dict[str, int],
    ) -> None:
        if not paths:
            raise InputError("no alignment files were given")
        self._absolute: dict[str, str] = {}  # the working directory may change before the reading
        for fasta in filter(None, (ancestral, reference)):
            require_file(fasta)
            self._absolute[os.fspath(fasta)] = os.path.abspath(fasta)
        with quiet_htslib():
            self._files = [AlignmentFile(path) for path in paths]
        self._ancestral, self._reference, self._filters = ancestral, reference, filters
        self._check_files()

        first = self._files[0]
        self._intervals = select_intervals(
            regions, first.contigs.names, first.contigs.lengths, str(first.path)
        )
        self._wanted = sorted({contig for contig, _, _ in self._intervals})
        self._numbering: dict[Contigs, NDArray[np.int64]] = {}
        for file in self._files:
            if file.contigs is not first.contigs and file.contigs not in self._numbering:
                self._numbering[file.contigs] = self._match_contigs(file, everything=not regions)

        self.name = str(first.path)
        if len(paths) > 1:
            self.name += f" and {len(paths) - 1:,} more"
        self.samples = tuple(file.sample for file in self._files)
        self.sample_paths = tuple(os.fspath(path) for path in paths)
        self.contigs = first.contigs.names
        self.n_sites = sum(end - start for _, start, end in self._intervals)
        self.alleles = "anchored" if ancestral or reference else "unknown"
        self.polarised, self.has_reference = ancestral is not None, reference is not None
        self.contig_lengths = first.contigs.lengths
        self.options = {
            "ancestral": ancestral and os.fspath(ancestral),
            "reference": reference and os.fspath(reference),
            "regions": regions,
            "min_mapq": filters["min_mapq"],
            "min_baseq": filters["min_baseq"],
            "overlaps": "twice" if filters["overlaps_twice"] else "once",
            "recalibration": None,
        }
        self._table: Recalibration | None = None
        self._in_table: dict[str, int] = {}
        self._counting = False

    def use_table(self, table: Recalibration) -> None:
        numbers = table._match(self.samples, self.sample_paths, self._filters["min_baseq"])
        self._table, self._in_table = table, dict(zip(self.samples, numbers, strict=True))
        self._filters = self._filters | {"with_cycles": True}
        self.options["recalibration"] = table._identity()

    def for_counting_errors(self) -> "_AlignmentSource":
        """Its piles have cycles but no likelihoods, and its anchors are the reference."""
        source = copy.copy(self)
        source._ancestral, source._filters = None, self._filters | {"with_cycles": True}
        source._counting = True  # which has its own warning of samples without bases
        return source

    @property
    def header_contigs(self) -> Contigs:
        return self._files[0].contigs

    def skip_all_but(self, samples: Collection[int]) -> tuple[Source, list[int]]:
        # The first file stays, since its header numbers the contigs.
        kept = sorted({0, *samples})
        part = copy.copy(self)
        part._files = [self._files[sample] for sample in kept]
        part.samples = tuple(self.samples[sample] for sample in kept)
        part.sample_paths = tuple(self.sample_paths[sample] for sample in kept)
        return part, kept

    def _check_files(self) -> None:
        seen: dict[str, StrPath] = {}
        for file in self._files:
            real = os.path.realpath(file.path)
            if real in seen:
                again = "" if seen[real] == file.path else f" (also as {seen[real]})"
                raise InputError(f"{file.path}: given twice{again}; list each sample once")
            seen[real] = file.path
            if file.format == "CRAM" and self._reference is None:
                raise InputError(
                    f"{file.path}: a CRAM file needs the FASTA that it was made with; give it "
                    "as --reference (it is never downloaded)"
                )
        if merged := [str(file.path) for file in self._files if len(file.sample_tags) > 1]:
            warn(
                f"{name_some(merged)}: several SM tags in one file, which is read as one sample; "
                "if they are different individuals, split it with `samtools split`"
            )
        by_tag: dict[str, list[str]] = {}
        for file in self._files:
            for tag in file.sample_tags:
                by_tag.setdefault(tag, []).append(str(file.path))
        if shared := [f"{tag} ({name_some(paths)})" for tag, paths in by_tag.items() if paths[1:]]:
            warn(
                f"several files have the SM tag {name_some(shared)}, but each is read as an "
                "individual; if they are of one individual, join them with `samtools merge`"
            )

    def _match_contigs(self, file: AlignmentFile, everything: bool) -> NDArray[np.int64]:
        """The file's own number for each of the first file's contigs."""
        first = self._files[0]
        numbers = {name: number for number, name in enumerate(file.contigs.names)}
        remedy = "align all samples to one reference, or choose shared contigs with --region"
        for contig in self._wanted:
            name, length = first.contigs.names[contig], first.contigs.lengths[contig]
            if name not in numbers:
                raise InputError(f"{file.path}: lacks contig {name} of {first.path}; {remedy}")
            if (own := file.contigs.lengths[numbers[name]]) != length:
                raise InputError(
                    f"{file.path}: contig {name} has length {own:,}, but {length:,} in "
                    f"{first.path}; {remedy}"
                )
        if everything and (extra := sorted(numbers.keys() - set(first.contigs.names))):
            raise InputError(
                f"{first.path}: lacks contig {name_some(extra)} of {file.path}; {remedy}"
            )
        return np.array([numbers.get(name, -1) for name in first.contigs.names])

    def _open_fasta(
        self, path: StrPath | None, link: str, workers: Workers, stack: ExitStack
    ) -> Fasta | None:
        if path is None:
            return None
        # Indexing cannot be interrupted, so a worker does it.
        fasta = workers.submit(Fasta, path, self._absolute[os.fspath(path)], link).result()
        stack.callback(fasta.close)
        return fasta

    def _check_fasta(self, fasta: Fasta) -> None:
        first = self._files[0]
        fasta.require_contigs(
            ((first.contigs.names[c], first.contigs.lengths[c]) for c in self._wanted),
            first.path,
            "use a FASTA with the contig names of the reads, or choose contigs with --region",
        )

    def _check_cram_reference(self, reference: Fasta) -> None:
        """htslib looks elsewhere for a contig that the FASTA lacks, and not every slice has a
        checksum; so both are settled before it reads."""
        crams = [file for file in self._files if file.format == "CRAM"]
        for contigs, file in {file.contigs: file for file in crams}.items():
            reference.require_contigs(
                zip(contigs.names, contigs.lengths, strict=True),
                file.path,
                "a CRAM file needs the whole FASTA that it was made with as --reference",
            )
        distinct = {id(file.checksums): file for file in crams if file.checksums}.values()
        for name in (self.contigs[contig] for contig in self._wanted) if distinct else ():
            md5 = reference.md5(name)
            for file in distinct:
                if file.checksums.get(name, md5) != md5:
                    raise InputError(
                        f"{reference.path}: contig {name} is not the sequence that {file.path} "
                        "was made with (its MD5 differs); give that FASTA as --reference"
                    )

    @contextmanager
    def blocks(
        self, workers: Workers, memory: int, tally: Tally
    ) -> Iterator[Iterator[LikelihoodBlock]]:
        with ExitStack() as stack:
            stack.enter_context(quiet_htslib())
            scratch = stack.enter_context(
                tempfile.TemporaryDirectory(prefix="angsfs-", ignore_cleanup_errors=True)
            )
            stack.push(workers)  # they must stop before their files go and htslib speaks again
            ancestral = self._open_fasta(self._ancestral, f"{scratch}/ancestral", workers, stack)
            reference = self._open_fasta(self._reference, f"{scratch}/reference", workers, stack)
            if reference:
                self._check_cram_reference(reference)
            for fasta in filter(None, (ancestral, reference)):
                self._check_fasta(fasta)
            reader = PileReader(
                self._files,
                [self._numbering.get(file.contigs) for file in self._files],
                self._filters,
                os.fsencode(reference.link) if reference else b"",
                workers,
                memory,
                tally,
            )
            reader.prepare(scratch)
            if anchor := ancestral or reference:
                self.options["anchor_fingerprint"] = anchor.fingerprint()
            yield self._blocks(reader, anchor, reference if ancestral else None)

    def _blocks(
        self, reader: PileReader, anchor: Fasta | None, reference: Fasta | None
    ) -> Iterator[LikelihoodBlock]:
        size = sites_per_block(len(self.samples))
        table = self._table
        terms = [table._terms(self._in_table[name]) for name in self.samples] if table else []
        for region, piles in reader.read(self._intervals):
            if terms:
                piles.recalibrate(terms)
            if anchor:
                anchors = anchor.base_codes(region, self.contigs)
            else:
                anchors = np.zeros(region.n_sites, np.uint8)
            references = reference.base_codes(region, self.contigs) if reference else None
            for start in range(0, region.n_sites, size):
                end = min(start + size, region.n_sites)
                yield LikelihoodBlock(piles, region, anchors, start, end, references)
            del piles  # before the next region is read
        empty = [str(f.path) for f, n in zip(self._files, reader.bases_used, strict=True) if not n]
        if 0 < len(empty) < len(self._files) and not self._counting:
            warn(f"{name_some(empty)}: no usable base, so counted as missing at every site")

    def explain_no_sites(self, tally: Tally) -> str:
        counts = tally.counts()
        reads, bases, sites = counts["reads"], counts["bases"], counts["sites"]
        if sites["triallelic"]:
            return "the only usable sites are triallelic; keep them with --keep-triallelic"
        if sites["unknown_allele"]:
            return (
                f"{self._ancestral or self._reference} has no A, C, G or T at any of the "
                f"{sites['unknown_allele']:,} sites with reads; check that FASTA"
            )
        if bases["low_baseq"]:
            return (
                f"{bases['low_baseq']:,} of {sum(bases.values()):,} bases have a quality under "
                f"{max(self._filters['min_baseq'], 2)}; lower --min-baseq"
            )
        if any(bases.values()):
            return "every base is N, or contradicts its mate"
        reason = max(_READ_REMEDIES, key=reads.__getitem__)
        if reads[reason]:
            remedy = _READ_REMEDIES[reason].format(**self._filters)
            return f"{reads[reason]:,} of {sum(reads.values()):,} reads {remedy}"
        if self.options["regions"]:
            return f"no read covers {name_some(self.options['regions'])}; check --region"
        return "there are no aligned reads"
