"""realSFS saf2theta and realSFS fst index"""

import math
from collections.abc import Sequence
from dataclasses import replace

from angsfs._exceptions import note
from angsfs.angsd.flags import Flag, Flags, Usage
from angsfs.angsd.messages import start_job
from angsfs.angsd.realsfs.safs import IGNORED, SELECTION, open_inputs, resources_of
from angsfs.angsd.thetas import site_files
from angsfs.angsd.thetas.site_values import write_fst, write_thetas
from angsfs.cli.job import Job
from angsfs.saf.sites import SafSites
from angsfs.spectrum.plausibility import review_spectrum
from angsfs.stats.formulas import Layout
from angsfs.stats.priors import Priors, given_priors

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
    ignored=IGNORED,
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
    ignored=IGNORED,
)


def saf2theta(words: list[str]) -> None:
    flags = _SAF2THETA.parse(words)
    prefix = flags.required("-outname")
    with start_job() as job:
        safs, priors, layout = _prepare(job, flags, site_files.THETAS.paths(prefix))
        review_spectrum(priors[0,].counts)
        write_thetas(prefix, safs[0], priors, layout, resources_of(flags))


def fst_index(words: list[str]) -> None:
    flags = _FST_INDEX.parse(words)
    prefix, is_hudson = flags.required("-fstout"), flags.switch("-whichFst")
    if len(flags.texts("-sfs")) != (n_pairs := math.comb(len(flags.arguments), 2)):
        flags.fail(f"give one -sfs for each pair of populations, which makes {n_pairs}")
    with start_job() as job:
        safs, priors, layout = _prepare(job, flags, site_files.FST.paths(prefix))
        if not is_hudson:
            note(
                "Reynolds's Fst differs from ANGSD's, which puts numbers of chromosomes in place "
                "of individuals and so is above 0 within one population; -whichFst 1 is the same "
                "in both"
            )
        write_fst(prefix, safs, flags.arguments, priors, layout, is_hudson, resources_of(flags))


def _prepare(
    job: Job, flags: Flags, outputs: Sequence[str]
) -> tuple[list[SafSites], Priors, Layout]:
    """Checks all that needs no site."""
    flags.required("-sfs")
    fold, paths = flags.switch("-fold"), flags.texts("-sfs")
    safs = open_inputs(job, flags)
    job.reads(paths)
    job.will_write(*outputs)
    names = tuple(f"pop{axis + 1}" for axis in range(len(safs)))
    layout = Layout(names, tuple(saf.n_bins for saf in safs), fold)
    priors = given_priors(paths, layout, flags.arguments)
    if not fold and (
        not safs[0].header.polarised or any(prior.folded for prior in priors.values())
    ):
        cause = "the spectrum is folded" if safs[0].header.polarised else "the SAF is not polarised"
        note(f"{cause}, so -fold 1 is implied")
        layout = replace(layout, folded=True)
    if layout.folded and not all(prior.folded for prior in priors.values()):
        note("an unfolded spectrum is folded first; ANGSD would use it as it is, and so differ")
    return safs, priors, layout
