"""Turns the inputs of a command line, whatever their kind, into a SAF for each population."""

import os
from typing import Any

import click

from angsfs._resources import parse_memory
from angsfs.cli import options
from angsfs.cli.job import Job
from angsfs.saf import angsd
from angsfs.saf.compute import compute_saf, compute_safs
from angsfs.saf.saf import SAF_SUFFIXES, Saf, is_saf, open_saf
from angsfs.sources.alignments import Alignments
from angsfs.sources.path_list import read_path_list
from angsfs.sources.populations import assign_samples


def saf_files(path: str) -> list[str]:
    index = str(angsd.index_path(path))
    return [index, *angsd.partner_paths(index)] if index.endswith(".idx") else [path]


class Inputs:
    """Headers are read and checked at once, and sites only by `load`."""

    def __init__(self, job: Job, settings: dict[str, Any], share_of_memory: float = 1) -> None:
        """SAF files may hold this share of the memory between them."""
        self._job, self._settings = job, settings
        self.names: list[str] = []  # of the populations, unless there is just one without a name
        self._safs: list[Saf] = []
        if not settings.get("populations"):
            options.refuse("needs --populations", "only")
        paths = list(settings["inputs"])
        if saf_paths := [path for path in paths if is_saf(path)]:
            if len(saf_paths) < len(paths) or settings["bam_list"]:
                raise click.UsageError(f"{saf_paths[0]} is a SAF, which cannot be mixed with reads")
            self._open_safs(paths, int(parse_memory(settings["memory"]) * share_of_memory))
        else:
            self._open_reads(paths)

    def _open_safs(self, paths: list[str], memory: int) -> None:
        options.refuse(
            f"can only be applied to reads, and {paths[0]} is a SAF",
            *options.ALIGNMENT_ARGUMENTS,
            *options.RECURSION_ARGUMENTS,
            "populations",
        )
        regions, threads = self._settings["regions"], self._settings["threads"]
        for path in paths:
            self._job.reads(saf_files(path))
            self._safs.append(open_saf(path, regions, memory // len(paths), threads))
        self.names = _names_of(paths) if len(paths) > 1 else []
        self.shape = [saf.n_chromosomes + 1 for saf in self._safs]
        self.name, self.contigs = paths[0], self._safs[0].contigs

    def _open_reads(self, paths: list[str]) -> None:
        settings = self._settings
        for listing in settings["bam_list"]:
            paths += read_path_list(listing)
        if not paths:
            raise click.UsageError("give alignment files, --bam-list or a SAF file")
        others = [
            settings.get(name)
            for name in ("ancestral", "reference", "populations", "recalibration")
        ]
        others += [settings["inbreeding"]] * isinstance(settings.get("inbreeding"), str)
        self._job.reads([*paths, *settings["bam_list"], *others])
        for name, algorithm in (("epsilon", "score-limited"), ("bandwidth", "banded")):
            if settings.get("algorithm") != algorithm:
                options.refuse(f"applies only to --algorithm {algorithm}", name)
        self.reads = Alignments(
            paths,
            regions=settings["regions"] or None,
            **{name: settings[name] for name in options.ALIGNMENT_ARGUMENTS},
        )
        source = self.reads._source
        sizes = [len(source.samples)]
        if settings.get("populations"):
            members = assign_samples(settings["populations"], source, settings["only"])
            self.names, sizes = list(members), list(map(len, members.values()))
        self.shape = [2 * size + 1 for size in sizes]
        self.name, self.contigs = source.name, source.contigs

    def load(self, output: str | None = None) -> list[Saf]:
        """With `output`, the one population's sites are streamed to that file and not kept."""
        if self._safs:
            if output:
                self._safs[0].write(output)
            return self._safs
        settings = self._settings
        arguments = {n: settings[n] for n in (*options.RECURSION_ARGUMENTS, "threads", "memory")}
        arguments["progress"] = not self._job.quiet
        if self.names:
            by_name = compute_safs(
                self.reads, settings["populations"], only=self.names, **arguments
            )
            safs = list(by_name.values())
        else:
            safs = [compute_saf(self.reads, output=output, **arguments)]
        for name, saf in zip(self.names or [""], safs, strict=True):
            for unit, counts in saf.filter_counts.items():
                self._job.say(f"{name}{': ' * bool(name)}{counts_text(unit, counts)}")
        return safs

    def unshared_text(self, n_unshared: list[int]) -> str:
        counts = (f"{n:,} of {name}" for n, name in zip(n_unshared, self.names, strict=True))
        return f"sites dropped as not in every population: {', '.join(counts)}"

    def describe(self, safs: list[Saf]) -> list[dict[str, Any]]:
        names: list[str | None] = [*self.names] if self.names else [None]
        return [{"population": n, **describe(saf)} for n, saf in zip(names, safs, strict=True)]


def counts_text(unit: str, counts: dict[str, int]) -> str:
    dropped = [f"{n:,} {why.replace('_', ' ')}" for why, n in counts.items() if n and why != "used"]
    return f"{counts['used']:,} {unit} used; dropped: {', '.join(dropped) or 'none'}"


def _names_of(paths: list[str]) -> list[str]:
    """The files' own names, or those of their folders if only these differ."""
    stems = [os.path.basename(saf_files(path)[0]) for path in paths]
    for suffix in SAF_SUFFIXES:
        stems = [stem.removesuffix(suffix) for stem in stems]
    folders = [os.path.basename(os.path.dirname(os.path.abspath(path))) for path in paths]
    numbered = [f"pop{number + 1}" for number in range(len(paths))]
    return next(names for names in (stems, folders, numbered) if len({*names} - {""}) == len(paths))


def describe(saf: Saf) -> dict[str, Any]:
    """For reports. It does not need the sites."""
    return {
        "chromosomes": saf.n_chromosomes,
        "polarised": saf.polarised,
        "samples": saf.samples,
        "options": saf._header.options,
        "counts": saf.filter_counts,
    }
