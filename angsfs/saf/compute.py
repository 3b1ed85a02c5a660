"""From genotype likelihoods to a SAF."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from angsfs._errors import InputError, OptionError, require_choice, warn
from angsfs._files import StrPath
from angsfs._kernels import native
from angsfs._resources import DEFAULT_MEMORY, Workers, parse_memory, progress_bar
from angsfs.saf.block import Block, Header
from angsfs.saf.saf import Saf, open_saf
from angsfs.sources.alignments import Alignments
from angsfs.sources.array import ArraySource
from angsfs.sources.source import LikelihoodBlock, Source
from angsfs.sources.tally import Tally

# In the order of their constants in csrc/angsfs.h.
ALGORITHMS = ("original", "rescaled", "banded", "score-limited")
_ALLELES = ("two", "anchored", "unknown")


def compute_saf(
    data: Alignments | ArrayLike,
    *,
    algorithm: Literal["score-limited", "banded", "rescaled", "original"] = "score-limited",
    epsilon: float = 1e-9,
    bandwidth: int = 50,
    ts_tv: float = 0.5,
    keep_triallelic: bool = False,
    output: StrPath | None = None,
    threads: int | None = None,
    memory: int | str = DEFAULT_MEMORY,
    progress: bool = False,
) -> Saf:
    """Computes the site allele frequency likelihoods of every site with data.

    Args:
        data: Reads, or linear likelihoods of 0, 1 and 2 derived copies as an array
            (sites, individuals, 3). Every site of an array is kept.
        algorithm: One of the four of Han et al. 2015.
        epsilon: Score-limited leaves out likelihoods under this share of a site's largest.
        bandwidth: Banded keeps this many bins on each side of the best-guess allele count.
        ts_tv: Expected transitions per transversion, which weighs the possible derived bases.
            The default weighs them alike.
        keep_triallelic: Keep sites that lack the ancestral allele and have two others.
        output: Stream the sites to this file, as `Saf.write` names it, without holding them.
        threads: Default: the cores that this process may use. Results do not depend on it.
        memory: For reads in hand and for the result; sites beyond it go to a temporary file.
        progress: Draw a bar if standard error is a terminal.
    """
    require_choice("algorithm", algorithm, ALGORITHMS)
    if not 0 <= epsilon < 1:
        raise OptionError(f"epsilon must be at least 0 and under 1, not {epsilon}")
    if bandwidth < 1:
        raise OptionError(f"bandwidth must be at least 1, not {bandwidth}")
    if not (ts_tv > 0 and math.isfinite(ts_tv)):
        raise OptionError(f"ts_tv must be a positive number, not {ts_tv}")
    n_bytes = parse_memory(memory)
    source = data._source if isinstance(data, Alignments) else ArraySource(data)
    if algorithm == "original" and len(source.samples) > native.ORIGINAL_MAX_SAMPLES:
        raise InputError(
            f"{source.name}: the original algorithm overflows beyond "
            f"{native.ORIGINAL_MAX_SAMPLES} individuals, and there are {len(source.samples):,}; "
            "use score-limited or rescaled"
        )
    options = {
        "algorithm": algorithm,
        "epsilon": float(epsilon),
        "bandwidth": int(bandwidth),
        "ts_tv": float(ts_tv),
        "keep_triallelic": bool(keep_triallelic),
    }
    header = Header(
        source.name,
        2 * len(source.samples),
        source.polarised,
        source.contigs,
        source.samples,
        source.options | options,
    )

    @contextmanager
    def stream(workers: Workers) -> Iterator[Iterator[Block]]:
        tally = Tally()
        with (
            progress_bar(progress, "SAF", source.n_sites, "sites") as advance,
            source.blocks(workers, n_bytes // 2, tally) as likelihoods,
        ):

            def blocks() -> Iterator[Block]:
                recursion = _Recursion(source, options, workers.control)
                for block, counts, n_visited in workers.map(recursion, likelihoods):
                    tally.add(counts)
                    advance(n_visited)
                    if len(block):
                        yield block
                header.counts = _check_outcome(source, tally, bandwidth)

            yield blocks()

    saf = Saf(header, stream, n_bytes // 2, threads)
    if output is None:
        saf._load()
        return saf
    saf.write(output)
    written = open_saf(output, (), n_bytes, threads)
    return Saf(header, written._stream, n_bytes, threads)


class _Recursion:
    def __init__(self, source: Source, options: dict[str, Any], control: native.Control) -> None:
        self._source, self._control = source, control
        self._settings = options | {
            "algorithm": ALGORITHMS.index(options["algorithm"]),
            "alleles": _ALLELES.index(source.alleles),
            "bandwidth": min(options["bandwidth"], 2 * len(source.samples)),
        }

    def __call__(self, block: LikelihoodBlock) -> tuple[Block, NDArray[np.uint64], int]:
        try:
            sites, bands, counts = block.likelihoods.saf(
                block.start, block.end, block.anchors, self._settings, self._control
            )
        except native.KernelError as error:
            site = block.region.rows[0, 1] + error.position
            raise InputError(
                f"{self._source.name}: site {site}, individual {error.contig}: {error}"
            ) from None
        return Block(block.region.keys(sites), bands), counts, block.end - block.start


def _check_outcome(source: Source, tally: Tally, bandwidth: int) -> dict[str, dict[str, int]]:
    counts = tally.counts()
    if not counts["sites"]["used"]:
        raise InputError(f"{source.name}: no site is left: {source.explain_no_sites(tally)}")
    if tally.clipped_sites:
        warn(
            f"a bandwidth of {bandwidth} cuts off likely allele counts at "
            f"{tally.clipped_sites:,} sites; raise it, or use the score-limited algorithm"
        )
    return counts
