"""A spectrum, or its replicates, for each run of so many sites."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from angsfs._exceptions import note, warn
from angsfs._io.resources import Resources
from angsfs.saf.shared_sites import runs_of, share_sites
from angsfs.saf.sites import SafSites
from angsfs.spectrum.fit.estimate import FOLDING_BIAS, require_room
from angsfs.spectrum.fit.fitter import Fit, Fitter, fitting
from angsfs.spectrum.fit.pooled_sums import PooledSums
from angsfs.spectrum.fit.settings import FitSettings
from angsfs.spectrum.fit.site_sums import SiteSums


def fit_runs(
    safs: Sequence[SafSites],
    length: int,
    settings: FitSettings,
    rng: np.random.Generator,
    resources: Resources,
) -> Iterator[Fit]:
    """A length of 0 is all sites. With a bootstrap, the replicates take the estimate's place."""
    shape = [saf.n_bins for saf in safs]
    room = replace(resources.less(require_room(shape, 0, resources.memory)), is_memory_given=True)
    settings, is_biased = settings.for_data(safs[0].header), False
    with fitting(settings, resources) as workers:
        stores = share_sites(safs, room.divided(2) if length else room, workers)
        for part in runs_of(stores, length, room.divided(4)) if length else [stores]:
            sums = SiteSums(part, shape, workers)
            fitter = Fitter(settings, sums)
            if settings.uses_pools:
                pooled = sums.pooled(settings.bootstrap > 0, room.divided(8))
                fitter = Fitter(settings, PooledSums(pooled, workers), exact=sums)
            estimate = fitter.fit()
            is_biased = is_biased or fitter.is_biased_by_folding(estimate)
            if settings.bootstrap:
                yield from fitter.replicates(int(rng.integers(2**63)))
            else:
                yield estimate
    if is_biased:
        warn(FOLDING_BIAS + "use -estimator smooth, or leave out -fold and fold the result")
    note(f"fitted {stores[0].n_sites:,} sites")
