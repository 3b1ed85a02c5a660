"""The Saf type."""

import copy
import functools
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import NDArray

from angsfs._errors import InputError, OptionError
from angsfs._io.files import StrPath, require_file
from angsfs._io.resources import DEFAULT_MEMORY, Workers, parse_memory
from angsfs.genome.regions import POSITION_BITS, POSITION_MASK, Selection
from angsfs.genome.site_choice import SiteChoice
from angsfs.saf import cluster
from angsfs.saf.block import Block, BlockStream, Header, gather
from angsfs.saf.classes import check_classes, classes_in, read_classes
from angsfs.saf.files import angsd, safz
from angsfs.saf.selection import Restriction, Sieve, sifted
from angsfs.saf.store import BlockStore

if TYPE_CHECKING:
    from distributed import Client

SAF_SUFFIXES = (".safz", ".saf.idx")


class Saf:
    """Site allele frequency likelihoods: for each site, P(reads | j derived copies).

    Made by `compute_saf` and `read_saf`. ``len(saf)`` is the number of sites. Those on a cluster
    stay there for `estimate_sfs`, `log_likelihood`, `split` and `write`; all else fetches them.
    """

    def __init__(
        self, header: Header, stream: BlockStream, memory: int, threads: int | None
    ) -> None:
        self._header, self._stream = header, stream
        self._memory, self._threads = memory, threads
        self._store: BlockStore | None = None
        self._n_sites: int | None = None
        self._remote: cluster.RemoteSites | None = None

    @classmethod
    def _of_remote(cls, header: Header, remote: cluster.RemoteSites, memory: int) -> Self:
        saf = cls(header, lambda _: nullcontext(remote.fetch()), memory, None)
        saf._remote, saf._n_sites = remote, remote.count()
        return saf

    def _sifted(self, keeps: Sieve, name: str) -> "Saf":
        header = replace(self._header, name=name, counts={})
        if self._remote:
            return Saf._of_remote(header, self._remote.sifted(keeps), self._memory)

        @contextmanager
        def stream(workers: Workers) -> Iterator[Iterator[Block]]:
            with self._blocks(workers) as blocks:
                yield gather(sifted(blocks, keeps))

        return Saf(header, stream, self._memory // 2, self._threads)

    @classmethod
    def _of_store(cls, header: Header, store: BlockStore, memory: int, threads: int | None) -> Self:
        saf = cls(header, lambda _: nullcontext(iter(store)), memory, threads)
        saf._store = store
        return saf

    def _load(self) -> BlockStore:
        if self._store is None:
            with Workers(self._threads) as workers, self._stream(workers) as blocks:
                self._store = BlockStore(blocks, self._memory)
        return self._store

    @contextmanager
    def _blocks(self, workers: Workers) -> Iterator[Iterator[Block]]:
        """One pass, which keeps nothing but the number of sites."""

        def counted(blocks: Iterator[Block]) -> Iterator[Block]:
            n_sites = 0
            for block in blocks:
                n_sites += len(block)
                yield block
            self._n_sites = n_sites

        if self._store:
            yield iter(self._store)
        else:
            with self._stream(workers) as blocks:
                yield counted(blocks)

    def __len__(self) -> int:
        return self._load().n_sites if self._n_sites is None else self._n_sites

    def __repr__(self) -> str:
        kind = "polarised" if self.polarised else "unpolarised"
        return f"<Saf: {len(self):,} sites, {self.n_chromosomes} chromosomes, {kind}>"

    @property
    def n_chromosomes(self) -> int:
        """M, the number of chromosomes sampled. A site has M + 1 likelihoods."""
        return self._header.n_chromosomes

    @property
    def polarised(self) -> bool:
        """Whether the counted allele is the derived one. If not, spectra are folded."""
        return self._header.polarised

    @property
    def samples(self) -> tuple[str, ...]:
        """Their names; empty for ANGSD's files, which have none."""
        return self._header.samples

    @property
    def ploidy(self) -> tuple[int, ...]:
        """Of each of the `samples`."""
        return self._header.ploidy

    @property
    def contigs(self) -> tuple[str, ...]:
        """The names that `contig_indices` refers to."""
        return tuple(self._header.contigs)

    @property
    def filter_counts(self) -> dict[str, dict[str, int]]:
        """How many ``"sites"``, ``"reads"``, ``"records"``... were used, and dropped by reason."""
        return copy.deepcopy(self._header.counts)

    @functools.cached_property
    def contig_indices(self) -> NDArray[np.int64]:
        """Each site's contig, as an index into `contigs`."""
        return np.concatenate([block.keys >> POSITION_BITS for block in self._load()])

    @functools.cached_property
    def positions(self) -> NDArray[np.int64]:
        """Each site's position on its contig, from 0."""
        return np.concatenate([block.keys & POSITION_MASK for block in self._load()])

    def to_dense(self) -> NDArray[np.float64]:
        """Linear likelihoods as (sites, M + 1), with each row's maximum 1."""
        return np.concatenate([block.to_dense() for block in self._load()], dtype=np.float64)

    def split(self, classes: StrPath) -> "dict[str, Saf]":
        """A SAF for each class of site that the fourth column of a BED file names.

        A site may be in several classes, or in none. A class without a site is warned of.
        """
        return self._split(read_classes(classes, self.contigs, self._header.name), classes)

    def _split(self, classes: dict[str, Selection], path: StrPath) -> "dict[str, Saf]":
        parts = {
            name: self._sifted(part.covers, f"class {name} of {self._header.name}")
            for name, part in classes.items()
        }
        if self._remote:
            found = {name for name, part in parts.items() if len(part)}
        else:
            found = classes_in(self._load(), classes)
        check_classes(found, classes, path, self._header.name)
        return {name: part for name, part in parts.items() if name in found}

    def write(self, path: StrPath) -> None:
        """Writes ``NAME.safz``, or ANGSD's three files if the path is ``NAME.saf.idx``."""
        check_saf_name(path)
        if self._remote:
            self._remote.write(path, self._header)
            return
        write = safz.write if os.fspath(path).endswith(".safz") else angsd.write
        with Workers(self._threads) as workers, self._blocks(workers) as blocks:
            write(path, self._header, blocks, workers)


def check_saf_name(path: StrPath) -> None:
    if not os.fspath(path).endswith(SAF_SUFFIXES):
        raise OptionError(
            f"{path}: a SAF is written as NAME.safz, or as NAME.saf.idx for ANGSD's format"
        )


def is_saf(path: StrPath) -> bool:
    return _lead(path).startswith((safz.MAGIC, angsd.MAGIC))


def _lead(path: StrPath) -> bytes:
    path = angsd.index_path(path)
    require_file(path)
    with open(path, "rb") as file:
        return file.read(8)


def open_saf(
    path: StrPath,
    choice: SiteChoice,
    memory: int,
    threads: int | None,
    client: "Client | None" = None,
) -> Saf:
    """Reads the header now, and the sites when they are needed; with a client, now too."""
    lead = _lead(path)
    if lead.startswith(safz.MAGIC):
        reader = safz.Reader(path)
        restriction = Restriction(choice, reader.header)
        if client:
            return Saf._of_remote(reader.header, cluster.load(client, reader, restriction), memory)
        return Saf(reader.header, safz.stream_of(reader, restriction), memory, threads)
    if not lead.startswith(angsd.MAGIC):
        raise InputError(f"{path}: not a SAF file; give a .safz file or ANGSD's .saf.idx")
    if client:
        raise InputError(f"{path}: a cluster reads only .safz; convert it with `angsfs view`")
    return Saf(*angsd.read(angsd.index_path(path), choice), memory, threads)


def read_saf(
    path: StrPath,
    *,
    regions: str | Iterable[str] | None = None,
    regions_file: StrPath | None = None,
    mask: StrPath | None = None,
    threads: int | None = None,
    memory: int | str = DEFAULT_MEMORY,
    client: "Client | None" = None,
) -> Saf:
    """Reads a ``.safz`` file, or ANGSD's ``.saf.idx`` (version 3 or 4) with its two partners.

    All that is read is checked at once. Sites are chosen as for `Dataset`. Those beyond `memory`
    stay on disk. With a Dask `client`, its workers read and keep the sites of a ``.safz`` file.
    """
    choice = SiteChoice(regions, regions_file, mask)
    saf = open_saf(path, choice, parse_memory(memory), threads, client)
    if not client:
        saf._load()
    return saf
