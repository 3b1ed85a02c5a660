"""Site frequency spectra from low-coverage sequencing data.

The names in `__all__` are the whole public interface; the submodules are private.
"""

import importlib
from typing import TYPE_CHECKING

from angsfs._version import __version__

__all__ = [
    "Alignments",
    "AngsfsWarning",
    "Dataset",
    "InputError",
    "LikelihoodFile",
    "OptionError",
    "Recalibration",
    "Saf",
    "SimulatedLikelihoods",
    "SimulatedReads",
    "SitePosteriors",
    "Spectrum",
    "__version__",
    "allele_frequencies",
    "backends",
    "call_variants",
    "compute_saf",
    "compute_safs",
    "estimate_sfs",
    "genotype_posteriors",
    "heterozygosity",
    "log_likelihood",
    "merge_safs",
    "read_recalibration",
    "read_saf",
    "read_sfs",
    "recalibrate",
    "simulate_likelihoods",
    "simulate_reads",
    "site_posteriors",
    "statistics",
]

if TYPE_CHECKING:
    from angsfs._errors import AngsfsWarning, InputError, OptionError
    from angsfs._kernels import backends
    from angsfs.calling.arrays import allele_frequencies, genotype_posteriors
    from angsfs.calling.sites import SitePosteriors, site_posteriors
    from angsfs.calling.variants import call_variants
    from angsfs.recalibration.measure import recalibrate
    from angsfs.recalibration.table import Recalibration, read_recalibration
    from angsfs.saf.compute import compute_saf, compute_safs
    from angsfs.saf.merge import merge_safs
    from angsfs.saf.saf import Saf, read_saf
    from angsfs.simulate.likelihoods import SimulatedLikelihoods, simulate_likelihoods
    from angsfs.simulate.reads import SimulatedReads, simulate_reads
    from angsfs.sources.alignments import Alignments
    from angsfs.sources.dataset import Dataset
    from angsfs.sources.likelihood_file import LikelihoodFile
    from angsfs.spectrum.estimate import estimate_sfs, log_likelihood
    from angsfs.spectrum.reading import read_sfs
    from angsfs.spectrum.spectrum import Spectrum
    from angsfs.stats.heterozygosity import heterozygosity
    from angsfs.stats.statistics import statistics
else:
    _HOMES = {
        "_errors": ("AngsfsWarning", "InputError", "OptionError"),
        "_kernels": ("backends",),
        "calling.arrays": ("allele_frequencies", "genotype_posteriors"),
        "calling.sites": ("SitePosteriors", "site_posteriors"),
        "calling.variants": ("call_variants",),
        "recalibration.measure": ("recalibrate",),
        "recalibration.table": ("Recalibration", "read_recalibration"),
        "saf.compute": ("compute_saf", "compute_safs"),
        "saf.merge": ("merge_safs",),
        "saf.saf": ("Saf", "read_saf"),
        "simulate.likelihoods": ("SimulatedLikelihoods", "simulate_likelihoods"),
        "simulate.reads": ("SimulatedReads", "simulate_reads"),
        "sources.alignments": ("Alignments",),
        "sources.dataset": ("Dataset",),
        "sources.likelihood_file": ("LikelihoodFile",),
        "spectrum.estimate": ("estimate_sfs", "log_likelihood"),
        "spectrum.reading": ("read_sfs",),
        "spectrum.spectrum": ("Spectrum",),
        "stats.heterozygosity": ("heterozygosity",),
        "stats.statistics": ("statistics",),
    }

    # On first use, so that the command line can set up the process before numpy is loaded.
    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(importlib.import_module(f"angsfs.{module}"), name)
        raise AttributeError(f"module 'angsfs' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
