"""angsfs view"""

import json
import os
from typing import Any

import click

from angsfs._resources import Workers, parse_memory
from angsfs.cli import options
from angsfs.cli.inputs import describe, saf_files
from angsfs.cli.job import Job, start_job
from angsfs.cli.spectrum_output import SpectrumOutput
from angsfs.saf import table
from angsfs.saf.saf import SAF_SUFFIXES, is_saf, open_saf
from angsfs.spectrum.reading import read_sfs


@click.command("view", no_args_is_help=True)
@click.argument("file")
@click.option("--fold", is_flag=True, help="Fold a spectrum.")
@options.spectrum_output
@options.region
@click.option("--info", is_flag=True, help="Describe a SAF as JSON, instead of printing its sites.")
@options.threads
@options.quiet
def command(**settings: Any) -> None:
    """Print, convert, fold or plot a spectrum; print or convert a SAF.

    A SAF is printed as ln likelihoods, a site to a line, unless the output is named NAME.safz or
    NAME.saf.idx.

    \b
    angsfs view pop.sfs --fold --format tsv
    angsfs view pop.safz --region chr1:1000-1010
    """
    with start_job(settings["quiet"]) as job:
        path = settings["file"]
        is_pipe = os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)
        (_view_saf if not is_pipe and is_saf(path) else _view_spectrum)(job, path, settings)


def _view_spectrum(job: Job, path: str, settings: dict[str, Any]) -> None:
    job.reads([path])
    spectrum = read_sfs(path)
    options.refuse(f"can only be applied to a SAF, and {path} is a spectrum", "regions", "info")
    SpectrumOutput(job, settings).write(spectrum.fold() if settings["fold"] else spectrum)


def _view_saf(job: Job, path: str, settings: dict[str, Any]) -> None:
    options.refuse(
        f"can only be applied to a spectrum; `angsfs sfs {path}` makes one",
        "fold",
        "format",
        "plot",
    )
    job.reads(saf_files(path))
    saf = open_saf(path, settings["regions"], parse_memory("1M"), settings["threads"])
    if not settings["info"] and (settings["output"] or "").endswith(SAF_SUFFIXES):
        job.writes(saf_files(settings["output"]))
        saf.write(settings["output"])
        return
    output = job.output(settings["output"])
    with Workers(settings["threads"]) as workers, saf._blocks(workers) as blocks:
        if settings["info"]:
            info = {"sites": sum(map(len, blocks)), "contigs": len(saf.contigs), **describe(saf)}
            output.write(json.dumps(info, indent=2).encode() + b"\n")
            return
        for text in table.render(saf._header, blocks, workers):
            output.write(text)
