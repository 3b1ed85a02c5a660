"""The SAFs that a realSFS command is given."""

from collections.abc import Sequence
from dataclasses import replace

from angsfs._io.resources import DEFAULT_MEMORY, Workers, parse_memory
from angsfs.analysis.inputs import saf_files
from angsfs.angsd.flags import Flag, Flags
from angsfs.angsd.regions import from_one
from angsfs.cli.job import Job
from angsfs.genome.site_choice import SiteChoice
from angsfs.genome.site_table import read_site_table
from angsfs.saf.saf import Saf, open_saf
from angsfs.saf.shared_sites import share_sites

MEMORY = parse_memory(DEFAULT_MEMORY)

THREADS = Flag("-P -cores N", "Threads. Default: the cores that this process may use.")
SELECTION = (
    Flag("-r REGION", "Only CONTIG or CONTIG:FIRST-LAST."),
    Flag("-sites FILE", "Only the sites that it lists."),
    THREADS,
)


def threads_of(flags: Flags) -> int | None:
    return flags.integer("-P", low=1)


def open_inputs(job: Job, flags: Flags, memory: int = MEMORY) -> list[Saf]:
    """Of the positional arguments, under the flags of `SELECTION`."""
    sites, choice = flags.path("-sites"), SiteChoice([*map(from_one, flags.texts("-r"))] or None)
    job.reads([sites, *(file for path in flags.arguments for file in saf_files(path))])
    if sites:
        choice.narrow(read_site_table(sites, inclusive=True), sites)
    return [open_saf(path, choice, memory, threads_of(flags)) for path in flags.arguments]


def shared(safs: Sequence[Saf], workers: Workers) -> list[Saf]:
    """Each at the sites that all have, with the first one's numbers for the contigs."""
    contigs = safs[0].contigs
    return [
        Saf._of_store(replace(saf._header, contigs=contigs), store, 0, workers.threads)
        for saf, store in zip(safs, share_sites(safs, MEMORY, workers), strict=True)
    ]
