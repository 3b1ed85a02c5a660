"""realSFS dadi"""

import math

import numpy as np
from numpy.typing import NDArray

from angsfs._exceptions import note
from angsfs._io.resources import Workers
from angsfs.angsd import text
from angsfs.angsd.flags import Flag, Usage
from angsfs.angsd.messages import start_job
from angsfs.angsd.realsfs.safs import IGNORED, SELECTION, open_inputs, resources_of
from angsfs.calling.sites import likeliest_counts
from angsfs.genome.references import References
from angsfs.sources.blocks import UNKNOWN_BASE
from angsfs.spectrum.prior import load_prior

_USAGE = Usage(
    "realSFS dadi",
    "SAF... -sfs FILE... [FLAGS]",
    "Prints each SAF's likeliest allele count and its posterior, where any count is above 0.",
    [
        Flag("-sfs FILE", "The prior of each SAF, in their order.", True),
        Flag("-ref FASTA", "For the three bases around each site."),
        Flag("-anc FASTA", "The same."),
        *SELECTION,
    ],
    (1, math.inf),
    ignored=IGNORED,
)


def run(words: list[str]) -> None:
    flags = _USAGE.parse(words)
    paths, resources = flags.texts("-sfs"), resources_of(flags)
    if len(paths) != len(flags.arguments):
        flags.fail(f"give one -sfs for each SAF, which makes {len(flags.arguments)}")
    references = References.of(flags.path("-anc"), flags.path("-ref"))
    with start_job() as job, Workers(1) as workers, references.opened(workers) as opened:
        job.reads([*paths, references.ancestral, references.reference])
        output, safs = job.output(None), open_inputs(job, flags)
        priors = [
            load_prior(path, (saf.n_bins,), saf.header.name)
            for path, saf in zip(paths, safs, strict=True)
        ]
        if any(prior.folded for prior in priors):
            note("a folded spectrum is the prior of both alleles; in ANGSD it caps counts at half")
        layout = "%s\t%s\t{}\t%d" + "\t%d\t%f" * len(safs)
        for contig, positions, columns in likeliest_counts(safs, priors, resources):
            contexts = [
                text.words(fasta.around(contig, positions) if fasta else _unknown(positions))
                for fasta in (opened.reference, opened.ancestral)
            ]
            for lines in text.rows(layout, contig, [*contexts, positions + 1, columns]):
                output.write(lines)


def _unknown(positions: NDArray[np.int64]) -> NDArray[np.uint8]:
    return np.full((len(positions), 3), UNKNOWN_BASE, np.uint8)
