"""angsfs saf"""

from typing import Any

import click

from angsfs._errors import name_some
from angsfs.cli import options
from angsfs.cli.inputs import Inputs, saf_files
from angsfs.cli.job import start_job
from angsfs.cli.spectrum_output import labelled
from angsfs.saf.saf import SAF_SUFFIXES, check_saf_name


@click.command("saf", no_args_is_help=True)
@options.inputs
@click.option(
    "-o",
    "--output",
    required=True,
    metavar="FILE",
    help="NAME.safz, or NAME.saf.idx for ANGSD's three files. With --populations, each one's "
    "name is put after NAME.",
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
        output = settings["output"]
        inputs = Inputs(job, settings)
        if len(inputs.shape) > 1 and not settings["populations"]:
            raise click.UsageError("give one SAF file to convert")
        suffix = next(filter(output.endswith, SAF_SUFFIXES))
        paths = [labelled(output, name, suffix) for name in inputs.names] or [output]
        for path in paths:
            for file in saf_files(path):
                job.will_write(file)
        safs = inputs.load(None if inputs.names else output)
        if inputs.names:
            for saf, path in zip(safs, paths, strict=True):
                saf.write(path)
            job.say(f"wrote {name_some(paths, 8)}")
        if not safs[0].polarised:
            job.say("no ancestral sequence was given, so spectra from this SAF will be folded")
        job.report["safs"] = inputs.describe(safs)
