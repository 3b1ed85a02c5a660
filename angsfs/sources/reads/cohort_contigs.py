"""Checks that the files of a cohort were aligned to one reference."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from angsfs._errors import InputError, name_some
from angsfs._messages import phrase
from angsfs.genome.contigs import Contigs
from angsfs.genome.fasta import Fasta
from angsfs.sources.reads.alignment_file import AlignmentFile

Numbering = dict[Contigs, NDArray[np.int64]]


def match_contigs(
    files: Sequence[AlignmentFile],
    first: AlignmentFile,
    wanted: NDArray[np.int64],
    everything: bool,
) -> Numbering:
    """For each header that is not the first file's, its own numbers for that one's contigs."""
    remedy = phrase("align all samples to one reference, or choose shared contigs with {regions}")
    numbering = {}
    for contigs, file in {file.contigs: file for file in reversed(files)}.items():
        if contigs is first.contigs:
            continue
        numbers = {name: number for number, name in enumerate(contigs.names)}
        for contig in wanted.tolist():
            name, length = first.contigs.names[contig], first.contigs.lengths[contig]
            if name not in numbers:
                raise InputError(f"{file.path}: lacks contig {name} of {first.path}; " + remedy)
            if (own := contigs.lengths[numbers[name]]) != length:
                raise InputError(
                    f"{file.path}: contig {name} has length {own:,}, but {length:,} in "
                    f"{first.path}; " + remedy
                )
        if everything and (extra := sorted(numbers.keys() - set(first.contigs.names))):
            raise InputError(
                f"{first.path}: lacks contig {name_some(extra)} of {file.path}; " + remedy
            )
        numbering[contigs] = np.array([numbers.get(name, -1) for name in first.contigs.names])
    return numbering


def check_cram_reference(
    files: Sequence[AlignmentFile], reference: Fasta, wanted: Sequence[str]
) -> None:
    """htslib looks elsewhere for a contig that the FASTA lacks, and not every slice has a
    checksum; so both are settled before it reads."""
    crams = [file for file in files if file.format == "CRAM"]
    for contigs, file in {file.contigs: file for file in crams}.items():
        reference.require_contigs(
            zip(contigs.names, contigs.lengths, strict=True),
            file.path,
            (phrase("a CRAM file needs the whole FASTA that it was made with as {reference}")),
        )
    distinct = {id(file.checksums): file for file in crams if file.checksums}.values()
    for name in wanted if distinct else ():
        md5 = reference.md5(name)
        for file in distinct:
            if file.checksums.get(name, md5) != md5:
                raise InputError(
                    f"{reference.path}: contig {name} is not the sequence that {file.path} was "
                    "made with (its MD5 differs); " + phrase("give that FASTA as {reference}")
                )
