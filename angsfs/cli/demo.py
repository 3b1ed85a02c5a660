"""angsfs demo"""

import time
from contextlib import ExitStack

import click

from angsfs._exceptions import note
from angsfs._io.files import temporary_folder
from angsfs.analysis.spectra import estimate_sfs
from angsfs.cli import options
from angsfs.cli.job import start_job
from angsfs.simulate.calling import called_spectrum
from angsfs.simulate.reads import simulate_reads
from angsfs.sources.reads.alignments import Alignments
from angsfs.spectrum.spectrum import Spectrum

_INDIVIDUALS, _SITES, _DEPTH = 10, 1_000_000, 3


@click.command("demo")
@click.argument("folder", required=False, metavar="[DIR]")
@options.threads
@options.quiet
def command(folder: str | None, threads: int | None, quiet: bool) -> None:
    """Simulate reads, estimate their spectrum, and compare it with the truth.

    The reads are kept if DIR, a new folder, is given.
    """
    with start_job(quiet) as job, ExitStack() as stack:
        place = folder or stack.enter_context(temporary_folder())
        note(f"simulating {_INDIVIDUALS} individuals at {_DEPTH}x over {_SITES:,} sites")
        data = simulate_reads(
            place, _INDIVIDUALS, _SITES, depth=_DEPTH, threads=threads, progress=not quiet
        )
        started = time.perf_counter()
        reads = Alignments(data.bams, data.ancestral)
        estimate = estimate_sfs(reads, threads=threads)
        note(f"from reads to spectrum in {time.perf_counter() - started:.1f} s")
        called = called_spectrum(Alignments(data.bams, data.ancestral, qc="off"), threads)
        table = _compare(data.truth, estimate, called)
        job.output(None).write(table.encode())
        where = f"{folder}/" if folder else ""
        note(
            f"{'to repeat it' if folder else 'on your own reads'}: "
            f"angsfs sfs --bam-list {where}bams.txt --ancestral {where}ancestral.fa"
        )


def _compare(truth: Spectrum, estimate: Spectrum, called: Spectrum) -> str:
    columns = [spectrum.counts for spectrum in (truth, estimate, called)]
    variable = [counts[1:-1] for counts in columns]
    errors = [abs(counts - variable[0]).sum() / variable[0].sum() for counts in variable]
    rows = [
        ["derived copies", "truth", "angsfs", "called genotypes"],
        *([str(j), *(f"{counts[j]:,.0f}" for counts in columns)] for j in range(len(truth.counts))),
        ["variable sites", *(f"{counts.sum():,.0f}" for counts in variable)],
        ["error", "", *(f"{error:.1%}" for error in errors[1:])],
    ]
    lines = ["{:>14} {:>10} {:>10} {:>18}".format(*row) for row in rows]
    note = (
        "The error is the sum of |estimate - truth| over variable bins, as a share of their sites."
    )
    return "\n".join([*lines, "", note, ""])
