"""angsfs stats"""

import os
from collections.abc import Iterable
from typing import Any

import click

from angsfs._resources import parse_memory
from angsfs.cli import options
from angsfs.cli.inputs import Inputs
from angsfs.cli.job import Job, start_job
from angsfs.spectrum.plot import format_for
from angsfs.spectrum.reading import describe_reading, is_spectrum, read_sfs
from angsfs.stats import plot, text
from angsfs.stats.heterozygosity import heterozygosity
from angsfs.stats.statistics import Plan, Table, statistics

_PLAN = ("window", "step", "bed", "per", "block_size", "callable_length")


@click.command("stats", no_args_is_help=True)
@options.inputs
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

    INPUT is reads, a SAF for each population, or a spectrum. Without --window, --bed or --per there
    is one row for the whole input, with standard errors.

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
        for number, table in enumerate(_tables(job, plan, settings)):
            output.write((b"" if number else text.header(table)) + text.rows(table))
            if picture:
                picture.write(plot.render(table, picture_format))


def _tables(job: Job, plan: Plan, settings: dict[str, Any]) -> Iterable[Table]:
    paths, threads, progress = settings["inputs"], settings["threads"], not job.quiet
    of_reads = (*options.RECURSION_ARGUMENTS, "populations", "sfs")
    if len(paths) == 1 and os.path.isfile(paths[0]) and is_spectrum(paths[0]):
        others = (
            *options.ALIGNMENT_ARGUMENTS,
            "bam_list",
            "regions",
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
    inputs = Inputs(job, settings)
    if settings["heterozygosity"]:
        options.refuse("has no effect with --heterozygosity", *of_reads, *_PLAN, "fold")
        if not hasattr(inputs, "reads"):
            raise click.UsageError("--heterozygosity needs reads, since a SAF holds no samples")
        yield heterozygosity(
            inputs.reads, threads=threads, memory=settings["memory"], progress=progress
        )
        return
    plan.prepare(inputs.names, inputs.shape, inputs.contigs, inputs.name, settings["sfs"])
    safs = inputs.load()
    job.report["safs"] = inputs.describe(safs)
    if not safs[0].polarised:
        job.say("no ancestral sequence was given, so statistics that need one are NA")
    yield from plan.of_safs(
        safs, settings["fold"], threads, parse_memory(settings["memory"]), progress
    )
    job.report["sites"] = plan.n_sites
    if len(safs) > 1:
        job.say(inputs.unshared_text([len(saf) - plan.n_sites for saf in safs]))
