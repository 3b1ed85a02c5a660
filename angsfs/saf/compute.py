"""From genotype likelihoods to a SAF."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Literal

from numpy.typing import ArrayLike

from angsfs._files import StrPath
from angsfs._resources import DEFAULT_MEMORY, Workers, parse_memory
from angsfs.saf.block import Block
from angsfs.saf.recursion import Recursion, check_options
from angsfs.saf.saf import Saf, open_saf
from angsfs.saf.store import BlockStore
from angsfs.sources.alignments import Alignments
from angsfs.sources.array import ArraySource
from angsfs.sources.inbreeding import Inbreeding, read_inbreeding
from angsfs.sources.populations import Populations, assign_samples
from angsfs.sources.source import Source


def compute_saf(
    data: Alignments | ArrayLike,
    *,
    algorithm: Literal["score-limited", "banded", "rescaled", "original"] = "score-limited",
    epsilon: float = 1e-9,
    bandwidth: int = 50,
    ts_tv: float = 0.5,
    keep_triallelic: bool = False,
    inbreeding: Inbreeding = 0.0,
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
        inbreeding: F, from -1 to 1: one for all samples, a sequence with one for each, or a file
            with a sample and its F on each line.
        output: Stream the sites to this file, as `Saf.write` names it, without holding them.
        threads: Default: the cores that this process may use. Results do not depend on it.
        memory: For reads in hand and for the result; sites beyond it go to a temporary file.
        progress: Draw a bar if standard error is a terminal.
    """
    n_bytes = parse_memory(memory)
    options = check_options(algorithm, epsilon, bandwidth, ts_tv, keep_triallelic)
    return saf_of_source(source_of(data), options, inbreeding, output, threads, n_bytes, progress)


def saf_of_source(
    source: Source,
    options: dict[str, Any],
    inbreeding: Inbreeding,
    output: StrPath | None,
    threads: int | None,
    n_bytes: int,
    progress: bool,
) -> Saf:
    recursion = Recursion(
        source, {source.name: range(len(source.samples))}, options, inbreeding, progress
    )
    (header,) = recursion.headers

    @contextmanager
    def stream(workers: Workers) -> Iterator[Iterator[Block]]:
        with recursion.run(workers, n_bytes // 2) as results:
            yield (block for (block,) in results if len(block))

    saf = Saf(header, stream, n_bytes // 2, threads)
    if output is None:
        saf._load()
        return saf
    saf.write(output)
    written = open_saf(output, (), n_bytes, threads)
    return Saf(header, written._stream, n_bytes, threads)


def compute_safs(
    data: Alignments | ArrayLike,
    populations: Populations,
    *,
    only: Sequence[str] = (),
    algorithm: Literal["score-limited", "banded", "rescaled", "original"] = "score-limited",
    epsilon: float = 1e-9,
    bandwidth: int = 50,
    ts_tv: float = 0.5,
    keep_triallelic: bool = False,
    inbreeding: Inbreeding = 0.0,
    threads: int | None = None,
    memory: int | str = DEFAULT_MEMORY,
    progress: bool = False,
) -> dict[str, Saf]:
    """Computes a SAF for each population, in one reading of the data.

    All count the same allele at a site, even with no ancestral sequence or reference.

    Args:
        data: As for `compute_saf`, as are the arguments after `only`.
        populations: A file with a sample and its population on each line, or a mapping from each
            population to its samples. A sample is named as in `Alignments.samples`, or by its
            file's path or stem; those of an array are ``sample1``, ``sample2`` and so on.
        only: The populations to compute, in this order. Default: all, in the order given.
    """
    n_bytes = parse_memory(memory)
    source = source_of(data)
    options = check_options(algorithm, epsilon, bandwidth, ts_tv, keep_triallelic)
    members = assign_samples(populations, source, [only] if isinstance(only, str) else only)
    coefficients = read_inbreeding(inbreeding, source)
    source, kept = source.skip_all_but({sample for group in members.values() for sample in group})
    numbers = {sample: number for number, sample in enumerate(kept)}
    groups = {f"population {name}": [numbers[s] for s in group] for name, group in members.items()}
    inbreeding = 0.0 if coefficients is None else coefficients[kept]
    recursion = Recursion(source, groups, options, inbreeding, progress)
    stores = [BlockStore((), n_bytes // 2 // len(groups)) for _ in groups]
    with Workers(threads) as workers, recursion.run(workers, n_bytes // 2) as results:
        for blocks in results:
            for store, block in zip(stores, blocks, strict=True):
                if len(block):
                    store.add(block)
    parts = zip(members, recursion.headers, stores, strict=True)
    return {
        name: Saf._of_store(header, store, n_bytes // 2, threads) for name, header, store in parts
    }


def source_of(data: Alignments | ArrayLike) -> Source:
    return data._source if isinstance(data, Alignments) else ArraySource(data)
