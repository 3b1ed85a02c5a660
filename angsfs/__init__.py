"""Site frequency spectra from low-coverage sequencing data.

The names below are the whole public interface; the submodules are private.
"""

from angsfs._errors import AngsfsWarning, InputError
from angsfs._kernels import backends
from angsfs._version import __version__
from angsfs.saf.compute import compute_saf
from angsfs.saf.saf import Saf, read_saf
from angsfs.simulate.likelihoods import SimulatedLikelihoods, simulate_likelihoods
from angsfs.simulate.reads import SimulatedReads, simulate_reads
from angsfs.sources.alignments import Alignments
from angsfs.spectrum.estimate import estimate_sfs, log_likelihood
from angsfs.spectrum.reading import read_sfs
from angsfs.spectrum.spectrum import Spectrum

__all__ = [
    "Alignments",
    "AngsfsWarning",
    "InputError",
    "Saf",
    "SimulatedLikelihoods",
    "SimulatedReads",
    "Spectrum",
    "__version__",
    "backends",
    "compute_saf",
    "estimate_sfs",
    "log_likelihood",
    "read_saf",
    "read_sfs",
    "simulate_likelihoods",
    "simulate_reads",
]
