"""Turns the inputs of a command line, whatever their kind, into a SAF."""

from typing import Any

import click

from angsfs._resources import parse_memory
from angsfs.cli import options
from angsfs.cli.job import Job
from angsfs.saf import angsd
from angsfs.saf.compute import compute_saf
from angsfs.saf.saf import Saf, is_saf, open_saf
from angsfs.sources.alignments import Alignments
from angsfs.sources.path_list import read_path_list


def saf_files(path: str) -> list[str]:
    index = str(angsd.index_path(path))
    return [index, *angsd.partner_paths(index)] if index.endswith(".idx") else [path]


def load_saf(job: Job, settings: dict[str, Any], output: str | None = None) -> Saf:
    """With `output`, the sites are streamed to that file and not kept."""
    paths = list(settings["inputs"])
    saf_paths = [path for path in paths if is_saf(path)]
    if not saf_paths:
        for listing in settings["bam_list"]:
            paths += read_path_list(listing)
        if not paths:
            raise click.UsageError("give alignment files, --bam-list or a SAF file")
        job.reads([*paths, *settings["bam_list"], settings["ancestral"], settings["reference"]])
        return _from_reads(job, paths, settings, output)
    if len(saf_paths) < len(paths) or settings["bam_list"]:
        raise click.UsageError(f"{saf_paths[0]} is a SAF, which cannot be mixed with reads")
    if len(paths) > 1:
        raise click.UsageError("give one SAF file")
    options.refuse(
        f"can only be applied to reads, and {paths[0]} is a SAF",
        *options.ALIGNMENT_ARGUMENTS,
        *options.RECURSION_ARGUMENTS,
    )
    job.reads(saf_files(paths[0]))
    memory = parse_memory(settings["memory"])
    saf = open_saf(paths[0], settings["regions"], memory, settings["threads"])
    if output:
        saf.write(output)
    return saf


def _from_reads(job: Job, paths: list[str], settings: dict[str, Any], output: str | None) -> Saf:
    for name, algorithm in (("epsilon", "score-limited"), ("bandwidth", "banded")):
        if settings["algorithm"] != algorithm:
            options.refuse(f"applies only to --algorithm {algorithm}", name)
    reads = Alignments(
        paths,
        regions=settings["regions"] or None,
        **{name: settings[name] for name in options.ALIGNMENT_ARGUMENTS},
    )
    saf = compute_saf(
        reads,
        output=output,
        progress=not job.quiet,
        **{name: settings[name] for name in (*options.RECURSION_ARGUMENTS, "threads", "memory")},
    )
    for unit, counts in saf.filter_counts.items():
        dropped = [
            f"{n:,} {why.replace('_', ' ')}" for why, n in counts.items() if n and why != "used"
        ]
        job.say(f"{counts['used']:,} {unit} used; dropped: {', '.join(dropped) or 'none'}")
    return saf


def describe(saf: Saf) -> dict[str, Any]:
    """For reports. It does not need the sites."""
    return {
        "chromosomes": saf.n_chromosomes,
        "polarised": saf.polarised,
        "samples": saf.samples,
        "options": saf._header.options,
        "counts": saf.filter_counts,
    }
