"""The silverside reads, tiled into a genome of any size: python bench/tiled.py FOLDER MEGABASES

Each copy is a contig, and is shifted by its own offset, so that nothing can rely on a position.
"""

import gzip
import re
import struct
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pysam

from angsfs._io import bgzf

SILVERSIDE = Path(__file__).resolve().parents[2] / "shared" / "data" / "silverside"
LENGTH = 1_000_200  # the reads end within it
CONTIG, POSITION, MATE_CONTIG, MATE_POSITION = 4, 8, 24, 28  # in a record


def offset_of(copy):
    return copy * 7919 % 10_000


def records_of(path):
    """The header's read groups, the records, and where each starts."""
    data = gzip.decompress(path.read_bytes())
    (size,) = struct.unpack_from("<i", data, 4)
    groups = b"".join(re.findall(rb"@RG.*\n", data[8 : 8 + size]))
    (name_size,) = struct.unpack_from("<i", data, size + 12)
    records, starts, at = data[size + name_size + 20 :], [], 0
    while at < len(records):
        starts.append(at)
        at += 4 + struct.unpack_from("<i", records, at)[0]
    return groups, np.frombuffer(records, np.uint8), np.array(starts)


def tile_bam(source, target, n_copies):
    groups, records, starts = records_of(source)
    contigs = [(b"copy%d" % copy, LENGTH + offset_of(copy)) for copy in range(n_copies)]
    text = b"@HD\tVN:1.6\tSO:coordinate\n"
    text += b"".join(b"@SQ\tSN:%s\tLN:%d\n" % contig for contig in contigs) + groups
    header = b"BAM\1" + struct.pack("<i", len(text)) + text + struct.pack("<i", n_copies)
    for name, length in contigs:
        header += struct.pack(f"<i{len(name) + 1}si", len(name) + 1, name, length)
    with open(target, "wb") as file:
        file.write(bgzf.compress(header))
        for copy in range(n_copies):
            own = records.copy()
            for field in (CONTIG, POSITION, MATE_CONTIG, MATE_POSITION):
                places = starts[:, None] + field + np.arange(4)
                values = own[places].view("<i4")
                shift = copy if field in (CONTIG, MATE_CONTIG) else offset_of(copy)
                own[places] = (
                    np.where(values < 0, values, values + shift).astype("<i4").view(np.uint8)
                )
            file.write(bgzf.compress(own.tobytes(), level=6))
        file.write(bgzf.END_OF_FILE)
    pysam.index(str(target))


def tile_fasta(source, target, n_copies):
    with pysam.FastaFile(str(source)) as fasta:
        bases = fasta.fetch(fasta.references[0], 0, LENGTH)
    with open(target, "w") as file:
        for copy in range(n_copies):
            file.write(f">copy{copy}\n{'N' * offset_of(copy)}{bases}\n")
    pysam.faidx(str(target))


def tiled(folder, n_copies):
    """With the file names of the silverside data. A folder that is complete is used as it is."""
    folder = Path(folder)
    if not (folder / "populations.tsv").exists():
        folder.mkdir(parents=True, exist_ok=True)
        with ThreadPoolExecutor(2) as pool:
            list(
                pool.map(
                    lambda bam: tile_bam(bam, folder / bam.name, n_copies), SILVERSIDE.glob("*.bam")
                )
            )
        for name in ("ref.fa", "outgroup.fa"):
            tile_fasta(SILVERSIDE / name, folder / name, n_copies)
        for path in [*SILVERSIDE.glob("*.txt"), SILVERSIDE / "populations.tsv"]:
            (folder / path.name).write_bytes(path.read_bytes())
    return folder


if __name__ == "__main__":
    tiled(sys.argv[1], int(sys.argv[2]))
