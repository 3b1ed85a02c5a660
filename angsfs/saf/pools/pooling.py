"""Pools sites as they are computed or read, so that only the others need be kept."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from angsfs._io import cluster
from angsfs._io.resources import Resources, Workers, progress_bar
from angsfs._kernels import native
from angsfs.saf import remote
from angsfs.saf.block import Block, Header
from angsfs.saf.pools.pooled import Numbers, Pooled
from angsfs.saf.recursion import Recursion
from angsfs.saf.selection import Sieve
from angsfs.saf.shared_sites import matched_blocks, require_same_alleles, warn_of_copies
from angsfs.saf.sites import SafSites
from angsfs.saf.stream import Blocks, streaming
from angsfs.sources.consumer import Consumer
from angsfs.sources.scan import Consumers, Scanned

Group = tuple[int, ...]  # of populations, by their axes
Class = str | None  # of sites; None is all


@dataclass
class Pools:
    by_class: dict[Class, dict[Group, Pooled]]
    n_in_class: dict[Class, int]  # in the first population, shared or not

    def add(self, later: "Pools") -> Self:
        for name, groups in later.by_class.items():
            self.n_in_class[name] += later.n_in_class[name]
            for group, pooled in groups.items():
                self.by_class[name][group].add(pooled)
        return self


@dataclass(frozen=True)
class Pooler(Consumer[Blocks, Pools]):
    """Says which pools to make: for each class of site, of each group of populations."""

    shape: Sequence[int]
    groups: Sequence[Group]
    located: bool = False
    classes: Mapping[Class, Sieve | None] = field(default_factory=lambda: {None: None})
    subsample: Sieve | None = None
    exact: bool = False  # every site is kept singly
    own_sites: bool = False  # a group has the sites that its populations share, and not all do

    def empty(self, memory: float = math.inf) -> Pools:
        share = memory / len(self.classes) / sum(map(len, self.groups))
        by_class = {
            name: {
                g: Pooled([self.shape[axis] for axis in g], self.located, share * len(g))
                for g in self.groups
            }
            for name in self.classes
        }
        return Pools(by_class, dict.fromkeys(self.classes, 0))

    def consume(self, block: Blocks, control: native.Control) -> Pools:
        return self.pool([own[0] if own else None for own in block])

    def add(self, total: Pools, later: Pools) -> Pools:
        return total.add(later)

    def pool(self, blocks: Sequence[Block | None]) -> Pools:
        """Pool a block of each population, which is None where that has no site."""
        pools = Pools({name: {} for name in self.classes}, dict.fromkeys(self.classes, 0))
        if blocks[0] is not None:
            for name, sieve in self.classes.items():
                keys = blocks[0].keys
                pools.n_in_class[name] = int(np.count_nonzero(sieve(keys))) if sieve else len(keys)
        if self.own_sites:
            for group in self.groups:
                self._pool_shared({axis: blocks[axis] for axis in group}, [group], pools)
        else:
            self._pool_shared(dict(enumerate(blocks)), self.groups, pools)
        return pools

    def _pool_shared(
        self, by_axis: Mapping[int, Block | None], groups: Sequence[Group], pools: Pools
    ) -> None:
        blocks = {axis: block for axis, block in by_axis.items() if block is not None}
        if len(blocks) < len(by_axis):
            return
        shared, leader = dict(zip(blocks, _shared(list(blocks.values())), strict=True)), min(blocks)
        for name, class_sieve in self.classes.items():
            sites = shared
            for sieve in filter(None, (class_sieve, self.subsample)):
                is_kept = sieve(blocks[leader].keys)[sites[leader]]
                sites = {axis: own[is_kept] for axis, own in sites.items()}
            for group in groups:
                own = [blocks[axis] for axis in group], [sites[axis] for axis in group]
                pools.by_class[name][group] = Pooled.of(*own, self.located, self.exact)


def _shared(blocks: Sequence[Block]) -> list[Numbers]:
    """Find the numbers, in each block, of the sites that all blocks have."""
    keys, sites = blocks[0].keys, [np.arange(len(blocks[0]))]
    for block in blocks[1:]:
        kept, own = native.matching_sites(keys, block.keys)
        keys, sites = keys[kept], [*(earlier[kept] for earlier in sites), own]
    return sites


def pool_while_computing(
    recursion: Recursion,
    pooler: Pooler,
    resources: Resources,
    others: Consumers = (),
    review: bool = True,
) -> tuple[Pools, list[Header], Scanned]:
    """Compute and pool SAFs. Also return their headers, and what `others` make of the same scan."""
    pools = pooler.empty(resources.for_results().memory)
    with streaming(recursion, pooler, resources, others, review=review) as (stream, _):
        for piece in stream.pieces():
            pools.add(piece)
    return pools, stream.finish(), Scanned(stream.results, stream.reading)


def pool_safs(safs: Sequence[SafSites], pooler: Pooler, resources: Resources) -> Pools:
    """Pool the sites of stored SAFs, on the cluster if they are there."""
    if len(safs) > 1:
        require_same_alleles([saf.header for saf in safs])
    pools = pooler.empty(resources.less(sum(saf.n_bytes_held for saf in safs)).memory)
    if remotes := remote.all_remote(safs):
        client, shared = remotes[0].client, cluster.share(remotes[0].client, pooler)
        tasks = (
            cluster.submit(client, _pool_part, shared, part) for part in remote.share_sites(remotes)
        )
        for part in cluster.in_order(client, tasks):
            pools.add(part)
        return pools
    with (
        Workers(resources.threads) as workers,
        matched_blocks(safs, workers) as matched,
        progress_bar(resources.progress, "read", None, "blocks") as advance,
    ):
        warn_of_copies(safs, workers)
        for part in workers.map(pooler.pool, matched):
            pools.add(part)
            advance(1)
    return pools


def _pool_part(pooler: cluster.Shared[Pooler], part: remote.Part) -> Pools:
    pools = pooler.value.empty()
    for blocks in zip(*part.blocks[: len(pooler.value.shape)], strict=True):
        pools.add(pooler.value.pool(blocks))
    return pools
