"""Sites that are known to vary, from VCF, BCF and BED files."""

import os
from array import array
from collections.abc import Sequence

import numpy as np

from angsfs._exceptions import InputError, name_some, warn
from angsfs._io.files import StrPath, require_file
from angsfs._io.htslib import load_htslib, quiet_htslib
from angsfs._io.stream import Stream
from angsfs.genome.bed import Bed, read_bed
from angsfs.genome.contigs import Contigs
from angsfs.genome.regions import POSITION_BITS, Selection
from angsfs.sources.records.vcf_file import is_vcf

_NO_VARIANT = {"<*>", "<NON_REF>"}  # the blocks of a gVCF


def read_known_sites(paths: Sequence[StrPath], contigs: Contigs, source: str) -> Selection:
    edges = [np.zeros(0, np.int64)]
    for path in paths:
        require_file(path)
        if is_vcf(Stream(path).lead(16, as_text=False)):
            rows = _read_variants(path, contigs, source)
        else:
            rows = read_bed(path, contigs.names, source)
        if rows.other_contigs:
            warn(
                f"{path}: the sites on {name_some(list(rows.other_contigs))} are ignored, "
                f"since {source} has no such contig"
            )
        edges.append(rows.selection().edges)
    return Selection.union(*np.concatenate(edges).reshape(-1, 2).T)


def _damaged(path: StrPath, place: str) -> InputError:
    return InputError(f"{path}: corrupt or truncated {place}; check it with `bcftools view`")


def _read_variants(path: StrPath, contigs: Contigs, source: str) -> Bed:
    """Every site under the REF of a record that has an ALT, whatever its FILTER."""
    load_htslib()
    from pysam import VariantFile

    numbers = {name: number for number, name in enumerate(contigs.names)}
    columns = array("q")
    others: dict[str, None] = {}
    place = "in its header or at its end"
    try:
        # Given a name, htslib would look for an index, and pysam would refuse plain gzip.
        with quiet_htslib(), open(os.fspath(path), "rb") as raw, VariantFile(raw) as file:
            lengths = {str(name): contig.length for name, contig in file.header.contigs.items()}
            place, record = "at its first record", None
            try:
                for record in file:
                    if (number := numbers.get(record.contig)) is None:
                        others[record.contig] = None
                    elif record.start >= 0 and not _NO_VARIANT.issuperset(record.alts or ()):
                        key = number << POSITION_BITS
                        columns.extend((key + record.start, key + record.stop))
            finally:
                place = place if record is None else f"after {record.contig}:{record.pos}"
    except (OSError, ValueError, TypeError):  # pysam cannot word the OSError of an open file
        raise _damaged(path, place) from None
    for name, length in zip(contigs.names, contigs.lengths, strict=True):
        if lengths.get(name) not in (None, 0, length):
            raise InputError(
                f"{path}: contig {name} has length {lengths[name]:,}, but {length:,} in {source}; "
                "give variants that were called against the same reference"
            )
    if not columns:
        found = f" (it has {name_some(list(others))})" if others else ""
        raise InputError(
            f"{path}: has no variant on the contigs of {source} "
            f"({name_some(list(contigs.names))}){found}; give variants for the same reference"
        )
    starts, ends = np.frombuffer(columns, np.int64).reshape(-1, 2).T
    return Bed(starts, ends, np.zeros_like(starts), ("",), tuple(others))
