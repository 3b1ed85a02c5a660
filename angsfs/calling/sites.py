"""The posterior of each site's allele count, from a SAF."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from angsfs._io.resources import Resources, Workers
from angsfs._kernels import native
from angsfs.saf.saf import Saf, sites_of
from angsfs.saf.shared_sites import shared_logs
from angsfs.saf.sites import SafSites
from angsfs.spectrum.prior import Prior, load_prior, shares_of
from angsfs.spectrum.spectrum import Spectrum


@dataclass(frozen=True, eq=False, repr=False)
class SitePosteriors:
    """An entry for each site of the SAF."""

    p_variable: NDArray[np.float64]
    expected_count: NDArray[np.float64]
    likeliest_count: NDArray[np.int32]
    lower: NDArray[np.int32]
    """With `upper`, the bounds of an interval that holds at least 95% of the posterior."""
    upper: NDArray[np.int32]
    folded: bool
    """Whether the counts are of the minor allele, and not the derived one."""

    def __repr__(self) -> str:
        n_sites, n_variable = len(self.p_variable), self.p_variable.sum()
        return f"<SitePosteriors: {n_sites:,} sites, about {n_variable:,.0f} variable>"


def site_posteriors(
    saf: Saf, prior: Prior, *, given_snp: bool = False, threads: int | None = None
) -> SitePosteriors:
    """The posterior of each site's allele count, in time linear in its band.

    Args:
        saf: From `compute_saf` or `read_saf`.
        prior: A spectrum of the same samples: a `Spectrum`, its file, or an unfolded array. If it
            is folded, or the SAF unpolarised, so are the counts.
        given_snp: Make the counts conditional on the site being variable.
        threads: Default: the cores that this process may use.
    """
    sites = sites_of(saf)
    spectrum = load_prior(prior, (saf.n_chromosomes + 1,), sites.header.name)
    shares, folded = shares_of(spectrum, saf.polarised), spectrum.folded or not saf.polarised
    with Workers(threads) as workers, sites.blocks(workers) as blocks:
        parts = list(
            workers.map(
                lambda b: native.band_posteriors(b.bands, shares, folded, given_snp), blocks
            )
        )
    variable, counts = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    mean, mode, lower, upper = (counts[name].copy() for name in ("mean", "mode", "lower", "upper"))
    return SitePosteriors(variable, mean, mode, lower, upper, folded)


def likeliest_counts(
    safs: Sequence[SafSites], priors: Sequence[Spectrum], resources: Resources
) -> Iterator[tuple[str, NDArray[np.int64], NDArray[np.float64]]]:
    """A contig, some positions on it where a SAF's likeliest count is not 0, and for each SAF in
    turn a column of that count and one of its posterior."""
    shares = [shares_of(own, saf.header.polarised) for own, saf in zip(priors, safs, strict=True)]
    cuts = np.cumsum([saf.n_bins for saf in safs[:-1]], dtype=int)
    for contig, positions, logs in shared_logs(safs, resources):
        columns = []
        for own, prior in zip(np.hsplit(logs, cuts), shares, strict=True):
            weights = np.exp(own) * prior
            columns += [weights.argmax(axis=1), weights.max(axis=1) / weights.sum(axis=1)]
        table = np.column_stack(columns)
        if (kept := table[:, ::2].any(axis=1)).any():
            yield contig, positions[kept], table[kept]
