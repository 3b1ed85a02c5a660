"""From a SAF to a spectrum, and the likelihood of a given one."""

import importlib
from typing import Literal

from numpy.typing import ArrayLike

from angsfs._errors import InputError, OptionError, require_choice, warn
from angsfs._resources import Workers, progress_bar
from angsfs.saf.saf import Saf
from angsfs.spectrum import folding
from angsfs.spectrum.maximum import OPTIMIZERS, maximise
from angsfs.spectrum.objective import Objective
from angsfs.spectrum.site_sums import SiteSums
from angsfs.spectrum.spectrum import Spectrum, as_spectrum

ESTIMATORS = ("ml",)


def import_optimiser() -> None:
    """scipy takes half a second to import, so only a fit does it."""
    importlib.import_module("scipy.optimize")


def estimate_sfs(
    saf: Saf,
    *,
    estimator: Literal["ml"] = "ml",
    optimizer: Literal["lbfgsb", "bfgs", "em"] = "lbfgsb",
    fold: bool = False,
    max_passes: int = 2000,
    threads: int | None = None,
    progress: bool = False,
) -> Spectrum:
    """Estimates the site frequency spectrum.

    A fit that does not converge is returned with ``converged`` false, and warns.

    Args:
        saf: From `compute_saf` or `read_saf`.
        estimator: ``"ml"`` is the maximum-likelihood spectrum.
        optimizer: ``"lbfgsb"`` needs the fewest passes. ``"bfgs"`` uses the parameters of
            Nielsen et al. 2012, and ``"em"`` is accelerated expectation-maximisation.
        fold: Estimate the spectrum of the minor allele. An unpolarised SAF is always folded.
        max_passes: Give up after this many passes over the sites.
        threads: Default: the cores that this process may use. Results do not depend on it.
        progress: Draw a bar if standard error is a terminal.
    """
    from threadpoolctl import threadpool_limits

    require_choice("estimator", estimator, ESTIMATORS)
    require_choice("optimizer", optimizer, tuple(OPTIMIZERS))
    if max_passes < 1:
        raise OptionError(f"max_passes must be at least 1, not {max_passes}")
    _require_saf(saf)
    folded = fold or not saf.polarised
    import_optimiser()
    with (
        Workers(threads) as workers,
        threadpool_limits(1),  # idle BLAS threads would spin on the cores that ours need
        progress_bar(progress, "fit", None, "passes") as advance,
    ):
        objective = Objective(SiteSums(saf, workers), folded, max_passes, advance)
        point = maximise(objective, optimizer)
    converged = objective.is_maximum(point)
    if not converged:
        warn(
            f"the fit did not converge in {objective.passes:,} passes (gap {point.gap:.3g}); "
            "raise --max-passes" + (", or use --optimizer lbfgsb" if optimizer != "lbfgsb" else "")
        )
    return Spectrum(
        objective.spectrum(point.counts),
        folded=folded,
        estimator=estimator,
        optimizer=optimizer,
        log_likelihood=point.log_likelihood,
        gap=point.gap,
        converged=converged,
        passes=objective.passes,
    )


def log_likelihood(sfs: Spectrum | ArrayLike, saf: Saf, *, threads: int | None = None) -> float:
    """The sum over sites of ln(p . h), where p is `sfs` scaled to sum to 1, and max h is 1.

    A folded spectrum gives half of each count to its mirror. An array is taken as unfolded.
    """
    _require_saf(saf)
    spectrum = as_spectrum(sfs)
    shares = spectrum.counts / spectrum.counts.sum()
    if spectrum.folded or not saf.polarised:
        shares = folding.symmetrise(shares)
    with Workers(threads) as workers:
        sums = SiteSums(saf, workers)
        if shares.shape != sums.shape:
            found, wanted = (" x ".join(map(str, shape)) for shape in (shares.shape, sums.shape))
            raise InputError(
                f"the spectrum has {found} bins, but {sums.name} needs {wanted}; "
                "use a spectrum of the same samples"
            )
        return sums.gradient(shares)[0]


def _require_saf(saf: object) -> None:
    if not isinstance(saf, Saf):
        raise TypeError(f"expected a Saf from compute_saf or read_saf, not {type(saf).__name__}")
