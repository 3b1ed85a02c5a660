from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

TILE: int
N_COUNTS: int
ORIGINAL_MAX_SAMPLES: int
MAX_POPULATIONS: int
CODE_BYTES: int
QUALITIES: int
CYCLE_STARTS: tuple[int, ...]
SUPPORTS: int
KNOWN_SITE: int
DEEP_SITE: int

class KernelError(Exception):
    contig: int
    position: int

class OverBudget(KernelError): ...

class Control:
    def cancel(self) -> None: ...

def backend_names() -> list[str]: ...
def select_backend(name: str) -> None: ...

class Bands:
    first: NDArray[np.int32]
    starts: NDArray[np.int64]
    values: NDArray[np.float32]
    n_bins: int
    def __init__(
        self,
        first: NDArray[np.int32],
        starts: NDArray[np.int64],
        values: NDArray[np.float32],
        n_bins: int,
    ) -> None: ...
    def __len__(self) -> int: ...
    def encode(self) -> NDArray[np.uint8]: ...
    @staticmethod
    def decode(
        first: NDArray[np.int32], starts: NDArray[np.int64], planes: NDArray[np.uint8], n_bins: int
    ) -> Bands: ...
    def format_angsd(self) -> NDArray[np.uint32]: ...
    def format_text(self, contig: bytes, positions: NDArray[np.int64]) -> bytes: ...
    def take(self, sites: NDArray[np.int64]) -> Bands: ...
    def coarsen(self, knots: NDArray[np.int32], weights: NDArray[np.float32]) -> Bands: ...

class Cells:
    array: NDArray[np.float64]
    def __init__(self, values: NDArray[np.float64]) -> None: ...

class Sites:
    def __init__(
        self, bands: Iterable[Bands], copies: NDArray[np.uint8] | None = None, cut: float = 0
    ) -> None: ...
    def add_sums(self, spectrum: Cells, gradient: Cells) -> float: ...
    def likelihoods(self, spectrum: Cells) -> NDArray[np.float64]: ...
    def scores(
        self,
        spectrum: Cells,
        columns: NDArray[np.int32],
        quotas: Cells,
        scratch: NDArray[np.float64],
    ) -> Iterator[NDArray[np.float64]]: ...

def parse_angsd(
    words: NDArray[np.uint32], version: int, n_bins: int, max_sites: int
) -> tuple[Bands, int]: ...

class Likelihoods:
    n_sites: int
    n_samples: int
    nbytes: int
    def of_samples(self, samples: Sequence[int]) -> Likelihoods: ...
    def find_commonest(self, start: int, end: int, bases: NDArray[np.uint8]) -> None: ...
    def to_array(self, start: int, end: int) -> NDArray[np.float32]: ...
    def saf(
        self,
        start: int,
        end: int,
        anchors: NDArray[np.uint8],
        options: Mapping[str, Any],
        control: Control,
    ) -> tuple[NDArray[np.int64], Bands, NDArray[np.uint64]]: ...

class Triples(Likelihoods):
    def __init__(self, linear: NDArray[np.float64]) -> None: ...

class Piles(Likelihoods):
    def __init__(
        self, n_samples: int, n_sites: int, filters: Mapping[str, int], budget: int
    ) -> None: ...
    def read(
        self,
        sample: int,
        path: bytes,
        index_path: bytes,
        reference: bytes,
        rows: NDArray[np.int64],
        offsets: NDArray[np.uint64] | None,
        control: Control,
    ) -> NDArray[np.uint64]: ...
    def recalibrate(self, terms: Sequence[ErrorTerms]) -> None: ...

class ErrorTerms:
    def __init__(self, rows: NDArray[np.uint16], terms: NDArray[np.float64]) -> None: ...

class ErrorCounts:
    cells: NDArray[np.uint64]
    supports: NDArray[np.uint64]
    fates: NDArray[np.uint64]
    def add(
        self, piles: Piles, sample: int, reference: NDArray[np.uint8], depths: NDArray[np.uint32]
    ) -> None: ...

def add_depths(piles: Piles, start: int, end: int, depths: NDArray[np.uint32]) -> None: ...
def load_htslib(library: bytes) -> None: ...
def read_header(path: bytes) -> tuple[Literal["SAM", "BAM", "CRAM"], bytes, bytes, bytes]: ...
def convert_sam(path: bytes, bam_path: bytes, control: Control) -> None: ...
def index_bam(path: bytes, index_path: bytes, control: Control) -> None: ...
def index_cram(path: bytes, index_path: bytes) -> None: ...
def count_reads(path: bytes, n_contigs: int, control: Control) -> NDArray[np.uint64]: ...
def index_fasta(path: bytes) -> bool: ...
def locate_bam(
    path: bytes, index_path: bytes, rows: NDArray[np.int64]
) -> tuple[NDArray[np.uint64], NDArray[np.uint64]]: ...

FACTS: np.dtype[np.void]

def band_posteriors(
    bands: Bands, prior: NDArray[np.float64], fold: bool, is_snp: bool
) -> tuple[NDArray[np.float64], NDArray[np.void]]: ...
def call_sites(
    likelihoods: Likelihoods,
    start: int,
    facts: NDArray[np.void],
    options: Mapping[str, Any],
    control: Control,
) -> tuple[NDArray[np.void], NDArray[np.void], NDArray[np.uint64]]: ...
def format_calls(
    calls: NDArray[np.void],
    genotypes: NDArray[np.void],
    contig: bytes,
    positions: NDArray[np.int64],
    format: int,
    min_posterior: float,
) -> bytes: ...
def convert_vcf(path: bytes, bcf_path: bytes, control: Control) -> None: ...
def index_vcf(path: bytes, index_path: bytes, csi: bool) -> None: ...
