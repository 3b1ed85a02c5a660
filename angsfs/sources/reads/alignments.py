"""Aligned reads, as the user describes them."""

import os
from collections.abc import Iterable
from dataclasses import replace
from typing import Literal, Unpack

from angsfs._exceptions import OptionError
from angsfs._io.files import StrPath
from angsfs._messages import option, phrase
from angsfs.error_model.table import Recalibration, table_of
from angsfs.genome.references import References
from angsfs.sources.calibration import HasCorrections
from angsfs.sources.dataset import Choices, Dataset, Request
from angsfs.sources.filters import read_filters
from angsfs.sources.reads.alignment_source import open_alignments

ReadKind = Literal["improper-pair", "secondary", "supplementary", "duplicate", "qc-failed"]


class Alignments(Dataset):
    """Coordinate-sorted BAM, CRAM or SAM files.

    Headers are read and checked at once, and reads when a SAF is computed. Read groups with one SM
    tag are one sample; a file without any is a sample named after it.

    Args:
        paths: The files. Without an index, a temporary one is made.
        ancestral: A FASTA of ancestral bases. Without it the SAF is unpolarised, and its
            spectrum folded.
        reference: The FASTA that the reads were aligned to. CRAM, `baq` and `cap_mapq` need it.
        min_mapq: Reads of lower mapping quality are dropped. The default is 20, but with measured
            error rates it then spares the reads that have no second alignment.
        min_baseq: Bases of lower quality are dropped.
        min_read_length: Reads with fewer bases are dropped. Soft-clipped ones count.
        overlaps: Whether a site that both mates cover counts ``"once"`` or ``"twice"``.
        keep_reads: Kinds of read that are otherwise dropped.
        trim: Ignore so many bases at both ends of a read; or at its 5' and its 3' end.
        baq: Lower base qualities near likely indels, as samtools does.
        cap_mapq: Lower the mapping quality of reads with many mismatches, as ``samtools -C``.
        model: Of genotype likelihoods: ``"independent"`` reads, or that of ``"samtools"``.
        recalibration: A table from `recalibrate`, or its file. Its error rates replace those of
            the base qualities; `min_baseq` still applies to the reported ones.
        qc: The result of `qc`, or its folder, whose error rates and mask are used. With
            ``"auto"``, the first analysis of these reads measures them.
        sample_per_file: Ignore read groups, and take each file as one sample.
        choices: Sites, samples, ploidy and filters; see `Dataset`.
    """

    def __init__(
        self,
        paths: StrPath | Iterable[StrPath],
        ancestral: StrPath | None = None,
        *,
        reference: StrPath | None = None,
        min_mapq: int | None = None,
        min_baseq: int = 20,
        min_read_length: int = 0,
        overlaps: Literal["once", "twice"] = "once",
        keep_reads: ReadKind | Iterable[ReadKind] = (),
        trim: int | tuple[int, int] = 0,
        baq: Literal["off", "on", "extended"] = "off",
        cap_mapq: int = 0,
        model: Literal["independent", "samtools"] = "independent",
        recalibration: Recalibration | StrPath | None = None,
        qc: HasCorrections | StrPath | None = None,
        sample_per_file: bool = False,
        **choices: Unpack[Choices],
    ) -> None:
        filters = read_filters(
            **({} if min_mapq is None else {"min_mapq": min_mapq}),
            min_baseq=min_baseq,
            min_read_length=min_read_length,
            overlaps=overlaps,
            keep_reads=keep_reads,
            trim=trim,
            baq=baq,
            cap_mapq=cap_mapq,
            model=model,
            sample_per_file=sample_per_file,
        )
        if recalibration is not None and qc is not None:
            raise OptionError(phrase("{qc} has its own error rates; give no {recalibration}"))
        if model != "independent" and not (recalibration is None and qc is None):
            name = "recalibration" if qc is None else "qc"
            raise OptionError(
                option(name) + phrase(" is a model of errors, so it takes no {model}")
            )
        paths = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
        references = References.of(ancestral, reference)
        source = open_alignments(paths, references, filters, Request.of(choices))
        source = replace(source, may_keep_unique=min_mapq is None)
        if recalibration is not None:
            source = source.recalibrated(table_of(recalibration))
        super().__init__(source.with_qc(qc))
