"""angsfs recalibrate"""

from typing import Any

import click

from angsfs.analysis.inputs import counts_text, open_data
from angsfs.cli import data_options, options
from angsfs.cli.job import start_job
from angsfs.error_model.file import encode
from angsfs.error_model.plot import render
from angsfs.quality.error_counts import recalibrate
from angsfs.sources.reads.alignments import Alignments
from angsfs.spectrum.plot import format_for


@click.command("recalibrate", no_args_is_help=True)
@data_options.files
@click.option("--reference", required=True, metavar="FASTA", help="What the reads were aligned to.")
@click.option(
    "--known-sites",
    multiple=True,
    metavar="FILE",
    help="Leave out the sites in this VCF, BCF or BED file. May be repeated.",
)
@data_options.read_filters
@click.option("-o", "--output", required=True, metavar="TABLE", help="For --recalibration.")
@click.option("--plot", metavar="FILE", help="Draw the observed qualities as PNG, PDF or SVG.")
@options.report
@options.threads
@options.memory
@options.quiet
def command(**settings: Any) -> None:
    """Measure error rates, to use in place of the base qualities.

    INPUT is sorted BAM, CRAM or SAM files. Give the whole cohort, and the filters
    that the table will be used with.

    \b
    angsfs recalibrate --bam-list bams.txt --reference genome.fa -o pop.recal
    angsfs sfs --bam-list bams.txt --reference genome.fa --recalibration pop.recal
    """
    plot_format = settings["plot"] and format_for(settings["plot"])
    with start_job(settings["quiet"], settings["report"]) as job:
        reads = open_data(job, settings)
        if not isinstance(reads, Alignments):
            raise click.UsageError(f"{settings['inputs'][0]} holds likelihoods; give their reads")
        job.reads(settings["known_sites"])
        output = job.output(settings["output"])
        plot = job.output(settings["plot"]) if plot_format else None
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
