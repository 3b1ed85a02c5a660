"""From SAFs to a spectrum, and the likelihood of a given one."""

import importlib
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from angsfs._errors import InputError, NoSites, OptionError, require_choice, warn
from angsfs._io.resources import DEFAULT_MEMORY, Workers, parse_memory, progress_bar, size_text
from angsfs._kernels import native
from angsfs.saf import cluster
from angsfs.saf.saf import Saf
from angsfs.saf.selection import random_share
from angsfs.saf.shared_sites import explain_no_sites, require_same_alleles, share_sites
from angsfs.spectrum import folding
from angsfs.spectrum.fit.bootstrap import Resampler
from angsfs.spectrum.fit.maximum import OPTIMIZERS, MaximumEstimator
from angsfs.spectrum.fit.objective import Objective, Passes, Vector
from angsfs.spectrum.fit.site_sums import RemoteSums, SiteSums
from angsfs.spectrum.fit.smooth.estimator import SmoothEstimator
from angsfs.spectrum.paralogs import describe_spike
from angsfs.spectrum.spectrum import Spectrum, as_spectrum, in_shape, shape_text

ESTIMATORS = ("smooth", "ml")

Safs = Saf | Iterable[Saf] | Mapping[str, Saf]
Estimator = Callable[[SiteSums, Passes], tuple[Vector, bool]]

_BYTES_PER_CELL = 640  # mostly L-BFGS-B's history
_BYTES_PER_REPLICATE_CELL = 24


def import_optimiser() -> None:
    """scipy takes half a second to import, so only a fit that needs it does."""
    importlib.import_module("scipy.optimize")


def choose_estimator(estimator: str | None, optimizer: str | None) -> tuple[str, str]:
    estimator = estimator or ("smooth" if optimizer in (None, "lbfgsb") else "ml")
    require_choice("estimator", estimator, ESTIMATORS)
    require_choice("optimizer", optimizer or "lbfgsb", tuple(OPTIMIZERS))
    if estimator == "smooth" and optimizer not in (None, "lbfgsb"):
        raise OptionError(f"the optimizer {optimizer} applies only to the estimator ml")
    return estimator, "newton" if estimator == "smooth" else optimizer or "lbfgsb"


def estimate_sfs(
    *safs: Safs,
    estimator: Literal["smooth", "ml"] | None = None,
    optimizer: Literal["lbfgsb", "bfgs", "em"] | None = None,
    fold: bool = False,
    bootstrap: int = 0,
    block_size: int = 100_000,
    subsample: float = 1.0,
    seed: int = 1,
    max_passes: int = 2000,
    threads: int | None = None,
    memory: int | str = DEFAULT_MEMORY,
    progress: bool = False,
) -> Spectrum:
    """Estimates the site frequency spectrum of one population, or the joint one of up to four.

    A fit that does not converge is returned with ``converged`` false, and warns.

    Args:
        safs: One for each population: as arguments, a list, or a mapping from their names. A
            joint spectrum is of the sites that all have.
        estimator: ``"smooth"`` assumes that neighbouring bins are alike, as far as the data
            agree; ``"ml"`` is the maximum likelihood. The default is smooth, unless `optimizer`
            is one that only ml has.
        optimizer: For ml. ``"lbfgsb"``, the default, needs the fewest passes. ``"bfgs"`` uses the
            parameters of Nielsen et al. 2012; ``"em"`` is accelerated expectation-maximisation.
        fold: Estimate the spectrum of the minor allele. Unpolarised SAFs are always folded.
        bootstrap: How many replicates to fit to resampled blocks of the genome.
        block_size: The bases in such a block. It should exceed the reach of linkage.
        subsample: Fit only this random share of the sites. The counts are of those.
        seed: The same seed draws the same sites, and resamples the same blocks.
        max_passes: Give up a fit after this many passes over the sites.
        threads: Default: the cores that this process may use. Results do not depend on it.
        memory: For the sites, the SAFs' own included; the rest go to a temporary file.
        progress: Draw a bar if standard error is a terminal.
    """
    from threadpoolctl import threadpool_limits

    name, method = choose_estimator(estimator, optimizer)
    if min(max_passes, block_size) < 1 or min(bootstrap, seed) < 0:
        raise OptionError(
            "max_passes and block_size must be at least 1, and bootstrap and seed at least 0"
        )
    if not 0 < subsample <= 1:
        raise OptionError(f"subsample must be above 0 and at most 1, not {subsample}")
    populations, members = gather_safs(safs)
    if subsample < 1:
        keeps = random_share(subsample, seed, members[0].contigs)
        members[0] = members[0]._sifted(
            keeps, f"a share of {subsample:g} of {members[0]._header.name}"
        )
    n_bytes = parse_memory(memory)
    n_bytes -= require_room([saf.n_chromosomes + 1 for saf in members], bootstrap, n_bytes)
    folded = fold or not members[0].polarised
    if name == "ml":
        import_optimiser()
    smoother = SmoothEstimator(folded, members[0].contigs)
    fit: Estimator = MaximumEstimator(folded, method) if name == "ml" else smoother
    with (
        Workers(threads) as workers,
        threadpool_limits(1),  # idle BLAS threads would spin on the cores that ours need
    ):
        sums = _site_sums(members, n_bytes, workers)
        resampler = Resampler(sums, block_size) if bootstrap else None
        with progress_bar(progress, "fit", None, "passes") as advance:
            passes = Passes(max_passes, advance)
            counts, converged = fit(sums, passes)
        objective = Objective(sums, folded, Passes(math.inf))
        point = objective.evaluate(counts)
        if not converged:
            remedy = ", or use --optimizer lbfgsb" if method in ("bfgs", "em") else ""
            warn(f"the fit did not converge in {passes.count:,} passes; raise --max-passes{remedy}")
        spike = describe_spike(Spectrum(objective.spectrum(counts), populations=populations))
        if spike and name == "ml":  # chance alone gives the maximum spikes
            smooth = smoother(sums, Passes(max_passes))[0]
            spike = describe_spike(Spectrum(objective.spectrum(smooth), populations=populations))
        if spike:
            warn(spike)
        replicates, n_unfinished = np.empty((bootstrap, *sums.shape)), 0
        if resampler:
            with progress_bar(progress, "bootstrap", bootstrap, "replicates") as advance:
                for number, resampled in enumerate(resampler.replicates(bootstrap, seed)):
                    replicate, finished = fit(resampled, Passes(max_passes))
                    replicates[number] = objective.spectrum(replicate)
                    n_unfinished += not finished
                    advance(1)
    if n_unfinished:
        warn(f"{n_unfinished:,} of {bootstrap:,} replicates did not converge; raise --max-passes")
    return Spectrum(
        objective.spectrum(point.counts),
        folded=folded,
        populations=populations,
        replicates=replicates if bootstrap else None,
        estimator=name,
        optimizer=method,
        log_likelihood=point.log_likelihood,
        gap=point.gap,
        converged=converged and not n_unfinished,
        passes=passes.count,
        subsample=float(subsample) if subsample < 1 else None,
    )


def log_likelihood(sfs: Spectrum | ArrayLike, *safs: Safs, threads: int | None = None) -> float:
    """The sum over sites of ln(p . h), where p is `sfs` scaled to sum to 1, and max h is 1.

    A folded spectrum gives half of each count to its mirror. An array is taken as unfolded. A
    joint spectrum may be flat, as realSFS's files are.
    """
    members = gather_safs(safs)[1]
    shape = tuple(saf.n_chromosomes + 1 for saf in members)
    source = " with ".join(saf._header.name for saf in members)
    spectrum = in_shape(as_spectrum(sfs), shape, "the spectrum", source)
    shares = spectrum.counts / spectrum.counts.sum()
    if spectrum.folded or not members[0].polarised:
        shares = folding.symmetrise(shares)
    with Workers(threads) as workers:
        return _site_sums(members, parse_memory(DEFAULT_MEMORY), workers).gradient(shares)[0]


def require_room(shape: Sequence[int], n_replicates: int, memory: int) -> int:
    """The bytes that fitting a spectrum of this shape takes, if they are within `memory`."""
    if len(shape) > native.MAX_POPULATIONS:
        raise OptionError(
            f"a joint spectrum is of at most {native.MAX_POPULATIONS} populations, not "
            f"{len(shape)}; choose some of them"
        )
    n_bytes = math.prod(shape) * (_BYTES_PER_CELL + _BYTES_PER_REPLICATE_CELL * n_replicates)
    if n_bytes > max(memory, 1 << 26):
        replicates = f" with {n_replicates:,} replicates" if n_replicates else ""
        raise InputError(
            f"a spectrum of {shape_text(shape)} = {math.prod(shape):,} cells{replicates} needs "
            f"about {size_text(n_bytes)}, and --memory is {size_text(memory)}; fit pairs of "
            "populations, use fewer individuals, or raise --memory"
        )
    return n_bytes


def gather_safs(arguments: Sequence[Safs]) -> tuple[tuple[str, ...], list[Saf]]:
    """The names, if there are any, and the SAFs."""
    given = arguments[0] if len(arguments) == 1 else arguments
    names = tuple(map(str, given)) if isinstance(given, Mapping) else ()
    items = given.values() if isinstance(given, Mapping) else given
    safs = []
    for item in items if isinstance(items, Iterable) and not isinstance(items, str) else [items]:
        if not isinstance(item, Saf):
            raise TypeError(
                f"expected a Saf from compute_saf or read_saf, not {type(item).__name__}"
            )
        safs.append(item)
    if not safs:
        raise TypeError("expected at least one Saf")
    return names, safs


def _site_sums(safs: Sequence[Saf], memory: int, workers: Workers) -> SiteSums:
    shape = [saf.n_chromosomes + 1 for saf in safs]
    remotes = [saf._remote for saf in safs if saf._remote]
    if not remotes:
        sums = SiteSums(share_sites(safs, memory, workers), shape, workers)
    else:
        if (
            len(remotes) < len(safs)
            or len({(saf.contigs, r.client) for saf, r in zip(safs, remotes, strict=True)}) > 1
        ):
            raise InputError(
                f"{' and '.join(saf._header.name for saf in safs)}: for a joint spectrum on a "
                "cluster, all must be on it and have the same contigs; make them together"
            )
        if len(safs) > 1:
            require_same_alleles(safs)
        sums = RemoteSums(remotes[0].client, cluster.share_sites(remotes), shape)
    if not sums.n_sites:
        alone = f"{safs[0]._header.name} has no site; raise --subsample"
        raise NoSites(explain_no_sites(safs) if len(safs) > 1 else alone)
    return sums
