"""realSFS fst"""

import itertools

import click
import numpy as np

from angsfs.angsd import text, windows
from angsfs.angsd.flags import Usage, dispatch, remark
from angsfs.angsd.messages import start_job
from angsfs.angsd.realsfs import site_values
from angsfs.angsd.realsfs.safs import IGNORED
from angsfs.angsd.thetas.site_files import FST, SiteFile
from angsfs.angsd.thetas.site_values import overall_fst, weighted_fst

_FILE = "FILE.fst.idx"
_PRINT = Usage(
    "realSFS fst print",
    _FILE,
    "Prints each site's numerators and denominators.",
    n_arguments=(1, 1),
    ignored=IGNORED,
)
_STATS = Usage(
    "realSFS fst stats",
    _FILE,
    "Prints each pair's unweighted and weighted Fst.",
    n_arguments=(1, 1),
    ignored=IGNORED,
)
_STATS2 = Usage(
    "realSFS fst stats2",
    f"{_FILE} -win N -step N [-type 0|1|2]",
    "Prints the weighted Fst of each window that has sites.",
    windows.FLAGS,
    (1, 1),
    ignored=IGNORED,
)


def run(words: list[str]) -> int | None:
    handlers = {"index": site_values.fst_index, "print": _print, "stats": _stats, "stats2": _stats2}
    return dispatch("realSFS fst", "Fst by site, overall and in windows.", handlers, words)


def _print(words: list[str]) -> None:
    file = SiteFile(FST, *_PRINT.parse(words).arguments)
    with start_job() as job:
        output = job.output(None)
        for contig in file.contigs():
            for lines in text.site_rows(contig.name, contig.positions, contig.values):
                output.write(lines)


def _stats(words: list[str]) -> None:
    flags = _STATS.parse(words)
    n_used, means, weighted = overall_fst(SiteFile(FST, *flags.arguments))
    n_pairs = len(means)
    lines = []
    for n, mean, fst in zip(n_used, means, weighted[:n_pairs], strict=True):
        # Scripts take the values from either stream.
        click.echo(f"\t-> FST.Unweight[nObs:{n:.0f}]:{mean:f} Fst.Weight:{fst:f}", err=True)
        lines.append(f"{mean:f}\t{fst:f}\n")
    lines += [f"pbs.pop{number}\t{pbs:f}\n" for number, pbs in enumerate(weighted[n_pairs:], 1)]
    with start_job() as job:
        job.output(None).write("".join(lines).encode())


def _stats2(words: list[str]) -> None:
    flags = _STATS2.parse(words)
    placement = windows.placement_of(flags) or flags.fail("-win and -step are needed")
    file = SiteFile(FST, *flags.arguments)
    names = [f"Fst{i}{j}" for i, j in itertools.combinations(range(file.n_populations), 2)]
    names += ["PBS0", "PBS1", "PBS2"] if file.n_populations == 3 else []
    remark("Nsites is the number of sites, and in ANGSD one more")
    layout = windows.LOCATOR + "\t%d" + "\t%f" * len(names)
    with start_job() as job:
        output = job.output(None)
        output.write("\t".join(["region", "chr", "midPos", "Nsites", *names]).encode() + b"\n")
        for contig in file.contigs():
            for found in placement.over(contig, at_least=1):
                n_sites = found.stops - found.firsts
                place = windows.locator(contig, found, found.stops - 1, found.ends)
                columns = np.column_stack([*place, n_sites, *weighted_fst(found.sums)])
                for lines in text.rows(layout, contig.name, [columns[n_sites > 0]]):
                    output.write(lines)
