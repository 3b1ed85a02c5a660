"""realSFS A [B [C [D]]]"""

import functools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from angsfs._io.resources import Workers
from angsfs._kernels import native
from angsfs.angsd.flags import Flag, Flags, Usage
from angsfs.angsd.messages import Job, start_job
from angsfs.angsd.safs import MEMORY, SELECTION, open_inputs, threads_of
from angsfs.cli.sfs import NOT_CONVERGED
from angsfs.saf.saf import Saf
from angsfs.saf.shared_sites import share_sites
from angsfs.saf.store import BlockStore
from angsfs.spectrum.fit.bootstrap import Resampler, resample_sites
from angsfs.spectrum.fit.estimate import Estimator, import_optimiser, require_room
from angsfs.spectrum.fit.maximum import MaximumEstimator
from angsfs.spectrum.fit.objective import Objective, Passes
from angsfs.spectrum.fit.site_sums import SiteSums
from angsfs.spectrum.fit.smooth.estimator import SmoothEstimator
from angsfs.spectrum.prior import load_prior

_PASSES_PER_ITERATION = 20  # so that ANGSD's default is the limit of `angsfs sfs`
_NO_SEED = -1

USAGE = Usage(
    "realSFS",
    "SAF [SAF [SAF [SAF]]] [FLAGS]",
    "Prints the spectrum of .saf.idx or .safz files, one for each population. The subcommands "
    "print, cat, saf2theta and fst each have their own -h.",
    [
        Flag("-fold 0|1", "The spectrum of the minor allele. Default: 0."),
        Flag("-estimator ml|smooth", "Not in ANGSD. smooth is less noisy. Default: ml."),
        Flag("-maxIter N", f"Give up after {_PASSES_PER_ITERATION} N passes. Default: 100."),
        Flag("-tole X", "Stop once the log-likelihood is within X of its maximum, if X > 0.1."),
        Flag("-m -emaccl 0|1", "0 finds the maximum by EM, which is slower. Default: 1."),
        Flag("-sfs FILE", "Start from this spectrum."),
        Flag("-seed N", "Of the bootstrap, and unless it is -1, of a random start. Default: -1."),
        Flag("-nSites N", "A line for each run of N sites. Default: 0, which is all."),
        Flag("-bootstrap N", "Print N replicates, and no estimate."),
        Flag("-resample_chr 0|1", "Resample contigs, and not single sites. Default: 0."),
        *SELECTION,
    ],
    (1, native.MAX_POPULATIONS),
)


def run(words: list[str]) -> int:
    from threadpoolctl import threadpool_limits

    flags = USAGE.parse(words)
    fold, by_contig = flags.switch("-fold"), flags.switch("-resample_chr")
    limit = _PASSES_PER_ITERATION * flags.integer("-maxIter", 100, low=1)
    run_length, n_replicates = flags.integer("-nSites", 0), flags.integer("-bootstrap", 0)
    seed = flags.integer("-seed", _NO_SEED, low=-math.inf)
    if by_contig and not n_replicates:
        flags.fail("-resample_chr has no effect without -bootstrap")
    rng = np.random.default_rng(seed % 2**64)
    with start_job() as job, Workers(threads_of(flags)) as workers:
        output = job.output(None)
        memory = MEMORY // 2 if run_length else MEMORY
        safs = open_inputs(job, flags, memory)
        shape = tuple(saf.n_chromosomes + 1 for saf in safs)
        memory -= require_room(shape, 0, MEMORY)
        if not fold and not safs[0].polarised:
            job.say("no ancestral sequence was given, so the spectrum is folded")
            fold = True
        new_estimator = _estimators(job, flags, safs, fold, None if seed == _NO_SEED else rng)
        stores = share_sites(safs, memory, workers)
        n_lines = n_unfinished = 0
        with threadpool_limits(1):
            for part in _runs(stores, run_length) if run_length else [stores]:
                sums, fit = SiteSums(part, shape, workers), new_estimator()
                samples = iter([sums])
                if n_replicates:
                    resample = (
                        Resampler(sums, None).replicates
                        if by_contig
                        else functools.partial(resample_sites, sums)
                    )
                    samples = resample(n_replicates, int(rng.integers(2**63)))
                    fit(sums, Passes(limit))  # replicates start from it
                for sample in samples:
                    counts, converged = fit(sample, Passes(limit))
                    cells = Objective(sample, fold, Passes(0)).spectrum(counts).ravel().tolist()
                    output.write(("%f " * len(cells) % tuple(cells) + "\n").encode())
                    n_lines, n_unfinished = n_lines + 1, n_unfinished + (not converged)
        job.say(f"fitted {stores[0].n_sites:,} sites")
        if n_unfinished:
            which = f"{n_unfinished:,} of {n_lines:,} fits" if n_lines > 1 else "the fit"
            remedy = "" if flags.switch("-m", True) else ", or leave out -m 0"
            job.warn(f"{which} did not converge in {limit:,} passes; raise -maxIter{remedy}")
    return NOT_CONVERGED if n_unfinished else 0


def _estimators(
    job: Job, flags: Flags, safs: Sequence[Saf], folded: bool, rng: np.random.Generator | None
) -> Callable[[], Estimator]:
    """An estimator remembers its first fit, so each run of sites needs a new one."""
    is_smooth = flags.choice("-estimator", {"ml": False, "smooth": True}, False)
    path = flags.path("-sfs")
    if rng and (is_smooth or path) and not flags.integer("-bootstrap", 0):
        job.warn("-seed has no effect here, since nothing is drawn at random")
    if is_smooth:
        flags.refuse("applies only to -estimator ml", "-tole", "-m", "-sfs")
        return lambda: SmoothEstimator(folded, safs[0].contigs)
    optimizer = "lbfgsb" if flags.switch("-m", True) else "em"
    tolerance = flags.number("-tole", 0)
    job.reads([path])
    shape = tuple(saf.n_chromosomes + 1 for saf in safs)
    start = rng.exponential(size=shape) if rng else None
    if path:
        start = load_prior(path, shape, " with ".join(flags.arguments)).counts
    import_optimiser()  # before its BLAS is limited to one thread
    return functools.partial(MaximumEstimator, folded, optimizer, start, tolerance)


def _runs(stores: Sequence[BlockStore], length: int) -> Iterator[list[BlockStore]]:
    """The stores cut into runs of so many sites; the last may be shorter."""

    def empty() -> list[BlockStore]:
        return [BlockStore((), MEMORY // 4 // len(stores)) for _ in stores]

    parts = empty()
    for blocks in zip(*stores, strict=True):
        start = 0
        while start < len(blocks[0]):
            end = min(start + length - parts[0].n_sites, len(blocks[0]))
            for part, block in zip(parts, blocks, strict=True):
                part.add(block.take(slice(start, end)))
            start = end
            if parts[0].n_sites == length:
                yield parts
                parts = empty()
    if parts[0].n_sites:
        yield parts
