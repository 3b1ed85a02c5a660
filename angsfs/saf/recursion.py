"""Runs the SAF recursion over a source, for one or more groups of its samples."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from angsfs._errors import InputError, OptionError, require_choice, warn
from angsfs._kernels import native
from angsfs._resources import Workers, progress_bar
from angsfs.saf.block import MOST_CHROMOSOMES, Block, Header
from angsfs.sources.inbreeding import Inbreeding, read_inbreeding
from angsfs.sources.source import LikelihoodBlock, Source
from angsfs.sources.tally import Counts, Tally

# In the order of their constants in csrc/angsfs.h.
ALGORITHMS = ("original", "rescaled", "banded", "score-limited")
_ALLELES = ("two", "anchored", "unknown")


def check_options(
    algorithm: str, epsilon: float, bandwidth: int, ts_tv: float, keep_triallelic: bool
) -> dict[str, Any]:
    require_choice("algorithm", algorithm, ALGORITHMS)
    if not 0 <= epsilon < 1:
        raise OptionError(f"epsilon must be at least 0 and under 1, not {epsilon}")
    if bandwidth < 1:
        raise OptionError(f"bandwidth must be at least 1, not {bandwidth}")
    if not 1e-6 <= ts_tv <= 1e6:
        raise OptionError(f"ts_tv must be from 1e-6 to 1e6, not {ts_tv}")
    return {
        "algorithm": algorithm,
        "epsilon": float(epsilon),
        "bandwidth": int(bandwidth),
        "ts_tv": float(ts_tv),
        "keep_triallelic": bool(keep_triallelic),
    }


def kernel_settings(options: dict[str, Any], alleles: str) -> dict[str, Any]:
    return options | {
        "algorithm": ALGORITHMS.index(options["algorithm"]),
        "alleles": _ALLELES.index(alleles),
        "bandwidth": min(options["bandwidth"], MOST_CHROMOSOMES),
    }


def explain(error: native.KernelError, source: Source, block: LikelihoodBlock) -> InputError:
    if error.position < 0:
        return InputError(f"{source.name}: {error}")
    site = block.region.rows[0, 1] + error.position
    return InputError(f"{source.name}: site {site}, individual {error.contig}: {error}")


class Recursion:
    """`groups` has a name for messages, and the numbers of its samples, for each SAF."""

    def __init__(
        self,
        source: Source,
        groups: Mapping[str, Sequence[int]],
        options: dict[str, Any],
        inbreeding: Inbreeding,
        progress: bool,
        apart: bool = False,
    ) -> None:
        self._source, self._groups, self._progress = source, list(groups.values()), progress
        self._apart = apart  # no spectrum will join the groups, and some may have no site
        # With no base to count from, each group would choose its own; so all samples choose one.
        self._orients = source.alleles == "unknown" and len(groups) > 1 and not apart
        self._settings = kernel_settings(options, "anchored" if self._orients else source.alleles)
        self._inbreeding = read_inbreeding(inbreeding, source)
        if self._inbreeding is not None and options["algorithm"] != "score-limited":
            raise OptionError("inbred samples have a recursion of their own; give no algorithm")
        options = source.options | options
        if self._orients:
            options["oriented_with"] = hashlib.sha256(repr(source.samples).encode()).hexdigest()[
                :16
            ]
        self.headers = []
        for name, group in groups.items():
            if options["algorithm"] == "original" and len(group) > native.ORIGINAL_MAX_SAMPLES:
                raise InputError(
                    f"{name}: the original algorithm overflows beyond "
                    f"{native.ORIGINAL_MAX_SAMPLES} individuals, and there are {len(group):,}; "
                    "use score-limited or rescaled"
                )
            samples = tuple(source.samples[sample] for sample in group)
            self.headers.append(
                Header(name, 2 * len(group), source.polarised, source.contigs, samples, {**options})
            )
            self.headers[-1].contig_lengths = source.contig_lengths
            if self._inbreeding is not None:
                self.headers[-1].options["inbreeding"] = self._inbreeding[list(group)].tolist()

    @contextmanager
    def run(self, workers: Workers, memory: int) -> Iterator[Iterator[list[Block]]]:
        """A block for each group, which may be empty. The last fills in the headers' counts."""
        tally = Tally()
        site_counts = np.zeros((len(self._groups), native.N_COUNTS), np.uint64)
        with (
            progress_bar(self._progress, "SAF", self._source.n_sites, "sites") as advance,
            self._source.blocks(workers, memory, tally) as likelihoods,
        ):

            def results() -> Iterator[list[Block]]:
                outcomes = workers.map(lambda b: self._compute(b, workers.control), likelihoods)
                for blocks, counts, n_visited in outcomes:
                    site_counts[:] += counts
                    advance(n_visited)
                    yield blocks
                for header, group, counts in zip(
                    self.headers, self._groups, site_counts, strict=True
                ):
                    own = tally.of_samples(group)
                    own.add(counts)
                    header.options |= self._source.options  # which reading may have added to
                    is_excused = (
                        self._apart and Tally(site_counts.sum(axis=0)).counts()["sites"]["used"]
                    )
                    header.counts = own.counts() if is_excused else self._check_outcome(header, own)

            yield results()

    def _compute(
        self, block: LikelihoodBlock, control: native.Control
    ) -> tuple[list[Block], NDArray[np.uint64], int]:
        blocks, counts = [], []
        if self._orients:
            block.likelihoods.find_commonest(block.start, block.end, block.anchors)
        for group, header in zip(self._groups, self.headers, strict=True):
            settings = self._settings | {"inbreeding": header.options.get("inbreeding")}
            is_all = len(group) == len(self._source.samples)
            likelihoods = block.likelihoods if is_all else block.likelihoods.of_samples(group)
            try:
                sites, bands, of_group = likelihoods.saf(
                    block.start, block.end, block.anchors, settings, control
                )
            except native.KernelError as error:
                error.contig = group[error.contig]
                raise explain(error, self._source, block) from None
            blocks.append(Block(block.region.keys(sites), bands))
            counts.append(of_group)
        return blocks, np.array(counts), block.end - block.start

    def _check_outcome(self, header: Header, tally: Tally) -> Counts:
        counts = tally.counts()
        if not counts["sites"]["used"]:
            reason = self._source.explain_no_sites(tally)
            raise InputError(f"{header.name}: no site is left: {reason}")
        if tally.clipped_sites:
            warn(
                f"a bandwidth of {header.options['bandwidth']} cuts off likely allele counts at "
                f"{tally.clipped_sites:,} sites; raise it, or use the score-limited algorithm"
            )
        return counts
