"""From reads or likelihoods to the principal components of their samples."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from angsfs._exceptions import InputError, NoSites, OptionError, name_some, note, warn
from angsfs._io.resources import DEFAULT_MEMORY, Resources
from angsfs._messages import option, phrase
from angsfs.analysis.calibrating import calibrated
from angsfs.analysis.report import reporting
from angsfs.analysis.safs import Data, any_source
from angsfs.samples.populations import Populations, assign_samples
from angsfs.sources.source import Source
from angsfs.sources.tally import note_counts
from angsfs.structure.components import Pca, principal_components
from angsfs.structure.covariance import CovarianceSums
from angsfs.structure.snps import MIN_MAF, SnpScan, Thinning

if TYPE_CHECKING:
    from distributed import Client

_MOST_NOISE = 0.7  # in one sample's covariances, over the second component's variance
_UNUSUAL_NOISE = 3.0


def pca(
    data: Data,
    *,
    min_maf: float = MIN_MAF,
    thin: int | None = None,
    n_components: int = 10,
    populations: Populations | None = None,
    threads: int | None = None,
    memory: int | str = DEFAULT_MEMORY,
    client: "Client | None" = None,
    progress: bool = False,
) -> Pca:
    """The samples' covariance and its principal components, which do not depend on their depths.

    It reads the data once, and holds no site. If contigs differ in ploidy, it uses the usual kind.

    Args:
        data: `Alignments`, a `LikelihoodFile` or an array of likelihoods.
        min_maf: Use the SNPs whose minor allele has at least this frequency.
        thin: Use only SNPs that are at least so many bases apart.
        n_components: At least two. There are at most one fewer than the samples.
        populations: For the plot to colour, as `compute_safs` takes them.
        threads: This and the rest are as for `compute_saf`.
    """
    with reporting("pca", locals()) as report:
        if not 0 <= min_maf < 0.5:
            raise OptionError(option("min_maf") + f" must be from 0 to under 0.5, not {min_maf}")
        if n_components < 2 or (thin is not None and thin < 1):
            raise OptionError(phrase("{n_components} must be at least 2, and {thin} at least 1"))
        source, *others = any_source(data).by_ploidy().values()
        _require_usable(source)
        if others:
            note("contigs of another ploidy are left out")
        members = {} if populations is None else assign_samples(populations, source.samples)
        resources = Resources.of(threads, memory, progress, client)
        source = calibrated(source, resources)
        scan, sums = SnpScan(source, min_maf, resources), CovarianceSums(source.samples.ploidy)
        with threadpool_limits(1):  # the scan has the cores
            for snps in map(Thinning(thin or 1), scan):
                sums.add(snps)
            if not sums.n_sites:
                raise NoSites(f"{source.name}: " + scan.explain_no_snps())
            covariance, reliabilities = sums.finish()
            components, shares = principal_components(covariance, n_components)
        sites = scan.counts["sites"]
        sites |= {"used": sums.n_sites, "thinned": sites["used"] - sums.n_sites}
        note_counts(scan.counts)
        report |= {"counts": scan.counts, "data_options": source.options}
        _warn_of_noise(source, reliabilities * sums.n_sites**0.5, shares[1] * np.trace(covariance))
    return Pca(source.samples.names, covariance, components, shares, sums.n_sites, members, report)


def _require_usable(source: Source) -> None:
    if len(source.samples) < 3:
        raise InputError(f"{source.name}: principal components need at least three samples")
    if source.scope.shard:
        raise OptionError(phrase("a PCA is of all the data, so it takes no {Dataset.shard}"))
    if absent := [
        n for n, own in zip(source.samples.names, source.samples.ploidy, strict=True) if not own
    ]:
        raise InputError(
            f"{name_some(absent)}: a ploidy of 0 at these sites; "
            + phrase("leave those out with {samples}")
        )


def _warn_of_noise(source: Source, precisions: NDArray[np.float64], variance: float) -> None:
    """A covariance's variance is 1 over the product of its two samples' `precisions`. The second
    component has this `variance`, and about 1 of it without any structure."""
    precisions = precisions.clip(1e-9)
    noise = np.sqrt(len(precisions) / np.median(precisions) / precisions)
    is_noisy = (noise > _MOST_NOISE * (variance - 1)) & (noise > _UNUSUAL_NOISE * np.median(noise))
    if np.median(noise) > _MOST_NOISE * variance:
        warn("there are so few reads at SNPs that the components may be noise; give more genome")
    elif noisy := np.flatnonzero(is_noisy).tolist():
        warn(
            f"{name_some([source.samples.label(own) for own in noisy])}: so few "
            "reads at SNPs that noise may make a component; "
            + phrase("leave those out with {samples}", "give more genome")
        )
