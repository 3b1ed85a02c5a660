"""The sites that several SAFs share, matched by contig name and position."""

import itertools
from collections.abc import Iterator, Sequence
from contextlib import ExitStack

import numpy as np
from numpy.typing import NDArray

from angsfs._errors import InputError, NoSites, name_some, warn
from angsfs._io.resources import Workers
from angsfs.genome.regions import POSITION_BITS, POSITION_MASK
from angsfs.saf.block import Block, Header, concatenate
from angsfs.saf.saf import Saf
from angsfs.saf.store import BlockStore


def share_sites(safs: Sequence[Saf], memory: int, workers: Workers) -> list[BlockStore]:
    """A store for each SAF. Their blocks have the same keys, which are the first SAF's.

    Each SAF is read through once, with only a block or two of it held at a time.
    """
    if len(safs) == 1:
        return [safs[0]._load()]
    require_same_alleles(safs)
    memory -= sum(saf._store.n_bytes_held for saf in safs if saf._store)
    stores = [BlockStore((), memory // len(safs)) for _ in safs]
    with ExitStack() as stack:
        leader, *streams = (stack.enter_context(saf._blocks(workers)) for saf in safs)
        followers = [
            _Renumbering(saf.contigs, safs[0].contigs).apply(stream)
            for stream, saf in zip(streams, safs[1:], strict=True)
        ]
        for blocks in match_blocks([leader, *followers]):
            for store, block in zip(stores, blocks, strict=True):
                store.add(block)
        for stream in streams:  # damage may still lie ahead
            for _ in stream:
                pass
    if not stores[0].n_sites:
        raise NoSites(explain_no_sites(safs))
    return stores


def match_blocks(streams: Sequence[Iterator[Block]]) -> Iterator[list[Block]]:
    """For each block of the first stream, the sites that all have, if there are any."""
    followers = list(map(_Follower, streams[1:]))
    for block in streams[0]:
        parts = [block]
        for follower in followers:
            if (part := follower.sites_among(parts[-1].keys)) is None:
                break
            parts.append(part)
        else:
            yield [part.among(parts[-1].keys) for part in parts]


def require_same_alleles(safs: Sequence[Saf]) -> None:
    """A joint spectrum means something only if every population counts the same allele."""

    def orientation(header: Header) -> object:
        return header.options.get("oriented_with") or (
            header.options.get("reference") and "reference"
        )

    first = safs[0]._header
    for header in (saf._header for saf in safs):
        if header.polarised != first.polarised:
            with_it, without = (first, header) if first.polarised else (header, first)
            raise InputError(
                f"{with_it.name} is polarised and {without.name} is not; make both with the same "
                "--ancestral, or both without"
            )
    for header in (saf._header for saf in safs if not first.polarised):
        if not orientation(header) or orientation(header) != orientation(first):
            raise InputError(
                f"{header.name} counts the allele that is rarer in its own samples, which need "
                "not be the one that the others count; make the SAFs with --reference or "
                "--ancestral, or together with --populations"
            )
    anchors = {saf._header.options.get("anchor_fingerprint"): saf._header.name for saf in safs}
    if len(differing := [name for fingerprint, name in anchors.items() if fingerprint]) > 1:
        warn(
            f"{' and '.join(differing)} were made with different ancestral or reference sequences. "
            "Wherever those differ, the populations will seem to have a fixed difference; make "
            "all with the same FASTA"
        )


def explain_no_sites(safs: Sequence[Saf]) -> str:
    names = " and ".join(saf._header.name for saf in safs)
    if all(saf._header.shard for saf in safs):
        return f"{names} are shards with no site in common; join shards with `angsfs merge`"
    if set.intersection(*(set(saf.contigs) for saf in safs)):
        return f"{names} have no site in common; make them from the same regions"
    contigs = "; ".join(name_some(list(saf.contigs), 2) for saf in safs)
    return (
        f"{names} have no site in common, nor a contig's name ({contigs}); make them from the "
        "same reference and regions"
    )


class _Renumbering:
    """Gives a SAF the leader's numbers for the contigs."""

    def __init__(self, own: Sequence[str], leader: Sequence[str]) -> None:
        numbers = {name: number for number, name in enumerate(leader)}
        self._numbers = np.array([numbers.get(name, -1) for name in own])

    def apply(self, blocks: Iterator[Block]) -> Iterator[Block]:
        known = self._numbers[self._numbers >= 0]
        ordered = blocks if (np.diff(known) > 0).all() else self._reordered(blocks)
        return filter(len, map(self._renumber, ordered))

    def _renumber(self, block: Block) -> Block:
        contigs = self._numbers[block.keys >> POSITION_BITS]
        renumbered = Block(contigs << POSITION_BITS | block.keys & POSITION_MASK, block.bands)
        return renumbered if contigs.min() >= 0 else renumbered.take(np.flatnonzero(contigs >= 0))

    def _reordered(self, blocks: Iterator[Block]) -> Iterator[Block]:
        """By way of the disk, since the leader's first contig may be this SAF's last."""
        store = BlockStore((), 0)
        runs = []
        for block in blocks:
            contigs = self._numbers[block.keys >> POSITION_BITS]
            cuts = [0, *(np.flatnonzero(np.diff(contigs)) + 1).tolist(), len(block)]
            number = len(store.loaders)
            runs += [(int(contigs[run[0]]), number, *run) for run in itertools.pairwise(cuts)]
            store.add(Block(block.keys, block.bands))  # which is quicker to load than to decode
        for number, group in itertools.groupby(sorted(runs), key=lambda run: run[1]):
            sites = [np.arange(start, end) for _, _, start, end in group]
            yield store.loaders[number]().take(np.concatenate(sites))


class _Follower:
    """Reads a SAF in step with the leader."""

    def __init__(self, blocks: Iterator[Block]) -> None:
        self._blocks, self._block = blocks, next(blocks, None)

    def sites_among(self, keys: NDArray[np.int64]) -> Block | None:
        """Each call's keys must come after the last call's."""
        found = []
        while self._block is not None:
            if len(part := self._block.among(keys)):
                found.append(part)
            if self._block.keys[-1] > keys[-1]:
                break
            self._block = next(self._blocks, None)
        return concatenate(found) if found else None
