"""Divides the sites of a SAF among the classes that a BED file names."""

from collections.abc import Iterator
from contextlib import contextmanager

from angsfs._errors import InputError, name_some, warn
from angsfs._files import StrPath
from angsfs._resources import Workers
from angsfs.saf.block import Block, BlockStream, Header, gather
from angsfs.saf.selection import Selection
from angsfs.saf.store import BlockStore
from angsfs.sources.bed import read_bed

_MOST_CLASSES = 200


def read_classes(path: StrPath, contigs: tuple[str, ...], source: str) -> dict[str, Selection]:
    bed = read_bed(path, contigs, source, named=True)
    if len(bed.names) > _MOST_CLASSES:
        raise InputError(
            f"{path}: the fourth column has {len(bed.names):,} names "
            f"({name_some(list(bed.names))}), and the limit is {_MOST_CLASSES}; name each row's "
            "class, such as synonymous, and not its gene"
        )
    if bed.other_contigs:
        warn(f"{path}: {source} lacks {name_some(list(bed.other_contigs))}, whose rows are unused")
    return {name: Selection(bed.edges(bed.labels == at)) for at, name in enumerate(bed.names)}


def split_by_class(
    classes: dict[str, Selection], path: StrPath, header: Header, store: BlockStore
) -> dict[str, BlockStream]:
    found: set[str] = set()
    for block in store:
        found |= {name for name in classes.keys() - found if classes[name].covers(block.keys).any()}
        if len(found) == len(classes):
            break
    if not found:
        raise InputError(f"{path}: {header.name} has no site in any row; check the positions")
    if empty := [name for name in classes if name not in found]:
        warn(f"{path}: {header.name} has no site of class {name_some(empty)}")
    return {name: _stream(part, store) for name, part in classes.items() if name in found}


def _stream(selection: Selection, store: BlockStore) -> BlockStream:
    @contextmanager
    def stream(workers: Workers) -> Iterator[Iterator[Block]]:
        yield gather(selection.apply(iter(store)))

    return stream
