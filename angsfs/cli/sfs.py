"""angsfs sfs"""

import threading
from typing import Any

import click

from angsfs.cli import options
from angsfs.cli.inputs import describe, load_saf
from angsfs.cli.job import start_job
from angsfs.cli.spectrum_output import SpectrumOutput
from angsfs.spectrum.estimate import ESTIMATORS, estimate_sfs, import_optimiser
from angsfs.spectrum.maximum import OPTIMIZERS
from angsfs.spectrum.writing import FIT_FIELDS

NOT_CONVERGED = 3


@click.command("sfs", no_args_is_help=True)
@options.inputs
@options.argument_of(
    estimate_sfs, "--estimator", "ml is the maximum likelihood.", type=click.Choice(ESTIMATORS)
)
@options.argument_of(
    estimate_sfs, "--optimizer", "How to find the maximum.", type=click.Choice(list(OPTIMIZERS))
)
@options.argument_of(estimate_sfs, "--fold", "Estimate the spectrum of the minor allele.")
@options.argument_of(
    estimate_sfs, "--max-passes", "Give up after this many passes.", type=click.IntRange(1)
)
@options.spectrum_output
@options.report
@options.threads
@options.memory
@options.quiet
def command(**settings: Any) -> int:
    """Estimate the site frequency spectrum from reads or a SAF.

    INPUT is sorted BAM, CRAM or SAM files, one sample each; or a .safz or .saf.idx file.

    \b
    angsfs sfs --bam-list bams.txt --ancestral outgroup.fa -o pop.sfs
    """
    with start_job(settings["quiet"], settings["report"]) as job:
        output = SpectrumOutput(job, settings)
        importing = threading.Thread(target=import_optimiser)  # while the kernels read
        importing.start()
        saf = load_saf(job, settings)
        n_sites = len(saf)
        importing.join()
        if not saf.polarised:
            job.say("no ancestral sequence was given, so the spectrum is folded")
        spectrum = estimate_sfs(
            saf,
            progress=not job.quiet,
            **{n: settings[n] for n in ("estimator", "optimizer", "fold", "max_passes", "threads")},
        )
        output.write(spectrum)
        fit = {field: getattr(spectrum, field) for field in FIT_FIELDS}
        job.report |= {
            "saf": describe(saf),
            "sites": n_sites,
            "folded": spectrum.folded,
            "fit": fit,
        }
        job.say(
            f"{spectrum.estimator} spectrum of {n_sites:,} sites: log-likelihood "
            f"{spectrum.log_likelihood:.2f}, gap {spectrum.gap:.3g}, "
            f"{'converged' if spectrum.converged else 'not converged'} in {spectrum.passes} passes"
        )
    return 0 if spectrum.converged else NOT_CONVERGED
