"""Divides the sites of a SAF among the classes that a BED file names."""

from collections.abc import Iterable, Mapping, Sequence

from angsfs._exceptions import InputError, NoSites, name_some, warn
from angsfs._io.files import StrPath
from angsfs._io.tables import warn_of_alike
from angsfs.genome.bed import read_bed
from angsfs.genome.regions import Selection
from angsfs.saf.block import Block

_MOST_CLASSES = 200


def read_classes(path: StrPath, contigs: Sequence[str], source: str) -> dict[str, Selection]:
    bed = read_bed(path, contigs, source, named=True)
    if len(bed.names) > _MOST_CLASSES:
        raise InputError(
            f"{path}: the fourth column has {len(bed.names):,} names "
            f"({name_some(list(bed.names))}), and the limit is {_MOST_CLASSES}; name each row's "
            "class, such as synonymous, and not its gene"
        )
    warn_of_alike(bed.names, path, "classes")
    if bed.other_contigs:
        warn(f"{path}: {source} lacks {name_some(list(bed.other_contigs))}, whose rows are unused")
    return {name: bed.selection(bed.labels == at) for at, name in enumerate(bed.names)}


def classes_in(blocks: Iterable[Block], classes: Mapping[str, Selection]) -> set[str]:
    found: set[str] = set()
    for block in blocks:
        found |= {name for name in classes.keys() - found if classes[name].covers(block.keys).any()}
        if len(found) == len(classes):
            break
    return found


def check_classes(found: set[str], classes: Iterable[str], path: StrPath, source: str) -> None:
    if not found:
        raise NoSites(f"{path}: {source} has no site in any row; check the positions")
    if empty := [name for name in classes if name not in found]:
        warn(f"{path}: {source} has no site of class {name_some(empty)}")
