"""angsfs pca"""

from typing import Any

import click

from angsfs._exceptions import note
from angsfs.analysis.pca import pca
from angsfs.cli import data_options, options
from angsfs.cli.inputs import open_data, picked, resources_of
from angsfs.cli.job import start_job
from angsfs.saf.opening import is_saf
from angsfs.structure.components import SUFFIXES


@click.command("pca", no_args_is_help=True)
@data_options.data
@click.option("-o", "--output", required=True, metavar="PREFIX", help="For " + ", ".join(SUFFIXES))
@options.argument_of(pca, "--min-maf", "The least frequency of a SNP's minor allele.")
@click.option("--thin", type=options.Bases(), help="Use only SNPs that are this far apart.")
@options.argument_of(pca, "--n-components", "How many to write.")
@click.option("--plot", metavar="FILE", help="Draw the first two components as PNG, PDF or SVG.")
@click.option("--populations", metavar="FILE", help="For the plot: a sample and its population.")
@options.analysis
def command(**settings: Any) -> None:
    """Principal components of the samples, free of their depths.

    INPUT is sorted BAM, CRAM or SAM files; or a VCF, BCF, Beagle or GLF file, or - for a pipe.

    \b
    angsfs pca --bam-list bams.txt --thin 5k -o cohort --plot cohort.png
    """
    for path in filter(is_saf, settings["inputs"]):
        raise click.UsageError(f"{path} is a SAF, which holds no samples; give reads")
    if not settings["plot"]:
        options.refuse("needs --plot", "populations")
    with start_job(settings["quiet"], settings["report"]) as job:
        job.will_write(*(settings["output"] + suffix for suffix in SUFFIXES))
        job.will_plot(settings["plot"])
        data = open_data(job, settings)
        arguments = picked(settings, "min_maf", "thin", "n_components", "populations")
        result = pca(data, **arguments, **resources_of(job, settings))
        result.write(settings["output"])
        if settings["plot"]:
            result.plot(settings["plot"])
        first, second = result.variance_shares[:2]
        note(f"the first two components have {first:.1%} and {second:.1%} of the variance")
        job.report = result.report or {}
