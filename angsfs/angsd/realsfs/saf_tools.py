"""realSFS print and realSFS cat"""

import math

from angsfs._exceptions import InputError
from angsfs._io.files import decode_text
from angsfs.angsd import text
from angsfs.angsd.flags import Flag, Usage
from angsfs.angsd.messages import start_job
from angsfs.angsd.realsfs.concatenate import concatenate_safs
from angsfs.angsd.realsfs.safs import IGNORED, SELECTION, THREADS, open_inputs, resources_of
from angsfs.saf.opening import saf_files
from angsfs.saf.shared_sites import shared_logs

_PRINT = Usage(
    "realSFS print",
    "SAF... [FLAGS]",
    "Prints the ln likelihoods of each SAF in turn, a line for each site that all have.",
    SELECTION,
    (1, math.inf),
    ignored=IGNORED,
)
_CAT = Usage(
    "realSFS cat",
    "SAF... -outnames PREFIX",
    "Joins SAFs of the same samples and different sites.",
    [
        Flag("-outnames PREFIX", "Of the three files, such as PREFIX.saf.idx."),
        Flag("-b FILE", "More SAFs, one to a line."),
        THREADS,
    ],
    (0, math.inf),
)


def print_safs(words: list[str]) -> None:
    flags = _PRINT.parse(words)
    with start_job() as job:
        output, safs = job.output(None), open_inputs(job, flags)
        for contig, positions, logs in shared_logs(safs, resources_of(flags)):
            for lines in text.site_rows(contig, positions, logs):
                output.write(lines)


def cat(words: list[str]) -> None:
    flags = _CAT.parse(words)
    target, resources = flags.required("-outnames") + ".saf.idx", resources_of(flags)
    paths = list(flags.arguments)
    if listing := flags.path("-b"):
        with open(listing, "rb") as file:
            paths += filter(None, map(str.strip, decode_text(file.read(), listing)))
        if not paths:
            raise InputError(f"{listing}: lists no SAF; give one to a line")
    if not paths:
        flags.fail("give the SAFs to join, or -b")
    with start_job() as job:
        job.reads([listing, *(file for path in paths for file in saf_files(path))])
        job.will_write(*saf_files(target))
        concatenate_safs(paths, target, resources)
