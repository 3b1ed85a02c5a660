"""angsfs recalibrate"""

from typing import Any

import click

from angsfs.cli import options
from angsfs.cli.inputs import counts_text
from angsfs.cli.job import start_job
from angsfs.recalibration.file import encode
from angsfs.recalibration.measure import recalibrate
from angsfs.recalibration.plot import render
from angsfs.sources.alignments import Alignments
from angsfs.sources.path_list import read_path_list
from angsfs.spectrum.plot import format_for


@click.command("recalibrate", no_args_is_help=True)
@options.alignment_files
@click.option("--reference", required=True, metavar="FASTA", help="What the reads were aligned to.")
@click.option(
    "--known-sites",
    multiple=True,
    metavar="FILE",
    help="Leave out the sites in this VCF, BCF or BED file. May be repeated.",
)
@options.read_filters
@click.option("-o", "--output", required=True, metavar="TABLE", help="For --recalibration.")
@click.option("--plot", metavar="FILE", help="Draw the observed qualities as PNG, PDF or SVG.")
@options.report
@options.threads
@options.memory
@options.quiet
def command(**settings: Any) -> None:
    """Measure error rates, to use in place of the base qualities.

    INPUT is sorted BAM, CRAM or SAM files, one sample each. Give the whole cohort, and the filters
    that the table will be used with.

    \b
    angsfs recalibrate --bam-list bams.txt --reference genome.fa -o pop.recal
    angsfs sfs --bam-list bams.txt --reference genome.fa --recalibration pop.recal
    """
    plot_format = settings["plot"] and format_for(settings["plot"])
    with start_job(settings["quiet"], settings["report"]) as job:
        paths = list(settings["inputs"])
        for listing in settings["bam_list"]:
            paths += read_path_list(listing)
        if not paths:
            raise click.UsageError("give alignment files or --bam-list")
        job.reads([*paths, *settings["bam_list"], settings["reference"], *settings["known_sites"]])
        output = job.output(settings["output"])
        plot = job.output(settings["plot"]) if plot_format else None
        reads = Alignments(
            paths,
            regions=settings["regions"] or None,
            **{name: settings[name] for name in options.ALIGNMENT_ARGUMENTS if name in settings},
        )
        table = recalibrate(
            reads,
            progress=not job.quiet,
            **{name: settings[name] for name in ("known_sites", "threads", "memory")},
        )
        output.write(encode(table._counts))
        if plot:
            plot.write(render(table, plot_format))
        job.report |= {"counts": table._counts.filter_counts, "samples": table._summary()}
        for unit, counts in table._counts.filter_counts.items():
            job.say(counts_text(unit, counts))
        shifts = [
            row["observed"] - row["reported"] for row in job.report["samples"] if row["bases"]
        ]
        job.say(f"observed less reported quality: {min(shifts):+.1f} to {max(shifts):+.1f}")
