"""A SAF as tab-separated text."""

from collections.abc import Iterator

from angsfs._io.resources import Workers
from angsfs.genome.regions import POSITION_BITS, POSITION_MASK
from angsfs.saf.block import Block, Header, split_by_contig

_CELLS_AT_ONCE = 1 << 19


def render(header: Header, blocks: Iterator[Block], workers: Workers) -> Iterator[bytes]:
    """Contig, position from 1, and ln h for each allele count, after a line of column names."""
    n_bins = header.n_chromosomes + 1
    size = max(_CELLS_AT_ONCE // n_bins, 1)

    def rows(block: Block) -> bytes:
        contig = header.contigs[block.keys[0] >> POSITION_BITS]
        return block.bands.format_text(contig.encode(), block.keys & POSITION_MASK)

    pieces = (
        block.take(slice(start, start + size))
        for block in split_by_contig(blocks)
        for start in range(0, len(block), size)
    )
    names = ("\t".join(["contig", "position", *map(str, range(n_bins))]) + "\n").encode()
    for text in workers.map(rows, pieces):
        yield names + text
        names = b""
