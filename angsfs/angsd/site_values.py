"""realSFS saf2theta and realSFS fst index"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from angsfs._errors import InputError
from angsfs._io.resources import Workers
from angsfs.angsd.flags import Flag, Flags, Usage
from angsfs.angsd.messages import Job, start_job
from angsfs.angsd.safs import SELECTION, open_inputs, shared, threads_of
from angsfs.saf.saf import Saf
from angsfs.stats import expectations, site_files
from angsfs.stats.formulas import Array, Layout, harmonic, reynolds_terms, terms
from angsfs.stats.intervals import Keys

_FOLD = Flag("-fold 0|1", "The counted allele is not known to be derived. Default: 0.")
_SAF2THETA = Usage(
    "realSFS saf2theta",
    "SAF -sfs FILE -outname PREFIX [FLAGS]",
    "Writes each site's expected thetas, for thetaStat.",
    [
        Flag("-sfs FILE", "The prior."),
        Flag("-outname PREFIX", "Of PREFIX.thetas.idx and PREFIX.thetas.gz."),
        _FOLD,
        *SELECTION,
    ],
    (1, 1),
)
_FST_INDEX = Usage(
    "realSFS fst index",
    "SAF SAF [SAF] -sfs FILE... -fstout PREFIX [FLAGS]",
    "Writes each site's expected numerator and denominator of Fst.",
    [
        Flag("-sfs FILE", "The prior of each pair, in the order (1, 2), (1, 3), (2, 3).", True),
        Flag("-fstout PREFIX", "Of PREFIX.fst.idx and PREFIX.fst.gz."),
        Flag("-whichFst 0|1", "Reynolds's (0, the default) or Hudson's (1)."),
        _FOLD,
        *SELECTION,
    ],
    (2, 3),
)


def saf2theta(words: list[str]) -> None:
    flags = _SAF2THETA.parse(words)
    prefix = flags.required("-outname")
    with start_job() as job, Workers(threads_of(flags)) as workers:
        safs, priors, layout = _prepare(job, flags, site_files.THETAS.paths(prefix))
        m = safs[0].n_chromosomes
        if m < 2:
            raise InputError(f"{flags.arguments[0]}: is of one chromosome; thetas need two or more")
        # The format shows folding only in that the last three thetas are 0.
        scale = np.array([1 / harmonic(m), 1, *[not layout.folded] * 3])

        def logs() -> Iterator[tuple[Keys, Array]]:
            for keys, values in _expected(safs, priors, layout, workers, terms):
                with np.errstate(divide="ignore"):
                    values = np.log(values * scale)
                yield keys, values

        site_files.write(
            site_files.THETAS, prefix, safs[0].contigs, logs(), workers, n_chromosomes=m
        )


def fst_index(words: list[str]) -> None:
    flags = _FST_INDEX.parse(words)
    prefix, is_hudson = flags.required("-fstout"), flags.switch("-whichFst")
    if len(flags.texts("-sfs")) != (n_pairs := math.comb(len(flags.arguments), 2)):
        flags.fail(f"give one -sfs for each pair of populations, which makes {n_pairs}")
    with start_job() as job, Workers(threads_of(flags)) as workers:
        safs, priors, layout = _prepare(job, flags, site_files.FST.paths(prefix))
        if not is_hudson:
            job.say(
                "Reynolds's Fst differs from ANGSD's, which puts numbers of chromosomes in place "
                "of individuals and so is above 0 within one population; -whichFst 1 is the same "
                "in both"
            )
        pairs = {group: priors[group] for group in layout.groups if len(group) > 1}
        sites = _expected(safs, pairs, layout, workers, terms if is_hudson else reynolds_terms)
        site_files.write(
            site_files.FST, prefix, safs[0].contigs, sites, workers, populations=flags.arguments
        )


def _prepare(
    job: Job, flags: Flags, outputs: Sequence[str]
) -> tuple[list[Saf], expectations.Priors, Layout]:
    """Checks all that needs no site."""
    flags.required("-sfs")
    fold, paths = flags.switch("-fold"), flags.texts("-sfs")
    safs = open_inputs(job, flags)
    job.reads(paths)
    for path in outputs:
        job.will_write(path)
    names = tuple(f"pop{axis + 1}" for axis in range(len(safs)))
    layout = Layout(names, tuple(saf.n_chromosomes + 1 for saf in safs), fold)
    priors = expectations.given_priors(paths, layout, flags.arguments)
    if not fold and (not safs[0].polarised or any(prior.folded for prior in priors.values())):
        cause = "the spectrum is folded" if safs[0].polarised else "the SAF is not polarised"
        job.say(f"{cause}, so -fold 1 is implied")
        layout = replace(layout, folded=True)
    if layout.folded and not all(prior.folded for prior in priors.values()):
        job.say("an unfolded spectrum is folded first; ANGSD would use it as it is, and so differ")
    return safs, priors, layout


def _expected(
    safs: Sequence[Saf],
    priors: expectations.Priors,
    layout: Layout,
    workers: Workers,
    terms_of: Callable[[Sequence[int]], Array],
) -> Iterator[tuple[Keys, Array]]:
    sites = expectations.site_terms(shared(safs, workers), priors, layout, workers, terms_of)
    return ((keys, values[:, 1:]) for keys, values in sites)
