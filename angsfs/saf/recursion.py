"""Runs the SAF recursion over a source, for one or more groups of its samples."""

import copy
import hashlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from angsfs._errors import InputError, NoSites, OptionError, require_choice, warn
from angsfs._io.limits import MOST_CHROMOSOMES
from angsfs._io.resources import Workers, progress_bar
from angsfs._kernels import native
from angsfs.genome.regions import POSITION_MASK
from angsfs.saf.block import Block, Header
from angsfs.samples.inbreeding import Inbreeding, read_inbreeding
from angsfs.sources.records.record_file import UNPLACED
from angsfs.sources.source import LikelihoodBlock, Source
from angsfs.sources.tally import Tally

# In the order of their constants in csrc/angsfs.h.
ALGORITHMS = ("original", "rescaled", "banded", "score-limited")
_ALLELES = ("two", "anchored", "unknown")

Totals = NDArray[np.uint64]  # a row of counts for each group


def check_options(
    algorithm: str = "score-limited",
    epsilon: float = 1e-9,
    bandwidth: int = 50,
    ts_tv: float = 0.5,
    keep_triallelic: bool = False,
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


def kernel_settings(
    options: dict[str, Any],
    source: Source,
    samples: Sequence[int],
    inbreeding: NDArray[np.float64] | None,
) -> dict[str, Any]:
    """For these samples, which all have the contigs."""
    filters = dict(source.site_filters)
    return options | {
        "no_transitions": filters.pop("no_transitions", False),
        "site_filters": filters,
        "needs_depths": any(name.endswith("depth") for name in filters),
        "algorithm": ALGORITHMS.index(options["algorithm"]),
        "alleles": _ALLELES.index(source.alleles),
        "bandwidth": min(options["bandwidth"], MOST_CHROMOSOMES),
        "ploidy": np.take(source.ploidy, samples).astype(np.uint8),
        "inbreeding": None if inbreeding is None else inbreeding[list(samples)],
    }


def explain(error: native.KernelError, source: Source, block: LikelihoodBlock) -> InputError:
    if error.position < 0:
        return InputError(f"{source.name}: {error}")
    contig, site = divmod(int(block.region.keys(np.array([error.position]))[0]), POSITION_MASK + 1)
    place = f"site {site}" + f" of {source.contigs[contig]}" * (source.contigs[contig] != UNPLACED)
    return InputError(f"{source.name}: {place}, individual {error.contig}: {error}")


@dataclass(frozen=True)
class Step:
    blocks: list[Block]  # one for each group, which may be empty
    key: int | None  # if a run could start again here, all sites before it are in earlier steps
    totals: Totals | None  # and these are their counts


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
        self.source, self._progress = source, progress
        self._groups = [[s for s in group if source.ploidy[s]] for group in groups.values()]
        self._apart = apart  # no spectrum will join the groups, and some may have no site
        # With no base to count from, each group would choose its own; so all samples choose one.
        self._orients = source.alleles == "unknown" and len(groups) > 1 and not apart
        coefficients = read_inbreeding(inbreeding, source)
        if coefficients is not None and options["algorithm"] != "score-limited":
            raise OptionError("inbred samples have a recursion of their own; give no algorithm")
        self._settings = [kernel_settings(options, source, g, coefficients) for g in self._groups]
        options = source.options | options
        if self._orients:
            digest = hashlib.sha256(repr(source.samples).encode())
            options["oriented_with"] = digest.hexdigest()[:16]
            for settings in self._settings:
                settings["alleles"] = _ALLELES.index("anchored")
        self.headers = [
            _header(name, source, group, options, coefficients)
            for name, group in zip(groups, self._groups, strict=True)
        ]
        self.tally = Tally()
        self.site_counts: Totals = np.zeros((len(groups), native.N_COUNTS), np.uint64)

    def between(self, first_key: int, end_key: int) -> Self:
        part = copy.copy(self)
        part.source, part._progress = self.source.between(first_key, end_key), False
        part.tally, part.site_counts = Tally(), np.zeros_like(self.site_counts)
        return part

    def resume(self, key: int, totals: Totals) -> None:
        """Skips the sites before the key, whose counts are given."""
        self.source = self.source.between(key, self.source.key_range[1])
        self.source.is_resumed = True
        self.site_counts = totals.copy()

    def _totals(self, tally: Tally) -> Totals:
        return self.site_counts + np.array(
            [tally.of_samples(g).totals for g in self._groups], np.uint64
        )

    @contextmanager
    def steps(self, workers: Workers, memory: int) -> Iterator[Iterator[Step]]:
        """After the last, `finish` completes the headers."""
        with (
            progress_bar(self._progress, "SAF", self.source.n_sites, "sites") as advance,
            self.source.blocks(workers, memory, self.tally) as likelihoods,
        ):

            def compute(block: LikelihoodBlock) -> Any:
                outcome = self.compute(block, workers.control)
                return *outcome, block.checkpoint, block.end - block.start

            def results() -> Iterator[Step]:
                for blocks, counts, checkpoint, n_visited in workers.map(compute, likelihoods):
                    if checkpoint and not self._apart:
                        step = Step(blocks, checkpoint.key, self._totals(checkpoint.tally))
                    else:
                        step = Step(blocks, None, None)
                    self.site_counts += counts
                    advance(n_visited)
                    yield step

            yield results()

    @contextmanager
    def run(self, workers: Workers, memory: int) -> Iterator[Iterator[list[Block]]]:
        """The blocks of each step. The last fills in the headers."""

        def blocks(steps: Iterator[Step]) -> Iterator[list[Block]]:
            yield from (step.blocks for step in steps)
            self.finish()

        with self.steps(workers, memory) as steps:
            yield blocks(steps)

    def compute(
        self,
        block: LikelihoodBlock,
        control: native.Control,
        codes: NDArray[np.uint8] | None = None,
    ) -> tuple[list[Block], Totals]:
        """`codes` takes the place of the block's own."""
        blocks, counts = [], []
        if self._orients:
            block = replace(block, anchors=block.anchors.copy())
            block.likelihoods.find_commonest(block.start, block.end, block.anchors)
        codes = block.codes() if codes is None else codes
        for group, settings in zip(self._groups, self._settings, strict=True):
            is_all = len(group) == len(self.source.samples)
            likelihoods = block.likelihoods if is_all else block.likelihoods.of_samples(group)
            try:
                sites, bands, of_group = likelihoods.saf(block.start, codes, settings, control)
            except native.KernelError as error:
                error.contig = group[error.contig]
                raise explain(error, self.source, block) from None
            blocks.append(Block(block.region.keys(sites), bands))
            counts.append(of_group)
        return blocks, np.array(counts)

    def finish(self) -> None:
        source, tallies = self.source, list(map(Tally, self._totals(self.tally)))
        source.review(self.tally)
        without_data = set(self.tally.without_data())
        any_used = any(tally.counts()["sites"]["used"] for tally in tallies)
        for header, tally, group in zip(self.headers, tallies, self._groups, strict=True):
            header.options |= source.options  # which reading may have added to
            if source.shard:  # for merging to judge
                own = [at for at, sample in enumerate(group) if sample in without_data]
                header.shard = source.shard | {"samples_without_data": own}
            header.contigs = tuple(source.contigs)
            header.contig_lengths = tuple(source.contig_lengths) * all(source.contig_lengths)
            header.counts = tally.reported()
            if not (header.counts["sites"]["used"] or source.shard or (self._apart and any_used)):
                raise NoSites(f"{header.name}: no site is left: {source.explain_no_sites(tally)}")
            if tally.clipped_sites:
                warn(
                    f"a bandwidth of {header.options['bandwidth']} cuts off likely allele counts "
                    f"at {tally.clipped_sites:,} sites; raise it, or use the score-limited "
                    "algorithm"
                )

    def require_sites(self) -> None:
        """A shard may be written without any, but is of no use in memory."""
        for header in self.headers:
            if not header.counts["sites"]["used"]:
                raise NoSites(f"{header.name}: this shard has no site; use fewer shards")


def _header(
    name: str,
    source: Source,
    group: list[int],
    options: dict[str, Any],
    inbreeding: NDArray[np.float64] | None,
) -> Header:
    if not group:
        raise NoSites(f"{name}: no site is left: every sample has a ploidy of 0 on these contigs")
    if options["algorithm"] == "original" and len(group) > native.ORIGINAL_MAX_SAMPLES:
        raise InputError(
            f"{name}: the original algorithm overflows beyond {native.ORIGINAL_MAX_SAMPLES} "
            f"individuals, and there are {len(group):,}; use score-limited or rescaled"
        )
    ploidy = tuple(source.ploidy[sample] for sample in group)
    samples = tuple(source.samples[sample] for sample in group)
    own = options | ({} if inbreeding is None else {"inbreeding": inbreeding[group].tolist()})
    header = Header(name, sum(ploidy), source.polarised, source.contigs, samples, own)
    header.ploidy, header.shard = ploidy, source.shard
    return header
