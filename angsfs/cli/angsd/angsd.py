"""angsfs angsd"""

import shlex
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

import click
import numpy as np

from angsfs import _bgzf
from angsfs._errors import NoSites
from angsfs._resources import Workers
from angsfs._version import __version__
from angsfs.calling.caller import Caller, Calls
from angsfs.cli.angsd import analysis, outputs, sources
from angsfs.cli.angsd.flags import Flag, Flags, RawCommand, Usage, dispatch
from angsfs.cli.angsd.safs import MEMORY
from angsfs.cli.inputs import counts_text, saf_files
from angsfs.cli.job import Job, start_job
from angsfs.saf import angsd as saf_format
from angsfs.saf.block import Block, gather
from angsfs.saf.compute import Run
from angsfs.saf.recursion import Recursion
from angsfs.sources.site_table import read_site_table
from angsfs.sources.source import LikelihoodBlock
from angsfs.sources.tally import Counts, Tally

_LEVEL = 2
_MOST_HISTOGRAM_CELLS = 1 << 24

USAGE = Usage(
    "angsd",
    "FLAGS",
    "Runs a line that was written for ANGSD. `angsfs angsd sites index FILE` checks a -sites file.",
    [
        Flag("-out PREFIX", "Default: angsdput."),
        Flag("-P -nThreads N", "Default: the cores that this process may use."),
        *sources.FLAGS,
        *analysis.FLAGS,
        *outputs.FLAGS,
    ],
)


@click.command("angsd", cls=RawCommand)
def command(words: list[str]) -> None:
    """Run a line that was written for ANGSD."""
    if words[:1] == ["sites"]:
        dispatch("angsd sites", "Checks a file for -sites.", {"index": _check_sites}, words[1:])
        return
    flags = USAGE.parse(words)
    analysis.check_needs(flags)
    prefix, threads = flags.text("-out") or "angsdput", flags.integer("-P", low=1, high=1024)
    with start_job(quiet=False) as job:
        source, table = sources.open_source(job, flags)
        job.reads([flags.path("-pest"), flags.path("-indF")])
        files = outputs.site_files(flags, source, flags.integer("-doMaf", 0, low=-3))
        recursion = analysis.make_recursion(flags, source) if flags.integer("-doSaf", 0) else None
        if not (files or recursion or flags.switch("-doDepth")):
            flags.fail("nothing would be written; give -doSaf, -doMaf, -doGlf, -doGeno or a count")
        line = shlex.join(["angsfs", "angsd", *words])
        job.output(f"{prefix}.arg").write(
            f"angsfs {__version__}\n{line}\n".encode(errors="replace")
        )
        for path in saf_files(f"{prefix}.saf.idx") if recursion else ():
            job.will_write(path)
        is_per_site = files or any(
            name in flags for name in ("-doDepth", "-doMaf", "-doMajorMinor")
        )
        if recursion and flags.integer("-doSaf") == 1 and not is_per_site:
            (saf,) = Run(MEMORY, threads, True).of_recursion(recursion, [f"{prefix}.saf.idx"])
            counts = saf.filter_counts
        else:
            caller = analysis.make_caller(flags, source, table)
            with Workers(threads) as workers:
                counts = _write_sites(job, flags, prefix, caller, recursion, files, workers)
        for unit, of_unit in counts.items():
            job.say(counts_text(unit, of_unit))


def _check_sites(words: list[str]) -> None:
    usage = Usage("angsd sites index", "FILE", "Checks the file; no index is needed.", (), (1, 1))
    (path,) = usage.parse(words).arguments
    with start_job(quiet=False) as job:
        read_site_table(path, inclusive=True)
        job.say(f"{path} can be used as it is, so no index is written")


def _write_sites(
    job: Job,
    flags: Flags,
    prefix: str,
    caller: Caller,
    recursion: Recursion | None,
    files: list[outputs.SiteFile],
    workers: Workers,
) -> Counts:
    source, mode, tally = caller.source, flags.integer("-doSaf", 0), Tally()
    n_rows = len(source.samples) + 1
    deepest = flags.integer("-maxDepth", 100, low=1, high=_MOST_HISTOGRAM_CELLS // n_rows)
    histograms = np.zeros((n_rows, deepest + 1), np.int64) if flags.switch("-doDepth") else None
    targets = [job.output(prefix + file.suffix) for file in files]
    of_depths = [
        job.output(f"{prefix}.depth{n}") for n in ("Sample", "Global") if histograms is not None
    ]
    by_stage = np.zeros(3, np.int64)

    def finish(passed: Calls, block: LikelihoodBlock) -> Any:
        known = analysis.with_known_bases(flags, passed)
        calls, sites = analysis.with_genotypes_called(flags, known), None
        if recursion:
            codes = analysis.saf_codes(mode, calls, block)
            (sites,), _ = recursion.compute(block, workers.control, codes)
        texts = [_bgzf.compress(file.render(calls), _LEVEL) for file in files]
        depths = None if histograms is None else outputs.depth_histograms(calls, deepest)
        return [len(stage.keys) for stage in (passed, known, calls)], texts, depths, sites

    def blocks(results: Iterator[Any]) -> Iterator[Block]:
        for target, file in zip(targets, files, strict=True):
            target.write(_bgzf.compress(file.header.encode()))
        for n_sites, texts, depths, sites in results:
            by_stage[:] += n_sites
            for target, text in zip(targets, texts, strict=True):
                target.write(text)
            if histograms is not None:
                histograms[:] += depths
            yield from [sites] if sites else []
        source.review(tally)
        if not tally.counts()["sites"]["used"]:
            raise NoSites(
                f"{source.name}: no site is left: {source.explain_no_sites(tally.of_samples())}"
            )

    with ExitStack() as stack:
        results = stack.enter_context(
            caller.run(finish, workers, MEMORY // 2, tally, progress=True)
        )
        if recursion:
            saf_format.write(
                f"{prefix}.saf.idx", recursion.headers[0], gather(blocks(results)), workers
            )
        else:
            list(blocks(results))
    for target in targets:
        target.write(_bgzf.END_OF_FILE)
    if histograms is not None:
        of_depths[0].write(outputs.histogram_text(histograms[:-1]))
        of_depths[1].write(outputs.histogram_text(histograms[-1:]))
    n_passed, n_known, n_written = by_stage.tolist()
    if not n_written:
        job.warn("no site passed the filters, so the files have none")
    counts = tally.of_samples().reported()
    counts["sites"]["unknown_allele"] += n_passed - n_known
    counts["sites"]["few_samples"] += n_known - n_written
    counts["sites"] |= {"used": n_written, "not_variable": counts["sites"]["used"] - n_passed}
    return counts
