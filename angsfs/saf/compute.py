"""From genotype likelihoods to a SAF."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal

from numpy.typing import ArrayLike

from angsfs._errors import OptionError
from angsfs._io.files import StrPath, is_stream
from angsfs._io.resources import DEFAULT_MEMORY, Workers, parse_memory
from angsfs.genome.site_choice import SiteChoice
from angsfs.saf import cluster
from angsfs.saf.block import Block, Header
from angsfs.saf.files.journal import write_resumably
from angsfs.saf.recursion import Recursion, check_options
from angsfs.saf.saf import Saf, check_saf_name, open_saf
from angsfs.saf.store import BlockStore
from angsfs.samples.inbreeding import Inbreeding, read_inbreeding
from angsfs.samples.ploidy import Ploidy
from angsfs.samples.populations import Populations, assign_samples
from angsfs.sources.array import ArraySource, Blocks
from angsfs.sources.dataset import Dataset
from angsfs.sources.source import Source

if TYPE_CHECKING:
    from distributed import Client

Data = Dataset | ArrayLike | Blocks


def compute_saf(
    data: Data,
    *,
    algorithm: Literal["score-limited", "banded", "rescaled", "original"] = "score-limited",
    epsilon: float = 1e-9,
    bandwidth: int = 50,
    ts_tv: float = 0.5,
    keep_triallelic: bool = False,
    inbreeding: Inbreeding = 0.0,
    ploidy: Ploidy | None = None,
    output: StrPath | None = None,
    resume: bool = False,
    threads: int | None = None,
    memory: int | str = DEFAULT_MEMORY,
    client: "Client | None" = None,
    progress: bool = False,
) -> Saf:
    """Computes the site allele frequency likelihoods of every site with data.

    Args:
        data: `Alignments` or a `LikelihoodFile`; or linear likelihoods of 0, 1 and 2 derived copies
            as an array (sites, individuals, 3), every site of which is kept; or a generator of such
            arrays, each alone or as ``(contig, positions, array)``.
        algorithm: One of the four of Han et al. 2015.
        epsilon: Score-limited leaves out likelihoods under this share of a site's largest.
        bandwidth: Banded keeps this many bins on each side of the best-guess allele count.
        ts_tv: Expected transitions per transversion, which weighs the possible derived bases.
            The default weighs them alike.
        keep_triallelic: Keep sites that lack the ancestral allele and have two others.
        inbreeding: F, from -1 to 1: one for all samples, a sequence with one for each, or a file
            with a sample and its F on each line.
        ploidy: For arrays: 1 or 2, for all samples or for each. A haploid has the likelihoods of
            the homozygotes. If all are haploid, the array may have just those two columns.
        output: Stream the sites to this file, as `Saf.write` names it, without holding them.
        resume: Go on with an unfinished run for this ``.safz`` output, if there is one.
        threads: Default: the cores that this process may use. Results do not depend on it.
        memory: For reads in hand and for the result; sites beyond it go to a temporary file.
        client: Of a Dask cluster, whose workers compute the sites and keep or write them. They must
            see the files under the same paths, and each of their threads may use half of `memory`.
        progress: Draw a bar if standard error is a terminal.
    """
    options = check_options(algorithm, epsilon, bandwidth, ts_tv, keep_triallelic)
    run = Run(parse_memory(memory), threads, progress, resume, client)
    return run.of_source(source_of(data, ploidy), options, inbreeding, output)


def compute_safs(
    data: Data,
    populations: Populations,
    *,
    only: Sequence[str] = (),
    algorithm: Literal["score-limited", "banded", "rescaled", "original"] = "score-limited",
    epsilon: float = 1e-9,
    bandwidth: int = 50,
    ts_tv: float = 0.5,
    keep_triallelic: bool = False,
    inbreeding: Inbreeding = 0.0,
    ploidy: Ploidy | None = None,
    outputs: Mapping[str, StrPath] | None = None,
    resume: bool = False,
    threads: int | None = None,
    memory: int | str = DEFAULT_MEMORY,
    client: "Client | None" = None,
    progress: bool = False,
) -> dict[str, Saf]:
    """Computes a SAF for each population, in one reading of the data.

    All count the same allele at a site, even with no ancestral sequence or reference.

    Args:
        data: As for `compute_saf`, as are the arguments not listed here.
        populations: A file with a sample and its population on each line, or a mapping from each
            population to its samples. A sample is named as in `Dataset.samples`, or by its
            file's path or stem; those of an array are ``sample1``, ``sample2`` and so on.
        only: The populations to compute, in this order. Default: all, in the order given.
        outputs: A file for each of them, to stream its sites to.
    """
    run = Run(parse_memory(memory), threads, progress, resume, client)
    source = source_of(data, ploidy)
    options = check_options(algorithm, epsilon, bandwidth, ts_tv, keep_triallelic)
    members = assign_samples(populations, source, [only] if isinstance(only, str) else only)
    if outputs is not None and outputs.keys() != members.keys():
        raise OptionError(f"outputs must have a file for each of {', '.join(members)}")
    coefficients = read_inbreeding(inbreeding, source)
    source, kept = source.skip_all_but({sample for group in members.values() for sample in group})
    numbers = {sample: number for number, sample in enumerate(kept)}
    groups = {f"population {name}": [numbers[s] for s in group] for name, group in members.items()}
    inbreeding = 0.0 if coefficients is None else coefficients[kept]
    recursion = Recursion(source, groups, options, inbreeding, progress)
    safs = run.of_recursion(recursion, [outputs[name] for name in members] if outputs else [])
    return dict(zip(members, safs, strict=True))


def source_of(data: Data, ploidy: Ploidy | None = None) -> Source:
    if not isinstance(data, Dataset):
        return ArraySource(data, ploidy)
    if ploidy is not None:
        raise OptionError(f"give ploidy to {type(data).__name__}, which reads by it")
    return data._source.of_one_ploidy()


@dataclass(frozen=True)
class Run:
    """Where a recursion runs, and where its sites go."""

    memory: int
    threads: int | None
    progress: bool
    resume: bool = False
    client: "Client | None" = None

    def of_source(
        self,
        source: Source,
        options: dict[str, Any],
        inbreeding: Inbreeding,
        output: StrPath | None,
    ) -> Saf:
        groups = {source.name: range(len(source.samples))}
        recursion = Recursion(source, groups, options, inbreeding, self.progress)
        return self.of_recursion(recursion, [] if output is None else [output])[0]

    def of_recursion(self, recursion: Recursion, paths: Sequence[StrPath]) -> list[Saf]:
        for path in paths:
            check_saf_name(path)
        if len({os.path.realpath(path) for path in paths}) < len(paths):
            raise OptionError("each population needs an output of its own")
        is_safz = [os.fspath(path).endswith(".safz") and not is_stream(path) for path in paths]
        if self.resume and (self.client or not paths or not all(is_safz)):
            raise OptionError("only a run that writes .safz files without a cluster can be resumed")
        if recursion.source.shard and not all(is_safz):
            raise OptionError("shards are written as .safz, which `angsfs merge` joins")
        half, headers = self.memory // 2, recursion.headers
        if self.client:
            remotes = cluster.compute(self.client, recursion, paths, half, self.progress)
            if remotes:
                return [Saf._of_remote(*pair, half) for pair in zip(headers, remotes, strict=True)]
        elif paths and all(is_safz):
            with Workers(self.threads) as workers:
                write_resumably(recursion, paths, self.resume, workers, half)
        elif len(paths) == 1:
            self._streamed(recursion).write(paths[0])
        else:
            safs = self._stored(recursion)
            for saf, path in zip(safs, paths, strict=False):
                saf.write(path)
            return safs
        return [self._reopened(*pair) for pair in zip(headers, paths, strict=True)]

    def _reopened(self, header: Header, path: StrPath) -> Saf:
        """With what ANGSD's format cannot hold, but its numbers for the contigs."""
        saf = open_saf(path, SiteChoice(), self.memory, self.threads)
        own = saf._header
        saf._header = replace(header, contigs=own.contigs, contig_lengths=own.contig_lengths)
        saf._n_sites = header.counts["sites"]["used"]
        return saf

    def _streamed(self, recursion: Recursion) -> Saf:
        @contextmanager
        def stream(workers: Workers) -> Iterator[Iterator[Block]]:
            with recursion.run(workers, self.memory // 2) as results:
                yield (block for (block,) in results if len(block))

        return Saf(recursion.headers[0], stream, 0, self.threads)

    def _stored(self, recursion: Recursion) -> list[Saf]:
        half, headers = self.memory // 2, recursion.headers
        stores = [BlockStore((), half // len(headers)) for _ in headers]
        with Workers(self.threads) as workers, recursion.run(workers, half) as results:
            for blocks in results:
                for store, block in zip(stores, blocks, strict=True):
                    if len(block):
                        store.add(block)
        recursion.require_sites()
        return [
            Saf._of_store(*pair, half, self.threads) for pair in zip(headers, stores, strict=True)
        ]
