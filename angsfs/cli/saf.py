"""angsfs saf"""

import itertools
import os
from typing import Any

import click

from angsfs._errors import name_some
from angsfs._io.files import hidden_beside
from angsfs.analysis.inputs import Spared, open_inputs, saf_files
from angsfs.cli import data_options, options
from angsfs.cli.job import start_job
from angsfs.cli.spectrum_output import labelled
from angsfs.saf.saf import SAF_SUFFIXES, check_saf_name


@click.command("saf", no_args_is_help=True)
@data_options.data
@options.recursion
@click.option(
    "-o",
    "--output",
    required=True,
    metavar="FILE",
    help="NAME.safz, or NAME.saf.idx for ANGSD's three files. With --populations, each one's "
    "name is put after NAME.",
)
@click.option("--resume", is_flag=True, help="Go on with an unfinished run, if there is one.")
@options.report
@options.threads
@options.memory
@options.scheduler
@options.quiet
def command(**settings: Any) -> None:
    """Store each site's allele frequency likelihoods (SAF).

    INPUT is sorted BAM, CRAM or SAM files; a VCF, BCF, Beagle or GLF file, or - for a pipe; or a
    SAF to convert. Contigs of another --ploidy get a SAF of their own, named after the first.

    \b
    angsfs saf --bam-list bams.txt --ancestral outgroup.fa -o pop.safz
    angsfs saf --bam-list bams.txt --ancestral outgroup.fa --shard 3/20 --resume -o pop.3.safz
    """
    output = settings["output"]
    check_saf_name(output)
    suffix = next(filter(output.endswith, SAF_SUFFIXES))
    with start_job(settings["quiet"], settings["report"]) as job:
        parts = open_inputs(job, settings)
        if len(parts[0].safs) > 1:
            raise click.UsageError("give one SAF file to convert; `angsfs merge` joins several")
        outputs = [
            [
                labelled(labelled(output, name, suffix), inputs.label, suffix)
                for name in inputs.names or [""]
            ]
            for inputs in parts
        ]
        for path in itertools.chain(*outputs):
            for file in saf_files(path):
                job.will_write(file)
        spared, written = Spared(job, len(parts)), []
        # The usual contigs come last, so that a resumed run repeats only the small sets.
        for inputs, paths in zip(parts[::-1], outputs[::-1], strict=True):
            if settings["resume"] and os.path.exists(hidden_beside(paths[0], "journal")):
                job.say(f"resuming {paths[0]}")
            with spared(inputs):
                safs = inputs.load(paths)
                inputs.report(safs)
                written += paths
        if written != [output]:
            job.say(f"wrote {name_some(sorted(written), 8)}")
        if not safs[0].polarised:
            job.say("no ancestral sequence was given, so spectra from this SAF will be folded")
