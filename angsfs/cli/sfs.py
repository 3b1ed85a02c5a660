"""angsfs sfs"""

import threading
from collections.abc import Iterator
from typing import Any

import click

from angsfs._errors import InputError
from angsfs._resources import parse_memory
from angsfs.cli import options
from angsfs.cli.inputs import Inputs
from angsfs.cli.job import Job, start_job
from angsfs.cli.spectrum_output import SpectrumOutput
from angsfs.saf.classes import read_classes
from angsfs.saf.saf import Saf
from angsfs.spectrum import estimate
from angsfs.spectrum.estimate import estimate_sfs
from angsfs.spectrum.maximum import OPTIMIZERS
from angsfs.spectrum.spectrum import Spectrum
from angsfs.spectrum.writing import FIT_FIELDS

NOT_CONVERGED = 3
_FEW_REPLICATES = 39  # whose extremes are a 95% interval

_FIT_ARGUMENTS = (
    *("estimator", "optimizer", "fold", "max_passes"),
    *("bootstrap", "block_size", "seed", "threads", "memory"),
)


@click.command("sfs", no_args_is_help=True)
@options.inputs
@click.option(
    "--estimator",
    type=click.Choice(estimate.ESTIMATORS),
    help="smooth (the default) takes neighbouring bins to be alike, as far as the data agree; "
    "ml is the maximum likelihood.",
)
@click.option(
    "--optimizer",
    type=click.Choice(list(OPTIMIZERS)),
    help="How ml finds its maximum. Default: lbfgsb. The others imply --estimator ml.",
)
@options.argument_of(estimate_sfs, "--fold", "Estimate the spectrum of the minor allele.")
@options.argument_of(
    estimate_sfs, "--max-passes", "Give up after this many passes.", type=click.IntRange(1)
)
@options.argument_of(
    estimate_sfs, "--bootstrap", "Replicates, from resampled blocks.", type=click.IntRange(0)
)
@options.argument_of(estimate_sfs, "--block-size", "Of the bootstrap.", type=options.Bases())
@options.argument_of(estimate_sfs, "--seed", "Of the bootstrap.", type=click.IntRange(0))
@click.option(
    "--classes", metavar="BED", help="A spectrum for each class of site in the fourth column."
)
@options.spectrum_output
@options.report
@options.threads
@options.memory
@options.quiet
def command(**settings: Any) -> int:
    """Estimate the site frequency spectrum from reads or SAFs.

    INPUT is sorted BAM, CRAM or SAM files, one sample each; or .safz or .saf.idx files, one
    population each. Two to four populations give their joint spectrum.

    \b
    angsfs sfs --bam-list bams.txt --ancestral outgroup.fa -o pop.sfs
    angsfs sfs north.safz south.safz --bootstrap 100 -o joint.sfs --plot joint.pdf
    """
    estimator = estimate.choose_estimator(settings["estimator"], settings["optimizer"])[0]
    if not settings["bootstrap"]:
        options.refuse("has no effect without --bootstrap", "block_size", "seed")
    with start_job(settings["quiet"], settings["report"]) as job:
        output = SpectrumOutput(job, settings)
        inputs = Inputs(job, settings, share_of_memory=0.5 if settings["classes"] else 1)
        estimate.require_room(inputs.shape, settings["bootstrap"], parse_memory(settings["memory"]))
        if estimator == "ml":
            threading.Thread(target=estimate.import_optimiser).start()  # while the kernels read
        if 0 < settings["bootstrap"] < _FEW_REPLICATES:
            job.warn(f"with under {_FEW_REPLICATES} replicates, 95% intervals are too narrow")
        job.report["spectra"], failures = [], []
        for label, safs in _classes(job, inputs, output, settings["classes"]):
            try:
                spectrum = estimate_sfs(
                    dict(zip(inputs.names, safs, strict=True)) if inputs.names else safs,
                    progress=not job.quiet,
                    **{name: settings[name] for name in _FIT_ARGUMENTS},
                )
            except InputError as error:
                if label is None:
                    raise
                failures.append(f"class {label} has no spectrum: {error}")  # the others still can
                continue
            output.write(spectrum, label)
            _tell(job, inputs, spectrum, label, safs)
    if failures:
        raise InputError("; and ".join(failures))
    return 0 if all(fit["converged"] for fit in job.report["spectra"]) else NOT_CONVERGED


def _classes(
    job: Job, inputs: Inputs, output: SpectrumOutput, bed: str | None
) -> Iterator[tuple[str | None, list[Saf]]]:
    """The SAFs of each class, or of all sites. The reading waits until the outputs are checked."""
    job.reads([bed])
    classes = read_classes(bed, inputs.contigs, inputs.name) if bed else {}
    output.check(len(inputs.shape))
    for label in classes:
        output.prepare(label)
    first, *others = safs = inputs.load()
    job.report["safs"] = inputs.describe(safs)
    if not any(saf.polarised for saf in safs):
        job.say("no ancestral sequence was given, so the spectrum is folded")
    if not bed:
        yield None, safs
        return
    for saf in others:  # a joint spectrum is of shared sites, so only the first need be split
        saf._load()
    parts = first._split(classes, bed)
    for label in list(parts):
        yield label, [parts.pop(label), *others]


def _tell(job: Job, inputs: Inputs, spectrum: Spectrum, label: str | None, safs: list[Saf]) -> None:
    n_sites = round(spectrum.counts.sum())
    unshared = [len(saf) - n_sites for saf in safs]
    job.report["spectra"].append(
        {"class": label, "sites": n_sites, "sites_left_out": unshared, "folded": spectrum.folded}
        | {field: getattr(spectrum, field) for field in FIT_FIELDS}
    )
    if len(safs) > 1 and label is None:
        job.say(inputs.unshared_text(unshared))
    gap = f", gap {spectrum.gap:.3g}" if spectrum.estimator == "ml" else ""
    job.say(
        f"{f'{label}: ' if label else ''}{spectrum.estimator} spectrum of {n_sites:,} sites: "
        f"log-likelihood {spectrum.log_likelihood:.2f}{gap}, "
        f"{'converged' if spectrum.converged else 'not converged'} in {spectrum.passes} passes"
    )
