"""From reads or likelihoods to files of SNPs and genotypes."""

import os
from collections.abc import Generator, Iterable
from contextlib import ExitStack, closing
from typing import Any, Literal

from angsfs._errors import NoSites, OptionError, require_choice, warn
from angsfs._io.files import StrPath
from angsfs._io.resources import DEFAULT_MEMORY, Workers, parse_memory
from angsfs.calling.caller import CALLERS, EVERY_SITE, GENOTYPE_PRIORS, Caller, Calls
from angsfs.calling.frequency_file import FrequencyFile
from angsfs.calling.output import CallFile
from angsfs.saf.compute import Run
from angsfs.saf.recursion import check_options
from angsfs.samples.inbreeding import Inbreeding, read_inbreeding
from angsfs.sources.dataset import Dataset
from angsfs.sources.replay import Replayed
from angsfs.sources.source import LikelihoodBlock, Source
from angsfs.sources.tally import Counts, Tally
from angsfs.spectrum.fit.estimate import estimate_sfs
from angsfs.spectrum.prior import Prior, load_prior, shares_of
from angsfs.spectrum.spectrum import Spectrum

_FEW_VARIABLE_SITES = 50
_THRESHOLDS = {"spectrum": 0.05, "frequency": 0.05, "lrt": 1e-6}


def call_variants(
    data: Dataset,
    output: StrPath | Iterable[StrPath],
    *,
    sfs: Prior | None = None,
    caller: Literal["spectrum", "frequency", "lrt"] | None = None,
    threshold: float | None = None,
    all_sites: bool = False,
    genotype_prior: Literal["spectrum", "frequency", "flat"] | None = None,
    frequencies: StrPath | None = None,
    given_snp: bool = False,
    min_posterior: float = 0.0,
    inbreeding: Inbreeding = 0.0,
    ts_tv: float = 0.5,
    threads: int | None = None,
    memory: int | str = DEFAULT_MEMORY,
    progress: bool = False,
) -> Counts:
    """Calls SNPs and genotypes. Returns how many reads, bases and sites were used and dropped.

    Args:
        data: `Alignments` or a `LikelihoodFile`; with a reference, for the VCF's REF.
        output: One file or several, named ``.vcf``, ``.vcf.gz`` or ``.bcf`` (the last two get an
            index), ``.beagle[.gz]`` for likelihoods, or ``.tsv[.gz]`` for frequencies.
        sfs: The prior: a spectrum of these samples, or its file. Default: estimated first. If
            contigs differ in ploidy, it is that of the first kind, and the others are estimated.
        caller: ``"spectrum"`` calls a SNP by its posterior under that prior. ``"frequency"`` takes
            from it only the share of variable sites, and the rest from the allele's frequency.
            ``"lrt"`` is the likelihood-ratio test that this frequency is 0. The default is
            spectrum, or frequency if `frequencies` are given.
        threshold: Call a SNP where P(not variable) is under this (default 0.05), or the test's
            p-value is (default 1e-6).
        all_sites: Write every site with data.
        genotype_prior: The default is spectrum for that caller, and frequency for the others.
        frequencies: A table of sites, with their alleles and frequencies. Other sites are skipped.
        given_snp: Make genotypes and allele counts conditional on the site being variable.
        min_posterior: A genotype less probable than this is written as missing.
        inbreeding: This and the rest are as for `compute_saf`.
    """
    if not isinstance(data, Dataset):
        raise TypeError(
            "expected Alignments or a LikelihoodFile; for an array, use genotype_posteriors"
        )
    caller = caller or ("spectrum" if frequencies is None else "frequency")
    genotype_prior = genotype_prior or ("spectrum" if caller == "spectrum" else "frequency")
    require_choice("caller", caller, CALLERS)
    require_choice("genotype_prior", genotype_prior, GENOTYPE_PRIORS)
    if threshold is not None and (all_sites or not 1e-300 <= threshold < 1):
        raise OptionError("threshold must be from 1e-300 to under 1, and not given with all_sites")
    if not 0 <= min_posterior <= 1:
        raise OptionError(f"min_posterior must be from 0 to 1, not {min_posterior}")
    # Sites in a table are known to vary, so the spectrum is only used on them if it is given.
    needs_spectrum = "spectrum" in (caller, genotype_prior) or (caller, frequencies) == (
        "frequency",
        None,
    )
    if sfs is not None and not needs_spectrum and caller != "frequency":
        raise OptionError(f"the caller lrt with the genotype prior {genotype_prior} uses no sfs")
    if ts_tv != 0.5 and not needs_spectrum:
        raise OptionError("ts_tv applies only where the spectrum is the prior")
    options = check_options(ts_tv=ts_tv)
    n_bytes = parse_memory(memory)
    paths = [output] if isinstance(output, str | os.PathLike) else list(output)
    files = [CallFile(os.fspath(path)) for path in paths]

    whole = data._source
    inputs = [p for p in (sfs, frequencies, inbreeding) if isinstance(p, str | os.PathLike)]
    names = [os.path.realpath(path) for path in (*paths, *inputs)]
    if not paths or any(names.count(name) > 1 for name in names[: len(paths)]):
        raise OptionError("there must be an output, and each must differ from the other files")
    coefficients = read_inbreeding(inbreeding, whole)
    table = None if frequencies is None else FrequencyFile(frequencies, whole)
    sources: list[Source] = list(whole.by_ploidy().values())
    given = None if sfs is None else load_prior(sfs, (sum(sources[0].ploidy) + 1,), whole.name)
    threshold = EVERY_SITE if all_sites else threshold or _THRESHOLDS[caller]
    settings: dict[str, object] = {"caller": caller, "genotype_prior": genotype_prior}
    settings["threshold"] = min(threshold, 1)
    settings |= {"given_snp": given_snp, "min_posterior": min_posterior, "ts_tv": ts_tv}
    settings["inbreeding"] = 0 if coefficients is None else coefficients.tolist()
    for name, path in (("sfs", sfs), ("frequencies", frequencies)):
        is_file = isinstance(path, str | os.PathLike)
        settings[name] = None if path is None else str(path) if is_file else "given"
    starts = [file.header(whole, settings | whole.options) for file in files]
    if not whole.has_reference and any(file.is_vcf for file in files):
        base = "ancestral base" if whole.polarised else "major allele"
        warn(f"no --reference was given, so REF is the {base}, which other tools will not expect")
    if whole.shard and given is None and needs_spectrum:
        warn("each shard estimates a prior of its own; give them all one as --sfs")

    def call(source: Source, spectrum: Spectrum | None, tally: Tally) -> Generator[Any, None, None]:
        if spectrum is None and needs_spectrum:
            source = Replayed(source, n_bytes // 4)
            run = Run(n_bytes * 3 // 4, threads, progress)
            spectrum = _estimate_prior(run, source, options, inbreeding)
        variable_share = None
        if caller == "frequency" and spectrum is not None:
            variable_share = min(float(shares_of(spectrum, True)[1:-1].sum()), 1 - 1e-12)
        engine = Caller(
            *(source, caller, genotype_prior, threshold, spectrum, coefficients, given_snp),
            *(variable_share, ts_tv, table.fill_facts if table else None),
        )

        def render(calls: Calls, _: LikelihoodBlock) -> tuple[int, list[bytes]]:
            return len(calls.keys), [file.render(calls, source, min_posterior) for file in files]

        with (
            Workers(threads) as workers,
            engine.run(render, workers, n_bytes // 2, tally, progress) as results,
        ):
            yield from results

    total, n_called, failures = Tally(), 0, []
    with ExitStack() as publish, ExitStack() as stack:
        writers = [stack.enter_context(file.writing(whole, publish)) for file in files]
        for source in sources:
            tally = Tally()
            try:
                with closing(
                    call(source, given if source is sources[0] else None, tally)
                ) as results:
                    for n_sites, texts in results:
                        n_called += n_sites
                        for write, start, text in zip(writers, starts, texts, strict=True):
                            write(start + text)
                        starts = [b""] * len(files)
                source.review(tally)
                _require_sites(source, tally.of_samples(), frequencies)
            except NoSites as error:
                failures.append(error)
            total.add_all(tally.of_samples())
        if len(failures) == len(sources) and not whole.shard:
            raise failures[0]
        for failure in failures:
            warn(str(failure))
        for write, start in zip(writers, starts, strict=True):
            write(start)
        counts = total.reported()
        if "records" in counts and not whole.has_fixed_contigs:  # each ploidy has read them all
            n_records = sum(tally.of_samples().counts()["records"].values())
            counts["records"]["outside_regions"] -= sum(counts["records"].values()) - n_records
        if table:
            table.check_agreement()
            counts["sites"]["not_listed"] = sum(table.n_unlisted)
    counts["sites"] |= {"used": n_called, "not_variable": counts["sites"]["used"] - n_called}
    return counts


def _estimate_prior(
    run: Run, source: Source, options: dict[str, Any], inbreeding: Inbreeding
) -> Spectrum:
    saf = run.of_source(source, options, inbreeding, None)
    spectrum = estimate_sfs(saf, threads=run.threads, progress=run.progress)
    if (n_variable := spectrum.counts[1:-1].sum()) < _FEW_VARIABLE_SITES:
        warn(
            f"the prior is estimated from only about {n_variable:.0f} variable sites; "
            "estimate it on a larger region, and give it as --sfs"
        )
    return spectrum


def _require_sites(source: Source, tally: Tally, frequencies: StrPath | None) -> None:
    counts = tally.counts()
    if not counts["sites"]["used"]:
        is_unlisted = frequencies and (counts["bases"]["used"] or counts["records"]["used"])
        reason = f"no read covers a site of {frequencies}" if is_unlisted else None
        raise NoSites(f"{source.name}: no site is left: {reason or source.explain_no_sites(tally)}")
