"""Turns the inputs of a command line, whatever their kind, into a SAF for each population."""

import logging
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import click

from angsfs._errors import InputError, NoSites, OptionError, name_some
from angsfs._io.resources import parse_memory
from angsfs._io.stream import is_pipe
from angsfs.cli import data_options, options
from angsfs.cli.job import Job
from angsfs.genome.site_choice import SiteChoice
from angsfs.saf.compute import compute_saf, compute_safs
from angsfs.saf.files import angsd
from angsfs.saf.saf import SAF_SUFFIXES, Saf, is_saf, open_saf
from angsfs.samples.populations import assign_samples
from angsfs.sources.dataset import Dataset
from angsfs.sources.reads.alignments import Alignments
from angsfs.sources.reads.path_list import read_path_list
from angsfs.sources.records.likelihood_file import LikelihoodFile, holds_likelihoods
from angsfs.sources.source import OTHER_CONTIGS

_SCHEDULER_SECONDS = 30
_FILES = (
    *("ancestral", "reference", "populations", "recalibration", "regions_file", "mask"),
    *("inbreeding", "ploidy", "samples", "positions"),
)


def saf_files(path: str) -> list[str]:
    index = str(angsd.index_path(path))
    return [index, *angsd.partner_paths(index)] if index.endswith(".idx") else [path]


def safs_among(paths: Sequence[str]) -> list[str]:
    return [path for path in paths if not is_pipe(path) and is_saf(path)]


def site_choice(job: Job, settings: dict[str, Any]) -> SiteChoice:
    job.reads([settings["regions_file"], settings["mask"]])
    return SiteChoice(settings["regions"] or None, settings["regions_file"], settings["mask"])


def open_data(job: Job, settings: dict[str, Any]) -> Dataset:
    """Reads, or one file of likelihoods."""
    paths = list(settings["inputs"])
    of_likelihoods = next(filter(holds_likelihoods, paths), None)
    for listing in settings["bam_list"]:
        paths += read_path_list(listing)
    if not paths:
        raise click.UsageError("give alignment files, --bam-list, likelihoods or a SAF file")
    others = [settings[role] for role in _FILES if isinstance(settings.get(role), str)]
    job.reads([*paths, *settings["bam_list"], *others])

    def arguments(*names: str) -> dict[str, Any]:
        own = {
            n: settings[n]
            for n in (*names, *data_options.SITES, *data_options.OF_BOTH)
            if n in settings
        }
        return own | {"regions": settings["regions"] or None}

    data: Dataset
    if of_likelihoods is None:
        options.refuse("can only be applied to a file of likelihoods", *data_options.OF_FILES)
        data = Alignments(paths, **arguments(*data_options.OF_READS))
        if len(data.samples) != len(paths) or data._source.joined_samples:
            joined = name_some(data._source.joined_samples)
            remark = f"; several files have the SM tag {joined}" * bool(joined)
            job.say(f"{len(data.samples):,} samples from {len(paths):,} files{remark}")
    else:
        if len(paths) > 1:
            raise click.UsageError(
                f"{of_likelihoods} holds likelihoods, which come in one file; join VCFs with "
                "`bcftools concat` (contigs) or `bcftools merge` (samples), which may be piped to -"
            )
        reason = f"can only be applied to reads, and {paths[0]} holds likelihoods"
        options.refuse(reason, *data_options.OF_READS)
        data = LikelihoodFile(paths[0], **arguments(*data_options.OF_FILES))
        if data._source.uses_aa:
            job.say("the ancestral allele is taken from AA; --ignore-aa leaves it unknown")
        if not settings.get("ploidy") and (n_haploids := data._source.ploidy.count(1)):
            job.say(f"{n_haploids:,} of {len(data.samples):,} samples are haploid")
    return data.shard(*settings["shard"]) if settings.get("shard") else data


@dataclass
class Inputs:
    """The input on the contigs of one ploidy. Only `load` reads its sites."""

    job: Job
    settings: dict[str, Any]
    name: str
    names: list[str]  # of the populations, unless there is just one without a name
    shape: list[int]
    contigs: Sequence[str] | None  # None until a stream has been read
    label: str | None = None  # of the contigs, if they are not the input's usual ones
    data: Dataset | None = None
    safs: list[Saf] = field(default_factory=list)
    client: Any = None

    def has_contig(self, name: str) -> bool:
        return self.data is None or self.data._source.choice.has_contig(name)

    def load(self, outputs: Sequence[str] = ()) -> list[Saf]:
        """With an output for each population, the sites are streamed there and not kept."""
        if self.data is None:
            for saf, output in zip(self.safs, outputs, strict=False):
                saf.write(output)
            return self.safs
        settings = self.settings
        arguments = {n: settings[n] for n in (*options.RECURSION_ARGUMENTS, "threads", "memory")}
        arguments |= {"progress": not self.job.quiet, "client": self.client}
        arguments["resume"] = settings.get("resume", False)
        if self.names:
            arguments["outputs"] = dict(zip(self.names, outputs, strict=False)) or None
            by_name = compute_safs(self.data, settings["populations"], only=self.names, **arguments)
            safs = list(by_name.values())
        else:
            safs = [compute_saf(self.data, output=outputs[0] if outputs else None, **arguments)]
        for name, saf in zip(self.names or [""], safs, strict=True):
            title = "".join(f"{word}: " for word in (self.label, name) if word)
            for unit, counts in saf.filter_counts.items():
                self.job.say(title + counts_text(unit, counts))
        return safs

    def unshared_text(self, n_unshared: list[int]) -> str:
        counts = (f"{n:,} of {name}" for n, name in zip(n_unshared, self.names, strict=True))
        return f"sites dropped as not in every population: {', '.join(counts)}"

    def report(self, safs: list[Saf]) -> None:
        names: list[str | None] = [*self.names] if self.names else [None]
        self.job.report.setdefault("safs", []).extend(
            {"population": name, "contigs": self.label, **describe(saf)}
            for name, saf in zip(names, safs, strict=True)
        )


def open_inputs(job: Job, settings: dict[str, Any], share_of_memory: float = 1) -> list[Inputs]:
    """One for each ploidy. SAF files may hold this share of the memory between them."""
    if not settings["populations"]:
        options.refuse("needs --populations", "only")
    paths = list(settings["inputs"])
    if saf_paths := safs_among(paths):
        if len(saf_paths) < len(paths) or settings["bam_list"]:
            raise click.UsageError(f"{saf_paths[0]} is a SAF, which cannot be mixed with reads")
        return [_open_safs(job, settings, int(parse_memory(settings["memory"]) * share_of_memory))]
    for name, algorithm in (("epsilon", "score-limited"), ("bandwidth", "banded")):
        if settings["algorithm"] != algorithm:
            options.refuse(f"applies only to --algorithm {algorithm}", name)
    data = open_data(job, settings)
    members = {}
    if settings["populations"]:
        members = assign_samples(settings["populations"], data._source, settings["only"])
    parts, client, inputs = data.by_ploidy(), _connect(job, settings), []
    for name, part in parts.items():
        source = part._source
        groups = list(members.values()) or [list(range(len(source.samples)))]
        shape = [sum(source.ploidy[sample] for sample in group) + 1 for group in groups]
        contigs = source.contigs if source.has_fixed_contigs else None
        label = None if name == OTHER_CONTIGS or len(parts) == 1 else name
        if label and min(shape) == 1:
            job.warn(f"{label} is left out, since a population has no copy of it")
        else:
            own = source.name, list(members), shape, contigs, label, part
            inputs.append(Inputs(job, settings, *own, client=client))
    if not inputs:
        raise InputError(f"{data._source.name}: no contig is in every population; check --ploidy")
    return inputs


def _open_safs(job: Job, settings: dict[str, Any], memory: int) -> Inputs:
    paths = list(settings["inputs"])
    options.refuse(
        f"can only be applied to reads or likelihoods, and {paths[0]} is a SAF",
        *(*data_options.NOT_OF_SAFS, *options.RECURSION_ARGUMENTS, "populations", "resume"),
    )
    choice, client, safs = site_choice(job, settings), _connect(job, settings), []
    for path in paths:
        job.reads(saf_files(path))
        safs.append(open_saf(path, choice, memory // len(paths), settings["threads"], client))
    if len({saf._header.shard["number"] for saf in safs if saf._header.shard}) > 1:
        raise InputError(
            f"{name_some(paths)}: these are different shards, and several SAFs are taken as "
            "populations; join shards with `angsfs merge`"
        )
    for saf in safs:
        saf._header.warn_if_shard()
    names, shape = _names_of(paths) * (len(paths) > 1), [saf.n_chromosomes + 1 for saf in safs]
    return Inputs(job, settings, paths[0], names, shape, safs[0].contigs, safs=safs)


def _connect(job: Job, settings: dict[str, Any]) -> Any:
    if not (address := settings.get("scheduler")):
        return None
    options.refuse("has no effect with --scheduler, whose workers have their own", "threads")
    try:
        from distributed import Client
    except ImportError:
        raise OptionError("--scheduler needs Dask; install angsfs[cluster]") from None
    logging.disable()  # each failure gets one message of ours
    try:
        client = Client(address, timeout=_SCHEDULER_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"{address}: no Dask scheduler answers ({str(error).splitlines()[0]}); check the "
            "address"
        ) from None
    if not client.nthreads():
        job.say(f"{address} has no worker yet; waiting for one")
    return job.closing(client)


class Spared:
    """Contigs of one ploidy may have no site, as long as those of another do."""

    def __init__(self, job: Job, n_parts: int) -> None:
        self._job, self._n_left = job, n_parts
        self._failures: list[NoSites] = []

    @contextmanager
    def __call__(self, inputs: Inputs) -> Iterator[None]:
        try:
            yield
        except NoSites as error:
            self._failures.append(error)
            if len(self._failures) == self._n_left:
                raise self._failures[0] from None
            self._job.warn(f"nothing is written for {inputs.label or 'the other contigs'}: {error}")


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
    shard = saf._header.shard
    return {
        "chromosomes": saf.n_chromosomes,
        "polarised": saf.polarised,
        "samples": saf.samples,
        "ploidy": saf.ploidy,
        "shard": shard and f"{shard['number']}/{shard['of']}",
        "options": saf._header.options,
        "counts": saf.filter_counts,
    }
