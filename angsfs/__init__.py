"""Site frequency spectra from low-coverage sequencing data.

The names in `__all__` are the whole public interface; the submodules are private.
"""

import importlib
from typing import TYPE_CHECKING

from angsfs._version import __version__

__all__ = [
    "Alignments",
    "AngsfsWarning",
    "Calls",
    "Dataset",
    "InputError",
    "LikelihoodFile",
    "Likelihoods",
    "OptionError",
    "Pca",
    "Qc",
    "Recalibration",
    "Results",
    "Saf",
    "SimulatedLikelihoods",
    "SimulatedReads",
    "SitePosteriors",
    "Spectrum",
    "Statistics",
    "__version__",
    "allele_frequencies",
    "backends",
    "call_variants",
    "compute_saf",
    "compute_safs",
    "estimate_sfs",
    "genotype_posteriors",
    "heterozygosity",
    "likelihood_blocks",
    "log_likelihood",
    "merge_safs",
    "pca",
    "qc",
    "read_qc",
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
    from angsfs._exceptions import AngsfsWarning, InputError, OptionError
    from angsfs._kernels import backends
    from angsfs.analysis.calls import call_variants
    from angsfs.analysis.heterozygosity import heterozygosity
    from angsfs.analysis.likelihoods import Likelihoods, likelihood_blocks
    from angsfs.analysis.pca import pca
    from angsfs.analysis.quality import qc
    from angsfs.analysis.recalibration import recalibrate
    from angsfs.analysis.report import Results
    from angsfs.analysis.safs import compute_saf, compute_safs
    from angsfs.analysis.spectra import estimate_sfs, log_likelihood
    from angsfs.analysis.statistics import statistics
    from angsfs.analysis.tables import Statistics
    from angsfs.calling.arrays import allele_frequencies, genotype_posteriors
    from angsfs.calling.calls import Calls
    from angsfs.calling.sites import SitePosteriors, site_posteriors
    from angsfs.error_model.table import Recalibration, read_recalibration
    from angsfs.quality.result import Qc, read_qc
    from angsfs.saf.files.merge import merge_safs
    from angsfs.saf.saf import Saf, read_saf
    from angsfs.simulate.likelihoods import SimulatedLikelihoods, simulate_likelihoods
    from angsfs.simulate.reads import SimulatedReads, simulate_reads
    from angsfs.sources.dataset import Dataset
    from angsfs.sources.reads.alignments import Alignments
    from angsfs.sources.records.likelihood_file import LikelihoodFile
    from angsfs.spectrum.spectrum import Spectrum, read_sfs
    from angsfs.structure.components import Pca
else:
    _HOMES = {
        "_exceptions": ("AngsfsWarning", "InputError", "OptionError"),
        "_kernels": ("backends",),
        "analysis.calls": ("call_variants",),
        "analysis.likelihoods": ("Likelihoods", "likelihood_blocks"),
        "analysis.pca": ("pca",),
        "analysis.quality": ("qc",),
        "analysis.recalibration": ("recalibrate",),
        "analysis.report": ("Results",),
        "analysis.safs": ("compute_saf", "compute_safs"),
        "analysis.spectra": ("estimate_sfs", "log_likelihood"),
        "analysis.heterozygosity": ("heterozygosity",),
        "analysis.statistics": ("statistics",),
        "analysis.tables": ("Statistics",),
        "calling.arrays": ("allele_frequencies", "genotype_posteriors"),
        "calling.calls": ("Calls",),
        "calling.sites": ("SitePosteriors", "site_posteriors"),
        "structure.components": ("Pca",),
        "error_model.table": ("Recalibration", "read_recalibration"),
        "quality.result": ("Qc", "read_qc"),
        "saf.files.merge": ("merge_safs",),
        "saf.saf": ("Saf", "read_saf"),
        "simulate.likelihoods": ("SimulatedLikelihoods", "simulate_likelihoods"),
        "simulate.reads": ("SimulatedReads", "simulate_reads"),
        "sources.dataset": ("Dataset",),
        "sources.reads.alignments": ("Alignments",),
        "sources.records.likelihood_file": ("LikelihoodFile",),
        "spectrum.spectrum": ("Spectrum", "read_sfs"),
    }

    # On first use, so that the command line can set up the process before numpy is loaded.
    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(importlib.import_module(f"angsfs.{module}"), name)
        raise AttributeError(f"module 'angsfs' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
