"""angsfs stats"""

import os
from collections.abc import Iterable
from typing import Any

import click
import numpy as np

from angsfs._io.resources import parse_memory
from angsfs.analysis.inputs import Inputs, Spared, open_inputs
from angsfs.cli import data_options, options
from angsfs.cli.job import Job, start_job
from angsfs.sources.records.likelihood_file import holds_likelihoods
from angsfs.spectrum.formats.reading import describe_reading, is_spectrum, read_sfs
from angsfs.spectrum.plot import format_for
from angsfs.stats import plot, text
from angsfs.stats.heterozygosity import heterozygosity
from angsfs.stats.rows import Plan, Table, statistics

_PLAN = ("window", "step", "bed", "per", "block_size", "callable_length")


@click.command("stats", no_args_is_help=True)
@data_options.data
@options.recursion
@click.option("--window", type=options.Bases(), help="A row for each window of this length.")
@click.option("--step", type=options.Bases(), help="Between windows. Default: their length.")
@click.option("--bed", metavar="FILE", help="A row for each of its features.")
@click.option("--per", type=click.Choice(["contig", "site"]), help="A row for each of these.")
@click.option("--heterozygosity", is_flag=True, help="A row for each sample, instead.")
@click.option(
    "--sfs",
    multiple=True,
    metavar="FILE",
    help="The prior: a spectrum of all populations, or one for each pair. Default: estimated.",
)
@options.argument_of(statistics, "--fold", "The counted allele is not known to be derived.")
@options.argument_of(statistics, "--block-size", "Of the jackknife.", type=options.Bases())
@click.option(
    "--callable-length",
    type=options.Bases(),
    help="If the input has only variable sites: how many sites they came from.",
)
@click.option("-o", "--output", metavar="FILE", help="Default: standard output.")
@click.option("--plot", metavar="FILE", help="Draw the rows along the genome: PNG, PDF or SVG.")
@options.report
@options.threads
@options.memory
@options.quiet
def command(**settings: Any) -> None:
    """Diversity, neutrality tests and Fst, as a table.

    INPUT is reads, likelihoods, a SAF for each population, or a spectrum. Without --window, --bed
    or --per there is one row for the whole input, with standard errors.

    \b
    angsfs stats --bam-list bams.txt --ancestral outgroup.fa --window 50k -o pop.tsv
    angsfs stats north.safz south.safz --bed genes.bed
    """
    plan = Plan(*(settings[name] for name in _PLAN))
    if not plan.is_whole:
        options.refuse("applies only to the whole input", "block_size")
    if plan.is_whole or settings["per"] == "site":
        options.refuse("needs --window, --bed or --per contig", "plot")
    if (settings["output"] or "").endswith(".gz"):
        raise click.UsageError("the table is not compressed; choose a name without .gz")
    picture_format = settings["plot"] and format_for(settings["plot"])
    with start_job(settings["quiet"], settings["report"]) as job:
        output = job.output(settings["output"])
        picture = job.output(settings["plot"]) if settings["plot"] else None
        job.reads([*settings["sfs"], settings["bed"]])
        kept = []
        for number, table in enumerate(_tables(job, plan, settings)):
            output.write((b"" if number else text.header(table)) + text.rows(table))
            kept += [table] * bool(picture)
        if picture:
            whole = {name: np.concatenate([table[name] for table in kept]) for name in kept[0]}
            picture.write(plot.render(whole, picture_format))


def _tables(job: Job, plan: Plan, settings: dict[str, Any]) -> Iterable[Table]:
    paths, threads, progress = settings["inputs"], settings["threads"], not job.quiet
    of_reads = (*options.RECURSION_ARGUMENTS, "populations", "sfs")
    if len(paths) == 1 and os.path.isfile(paths[0]) and _is_spectrum(paths[0]):
        others = (
            *data_options.NOT_OF_SAFS,
            *data_options.SITES,
            "bam_list",
            "heterozygosity",
            "block_size",
        )
        options.refuse(f"cannot be applied to {paths[0]}, a spectrum", *of_reads, *others)
        job.reads(paths)
        spectrum = read_sfs(paths[0])
        if spectrum.converged is False:
            job.warn(f"{paths[0]} is from a fit that did not converge")
        job.say(describe_reading(paths[0], spectrum))
        yield plan.of_spectrum(spectrum.fold() if settings["fold"] else spectrum)
        return
    parts = open_inputs(job, settings)
    if settings["heterozygosity"]:
        options.refuse("has no effect with --heterozygosity", *of_reads, *_PLAN, "fold")
        if parts[0].data is None:
            raise click.UsageError("--heterozygosity needs reads, since a SAF holds no samples")
        yield heterozygosity(
            parts[0].data, threads=threads, memory=settings["memory"], progress=progress
        )
        return
    if len(parts) > 1:
        reason = "is of one set of contigs, and these differ in ploidy; choose a set with --region"
        options.refuse(reason, "callable_length")
    spared, job.report["sites"] = Spared(job, len(parts)), 0
    for inputs in parts:
        with spared(inputs):
            yield from _tables_of(job, plan, inputs, settings["sfs"] * (inputs is parts[0]))


def _is_spectrum(path: str) -> bool:
    return is_spectrum(path) and not holds_likelihoods(path)


def _tables_of(job: Job, plan: Plan, inputs: Inputs, priors: tuple[str, ...]) -> Iterable[Table]:
    settings = inputs.settings
    safs = inputs.load() if inputs.contigs is None else []
    plan.prepare(inputs.names, inputs.shape, inputs.contigs or safs[0].contigs, inputs.name, priors)
    safs = safs or inputs.load()
    inputs.report(safs)
    if not safs[0].polarised:
        job.say("no ancestral sequence was given, so statistics that need one are NA")
    memory = parse_memory(settings["memory"])
    for table in plan.of_safs(safs, settings["fold"], settings["threads"], memory, not job.quiet):
        if plan.is_whole and inputs.label:
            table["contig"][:] = inputs.label
        elif settings["bed"]:  # each ploidy has the rows on its own contigs
            is_own = np.array(list(map(inputs.has_contig, table["contig"])), bool)
            table = {name: column[is_own] for name, column in table.items()}
        yield table
    job.report["sites"] += plan.n_sites
    if len(safs) > 1:
        job.say(inputs.unshared_text([len(saf) - plan.n_sites for saf in safs]))
