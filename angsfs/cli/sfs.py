"""angsfs sfs"""

import threading
from collections.abc import Iterator
from typing import Any

import click

from angsfs._errors import InputError
from angsfs._io.resources import parse_memory
from angsfs.analysis.inputs import Inputs, Spared, open_inputs
from angsfs.cli import data_options, options
from angsfs.cli.job import Job, start_job
from angsfs.cli.spectrum_output import SpectrumOutput
from angsfs.saf.classes import read_classes
from angsfs.saf.saf import Saf
from angsfs.spectrum.fit import estimate
from angsfs.spectrum.fit.estimate import estimate_sfs
from angsfs.spectrum.fit.maximum import OPTIMIZERS
from angsfs.spectrum.formats.writing import FIT_FIELDS
from angsfs.spectrum.spectrum import Spectrum

NOT_CONVERGED = 3
_FEW_REPLICATES = 39  # whose extremes are a 95% interval

_FIT_ARGUMENTS = (
    *("estimator", "optimizer", "fold", "max_passes"),
    *("bootstrap", "block_size", "subsample", "seed", "threads", "memory"),
)


@click.command("sfs", no_args_is_help=True)
@data_options.data
@options.recursion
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
@options.argument_of(estimate_sfs, "--subsample", "Fit only this random share of the sites.")
@options.argument_of(
    estimate_sfs, "--seed", "Of the bootstrap and the subsample.", type=click.IntRange(0)
)
@click.option(
    "--classes", metavar="BED", help="A spectrum for each class of site in the fourth column."
)
@options.spectrum_output
@options.report
@options.threads
@options.memory
@options.scheduler
@options.quiet
def command(**settings: Any) -> int:
    """Estimate the site frequency spectrum from reads, likelihoods or SAFs.

    INPUT is sorted BAM, CRAM or SAM files; a VCF, BCF, Beagle or GLF file, or - for a pipe; or
    .safz or .saf.idx files, one population each. Two to four populations give their joint spectrum.

    \b
    angsfs sfs --bam-list bams.txt --ancestral outgroup.fa -o pop.sfs
    angsfs sfs north.safz south.safz --bootstrap 100 -o joint.sfs --plot joint.pdf
    """
    estimator = estimate.choose_estimator(settings["estimator"], settings["optimizer"])[0]
    if not settings["bootstrap"]:
        options.refuse("has no effect without --bootstrap", "block_size")
        if settings["subsample"] == 1:
            options.refuse("has no effect without --bootstrap or --subsample", "seed")
    if not 0 < settings["subsample"] <= 1:
        raise click.UsageError("--subsample is a share of the sites, above 0 and at most 1")
    with start_job(settings["quiet"], settings["report"]) as job:
        output = SpectrumOutput(job, settings)
        parts = open_inputs(job, settings, share_of_memory=0.5 if settings["classes"] else 1)
        for inputs in parts:
            estimate.require_room(
                inputs.shape, settings["bootstrap"], parse_memory(settings["memory"])
            )
            if inputs.label:
                output.prepare(inputs.label)
        if estimator == "ml":
            threading.Thread(target=estimate.import_optimiser).start()  # while the kernels read
        if 0 < settings["bootstrap"] < _FEW_REPLICATES:
            job.warn(f"with under {_FEW_REPLICATES} replicates, 95% intervals are too narrow")
        failures: list[str] = []
        job.report["spectra"], spared = [], Spared(job, len(parts))
        for inputs in parts:
            with spared(inputs):
                failures += _fit_classes(job, inputs, output)
    if failures:
        raise InputError("; and ".join(failures))
    return 0 if all(fit["converged"] for fit in job.report["spectra"]) else NOT_CONVERGED


def _fit_classes(job: Job, inputs: Inputs, output: SpectrumOutput) -> Iterator[str]:
    """Writes each spectrum, and yields why a class has none."""
    for name, safs in _classes(job, inputs, output, inputs.settings["classes"]):
        try:
            spectrum = estimate_sfs(
                dict(zip(inputs.names, safs, strict=True)) if inputs.names else safs,
                progress=not job.quiet,
                **{argument: inputs.settings[argument] for argument in _FIT_ARGUMENTS},
            )
        except InputError as error:
            if name is None:
                raise
            yield f"class {name} has no spectrum: {error}"  # the others still can
            continue
        output.write(spectrum, _label(inputs, name))
        _tell(job, inputs, spectrum, name, safs)


def _label(inputs: Inputs, name: str | None) -> str | None:
    return ".".join(filter(None, (inputs.label, name))) or None


def _classes(
    job: Job, inputs: Inputs, output: SpectrumOutput, bed: str | None
) -> Iterator[tuple[str | None, list[Saf]]]:
    """The SAFs of each class, or of all sites. If it can, the reading waits for the checks."""
    job.reads([bed])
    output.check(len(inputs.shape))
    safs = inputs.load() if inputs.contigs is None else []
    classes = read_classes(bed, inputs.contigs or safs[0].contigs, inputs.name) if bed else {}
    for name in classes:
        output.prepare(_label(inputs, name))
    first, *others = safs = safs or inputs.load()
    inputs.report(safs)
    if not any(saf.polarised for saf in safs):
        job.say("no ancestral sequence was given, so the spectrum is folded")
    if not bed:
        yield None, safs
        return
    for saf in others:  # a joint spectrum is of shared sites, so only the first need be split
        if not saf._remote:
            saf._load()
    parts = first._split(classes, bed)
    for name in list(parts):
        yield name, [parts.pop(name), *others]


def _tell(job: Job, inputs: Inputs, spectrum: Spectrum, name: str | None, safs: list[Saf]) -> None:
    n_sites, label = round(spectrum.counts.sum()), _label(inputs, name)
    unshared = [len(saf) - n_sites for saf in safs]
    job.report["spectra"].append(
        {"contigs": inputs.label, "class": name, "sites": n_sites, "sites_left_out": unshared}
        | {field: getattr(spectrum, field) for field in ("folded", *FIT_FIELDS)}
    )
    if inputs.settings["subsample"] < 1:
        job.say(f"the counts are of a subsample; {unshared[0]:,} other sites are left out")
    elif len(safs) > 1 and name is None:
        job.say(inputs.unshared_text(unshared))
    gap = f", gap {spectrum.gap:.3g}" if spectrum.estimator == "ml" else ""
    job.say(
        f"{f'{label}: ' if label else ''}{spectrum.estimator} spectrum of {n_sites:,} sites: "
        f"log-likelihood {spectrum.log_likelihood:.2f}{gap}, "
        f"{'converged' if spectrum.converged else 'not converged'} in {spectrum.passes} passes"
    )
