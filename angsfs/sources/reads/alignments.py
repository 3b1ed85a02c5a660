"""Aligned reads, as the user describes them."""

import os
from collections.abc import Iterable
from typing import Literal, Unpack

from angsfs._errors import OptionError, require_choice
from angsfs._io.files import StrPath
from angsfs.error_model.table import Recalibration, read_recalibration
from angsfs.genome.references import References
from angsfs.sources.dataset import Choices, Dataset, Request
from angsfs.sources.reads.alignment_source import KEPT_FLAGS, MODELS, AlignmentSource, ReadOptions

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
        min_mapq: Reads of lower mapping quality are dropped.
        min_baseq: Bases of lower quality are dropped.
        overlaps: Whether a site that both mates cover counts ``"once"`` or ``"twice"``.
        keep_reads: Kinds of read that are otherwise dropped.
        trim: Ignore so many bases at both ends of a read; or at its 5' and its 3' end.
        baq: Lower base qualities near likely indels, as samtools does.
        cap_mapq: Lower the mapping quality of reads with many mismatches, as ``samtools -C``.
        model: Of genotype likelihoods: ``"independent"`` reads, or that of ``"samtools"``.
        recalibration: A table from `recalibrate`, or its file. Its error rates replace those of
            the base qualities; `min_baseq` still applies to the reported ones.
        sample_per_file: Ignore read groups, and take each file as one sample.
        choices: Sites, samples, ploidy and filters; see `Dataset`.
    """

    _source: AlignmentSource

    def __init__(
        self,
        paths: StrPath | Iterable[StrPath],
        ancestral: StrPath | None = None,
        *,
        reference: StrPath | None = None,
        min_mapq: int = 20,
        min_baseq: int = 20,
        overlaps: Literal["once", "twice"] = "once",
        keep_reads: ReadKind | Iterable[ReadKind] = (),
        trim: int | tuple[int, int] = 0,
        baq: Literal["off", "on", "extended"] = "off",
        cap_mapq: int = 0,
        model: Literal["independent", "samtools"] = "independent",
        recalibration: Recalibration | StrPath | None = None,
        sample_per_file: bool = False,
        **choices: Unpack[Choices],
    ) -> None:
        kinds = [keep_reads] if isinstance(keep_reads, str) else list(keep_reads)
        ends = list(trim) if isinstance(trim, Iterable) else [trim, trim]
        require_choice("overlaps", overlaps, ("once", "twice"))
        require_choice("baq", baq, ("off", "on", "extended"))
        require_choice("model", model, tuple(MODELS))
        for kind in kinds:
            require_choice("keep_reads", kind, tuple(KEPT_FLAGS))
        if any(value not in range(256) for value in (min_mapq, min_baseq, cap_mapq)):
            raise OptionError(
                "min_mapq, min_baseq and cap_mapq must be whole numbers from 0 to 255"
            )
        if len(ends) != 2 or not all(0 <= end < 2**30 and not end % 1 for end in ends):
            raise OptionError(f"trim must be a number of bases, or two of them, not {trim}")
        if recalibration is not None and (model != "independent" or baq != "off"):
            raise OptionError("a recalibration is a model of errors, so it takes no model or baq")
        options = ReadOptions(
            *(int(min_mapq), int(min_baseq), overlaps, sorted(set(kinds)), list(map(int, ends))),
            *(baq, int(cap_mapq), model, bool(sample_per_file)),
        )
        self._source = AlignmentSource(
            [paths] if isinstance(paths, str | os.PathLike) else list(paths),
            References(ancestral, reference),
            options,
            Request.of(choices),
        )
        if isinstance(recalibration, Recalibration):
            self._source.use_table(recalibration)
        elif recalibration is not None:
            self._source.use_table(read_recalibration(recalibration))
