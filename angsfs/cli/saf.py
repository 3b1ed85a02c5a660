"""angsfs saf"""

from typing import Any

import click

from angsfs.cli import options
from angsfs.cli.inputs import describe, load_saf, saf_files
from angsfs.cli.job import start_job
from angsfs.saf.saf import check_saf_name


@click.command("saf", no_args_is_help=True)
@options.inputs
@click.option(
    "-o",
    "--output",
    required=True,
    metavar="FILE",
    help="NAME.safz, or NAME.saf.idx for ANGSD's three files.",
)
@options.report
@options.threads
@options.memory
@options.quiet
def command(**settings: Any) -> None:
    """Store each site's allele frequency likelihoods (SAF).

    INPUT is sorted BAM, CRAM or SAM files, one sample each; or a SAF to convert.

    \b
    angsfs saf --bam-list bams.txt --ancestral outgroup.fa -o pop.safz
    """
    check_saf_name(settings["output"])
    with start_job(settings["quiet"], settings["report"]) as job:
        job.writes(saf_files(settings["output"]))
        saf = load_saf(job, settings, settings["output"])
        if not saf.polarised:
            job.say("no ancestral sequence was given, so spectra from this SAF will be folded")
        job.report["saf"] = describe(saf)
