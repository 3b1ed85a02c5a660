"""angsfs angsd"""

import shlex
from collections import Counter
from collections.abc import Iterator
from typing import Any

import click

from angsfs._errors import NoSites
from angsfs._io import bgzf
from angsfs._io.resources import Workers
from angsfs._version import __version__
from angsfs.analysis.inputs import counts_text, saf_files
from angsfs.angsd import analysis, outputs, regions, sources
from angsfs.angsd.flags import Flag, Flags, RawCommand, Usage, dispatch
from angsfs.angsd.messages import Job, start_job
from angsfs.angsd.safs import MEMORY
from angsfs.calling import histograms, selection
from angsfs.calling.caller import Caller, Calls
from angsfs.genome.site_table import read_site_table
from angsfs.saf.block import Block, gather
from angsfs.saf.compute import Run
from angsfs.saf.files import angsd as saf_format
from angsfs.saf.recursion import Recursion
from angsfs.sources.source import LikelihoodBlock
from angsfs.sources.tally import Counts, Tally

_LEVEL = 2
_IDLE = ("-howOften", "-nLines", "-doCheck", "-underFlowProtect")
_EMPTY = "the files are written without sites"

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
        *histograms.FLAGS,
        *(Flag(f"{name} N", "Changes no result.") for name in _IDLE),
    ],
    switches=r"-do\w+|-rmTriallelic",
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
    with start_job() as job:
        choice, listed = regions.choose(flags)
        source, table = sources.open_source(job, flags, choice)
        job.reads([flags.path("-pest"), flags.path("-indF")])
        files, sums = outputs.site_files(flags, source), histograms.of_line(flags, source)
        recursion = analysis.make_recursion(flags, source) if flags.integer("-doSaf", 0) else None
        if not (files or sums or recursion):
            flags.fail("nothing would be written; give -doSaf, -doMaf, -doGlf, -doGeno or a count")
        _note_idle_flags(job, flags)
        line = shlex.join(["angsfs", "angsd", *words])
        job.output(f"{prefix}.arg").write(
            f"angsfs {__version__}\n{line}\n".encode(errors="replace")
        )
        for path in saf_files(f"{prefix}.saf.idx") if recursion else ():
            job.will_write(path)
        is_per_site = files or sums or "-doMaf" in flags or "-doMajorMinor" in flags
        if recursion and flags.integer("-doSaf") == 1 and not is_per_site:
            counts = _write_saf(job, f"{prefix}.saf.idx", recursion, threads)
        else:
            caller = analysis.make_caller(flags, source, table)
            with Workers(threads) as workers:
                counts = _write_sites(job, flags, prefix, caller, recursion, files, sums, workers)
        if files and not regions.are_in_order(listed, source.contigs):
            job.warn(
                "rows follow the order of the input, while ANGSD's would follow that of -rf; "
                "match them with other files by position"
            )
        for unit, of_unit in counts.items():
            job.say(counts_text(unit, of_unit))


def _note_idle_flags(job: Job, flags: Flags) -> None:
    for name in _IDLE:
        flags.integer(name)
    if flags.integer("-maxDepth") is not None and not flags.switch("-doDepth"):
        job.warn("-maxDepth is only the last bin of -doDepth; -setMaxDepth drops deep sites")
    if flags.switch("-noTrans") and not (flags.integer("-doSaf", 0) or flags.switch("-rmTrans")):
        job.warn("-noTrans affects only a SAF; -rmTrans drops transitions from the other files")


def _check_sites(words: list[str]) -> None:
    usage = Usage("angsd sites index", "FILE", "Checks the file, and writes no index.", (), (1, 1))
    (path,) = usage.parse(words).arguments
    with start_job() as job:
        read_site_table(path, inclusive=True)
        job.say(
            f"{path} can be used as it is, so no index is written; ANGSD's own programs need one "
            "for -sites, so for those run this line without `angsfs`"
        )


def _write_saf(job: Job, path: str, recursion: Recursion, threads: int | None) -> Counts:
    (header,) = recursion.headers
    try:
        Run(MEMORY, threads, True).of_recursion(recursion, [path])
    except NoSites as error:
        job.warn(f"{error}; {_EMPTY}")
        with Workers(1) as workers:
            saf_format.write(path, header, iter(()), workers)
    return header.counts


def _write_sites(
    job: Job,
    flags: Flags,
    prefix: str,
    caller: Caller,
    recursion: Recursion | None,
    files: list[outputs.SiteFile],
    sums: list[histograms.Histogram],
    workers: Workers,
) -> Counts:
    source, tally = caller.source, Tally()
    targets = [job.output(prefix + file.suffix) for file in files]
    of_sums = {suffix: job.output(prefix + suffix) for own in sums for suffix in own.files}
    in_files: Counter[str] = Counter()
    in_saf: Counter[str] = Counter()

    def finish(passed: Calls, block: LikelihoodBlock) -> Any:
        for_saf, calls, dropped = selection.select(flags, passed)
        fates, saf_fates, sites = dropped | {"used": len(calls.keys)}, {}, None
        if recursion:
            codes, n_transitions = selection.saf_codes(flags, for_saf, block)
            (sites,), (counts,) = recursion.compute(block, workers.control, codes)
            n_transitions += Tally(counts).counts()["sites"]["transition"]
            saf_fates = dropped | {"used": len(sites), "transition": n_transitions}
        texts = [bgzf.compress(file.render(calls), _LEVEL) for file in files]
        return fates, saf_fates, texts, [own.count(calls, block) for own in sums], sites

    def blocks(results: Iterator[Any]) -> Iterator[Block]:
        for target, file in zip(targets, files, strict=True):
            target.write(bgzf.compress(file.header.encode()))
        for fates, saf_fates, texts, tables, sites in results:
            in_files.update(fates)
            in_saf.update(saf_fates)
            for target, text in zip(targets, texts, strict=True):
                target.write(text)
            for own, table in zip(sums, tables, strict=True):
                own.totals[:] += table
            yield from [sites] if sites else []
        source.review(tally)

    with caller.run(finish, workers, MEMORY // 2, tally, progress=True) as results:
        if recursion:
            saf_format.write(
                f"{prefix}.saf.idx", recursion.headers[0], gather(blocks(results)), workers
            )
        else:
            list(blocks(results))
    for target in targets:
        target.write(bgzf.END_OF_FILE)
    for own in sums:
        for suffix, render in own.files.items():
            of_sums[suffix].write(render(own.totals).encode())
    kinds = {"sites": in_files} if files or sums else {}
    if recursion and (in_saf != in_files or not kinds):
        kinds["sites of the SAF" if kinds else "sites"] = in_saf
    return _account(job, caller, tally.of_samples(), in_files.total(), kinds)


def _account(
    job: Job, caller: Caller, tally: Tally, n_passed: int, kinds: dict[str, Counter[str]]
) -> Counts:
    """Adds what became of the sites that the caller passed, and warns if none is left."""
    counts, source = tally.reported(), caller.source
    seen = counts["sites"]
    earlier = seen | {"used": 0, "not_variable": seen["used"] - n_passed}
    for unit, fates in kinds.items():
        counts[unit] = {reason: n + fates[reason] for reason, n in earlier.items()}
        if not seen["used"]:
            job.warn(f"{source.name}: no site is left: {source.explain_no_sites(tally)}; {_EMPTY}")
        elif not fates["used"]:
            job.warn(f"the filters leave no {unit}; the counts below say why")
    return counts
