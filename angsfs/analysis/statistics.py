"""From reads, likelihoods, SAFs or a spectrum to a table of statistics."""

import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any, Literal, Protocol, Unpack

import numpy as np
from numpy.typing import NDArray

from angsfs._errors import OptionError, note
from angsfs._io import pictures
from angsfs._io.files import StrPath, whole_file
from angsfs._io.resources import DEFAULT_MEMORY, Resources
from angsfs._messages import option, phrase
from angsfs.analysis.classes import ClassedSafs
from angsfs.analysis.inputs import Cohort, Inputs, SafChoices, cohorts_of, for_each_ploidy
from angsfs.analysis.measuring import ready
from angsfs.analysis.report import Results, reporting
from angsfs.analysis.safs import Data, any_source
from angsfs.sources.tally import note_counts
from angsfs.spectrum.prior import Prior
from angsfs.spectrum.spectrum import Spectrum
from angsfs.stats import plot, text
from angsfs.stats.formulas import Table
from angsfs.stats.heterozygosity import sample_heterozygosities
from angsfs.stats.rows import Plan

if TYPE_CHECKING:
    from distributed import Client
    from matplotlib.figure import Figure


class Writable(Protocol):
    def write(self, data: bytes, /) -> object: ...


class Statistics(Results[NDArray[Any]]):
    """A dict of columns, which ``pandas.DataFrame`` takes, with the `report` of its analysis."""

    def plot(self, path: StrPath | None = None, *, ax: Any = None) -> "Figure | None":
        """Draws the rows along the genome, with a panel for each main statistic.

        The arguments are those of `Spectrum.plot`.
        """
        starts = self.get("start", np.zeros(0))
        if "class" in self or not len(starts) or np.isnan(starts).any():
            raise OptionError(phrase("a plot needs {window}, {bed} or {per}, and no {classes}"))
        return pictures.plot(lambda: plot.draw(self, ax), path)

    def __repr__(self) -> str:
        return text.preview(self)


def statistics(
    *data: Inputs | Spectrum,
    sfs: Prior | list[Prior] | None = None,
    window: int | None = None,
    step: int | None = None,
    bed: StrPath | None = None,
    per: Literal["contig", "site"] | None = None,
    fold: bool = False,
    block_size: int = 100_000,
    callable_length: int | None = None,
    classes: StrPath | None = None,
    output: StrPath | Writable | None = None,
    threads: int | None = None,
    memory: int | str = DEFAULT_MEMORY,
    client: "Client | None" = None,
    progress: bool = False,
    **choices: Unpack[SafChoices],
) -> Statistics:
    """Diversity, neutrality tests and Fst, as a dict of columns that ``pandas.DataFrame`` takes.

    They are posterior expectations, per site that every population has. Rows are from ``start``
    (counted from 0) up to ``end``, and NaN stands for what is undefined. Without `window`, `bed`
    or `per` there is one row for the whole input, with block-jackknife standard errors.

    Args:
        data: Reads, likelihoods or SAFs, as for `estimate_sfs`; or a `Spectrum`. Contigs of
            another ploidy get rows of their own.
        sfs: The prior, as a `Spectrum` or its file: of all populations, or a list with one for
            each pair. Default: estimated, as it always is for contigs of another ploidy.
        window: The length of sliding windows, in bases.
        step: Between their starts. Default: their length.
        bed: A BED file, each of whose features gets a row.
        per: A row for each ``"contig"``, or each ``"site"``.
        fold: The counted allele is not known to be derived, as in some of ANGSD's SAFs.
        block_size: The bases in a block of the jackknife.
        callable_length: For a whole input of variable sites only: how many sites they came from.
        classes: A BED file of classes of site. Each gets its own rows, named in the column
            ``class``, and unless `sfs` is given, its own prior.
        output: Also write the table to this path or binary file. Rows for each site are then only
            written, and not returned.
        threads: This and the rest are as for `estimate_sfs`.
    """
    with reporting("statistics", locals()) as report, ExitStack() as stack:
        plan = Plan(window, step, bed, per, block_size, callable_length)
        resources = Resources.of(threads, memory, progress, client)
        if isinstance(output, str | os.PathLike) and os.fspath(output).endswith(".gz"):
            raise OptionError("the table is not compressed; choose a name without .gz")
        file = (
            stack.enter_context(whole_file(output))
            if isinstance(output, str | os.PathLike)
            else output
        )
        pieces: list[Table] = []

        def take(table: Table) -> None:
            if file:
                file.write((b"" if pieces else text.header(table)) + text.rows(table))
            if not (file and per == "site"):
                pieces.append(table)
            elif not pieces:
                pieces.append({name: column[:0] for name, column in table.items()})

        if len(data) == 1 and isinstance(data[0], Spectrum):
            if sfs is not None or classes is not None or choices:
                raise OptionError(
                    "the statistics of a spectrum need no prior, and no choice of data"
                )
            take(plan.of_spectrum(data[0].fold() if fold else data[0]))
        else:
            cohorts = cohorts_of(data, choices)
            if callable_length and (len(cohorts) > 1 or classes is not None):
                raise OptionError(
                    option("callable_length")
                    + " is of one set of sites, and these differ in "
                    + (
                        "class"
                        if len(cohorts) == 1
                        else phrase("ploidy; choose a set with {regions}")
                    )
                )
            report["sites"] = 0

            def add_rows(cohort: Cohort) -> None:
                classed = ClassedSafs(cohort, classes, resources, report)
                priors = _as_list(sfs) if cohort is cohorts[0] else []
                plan.prepare(cohort.populations, cohort.shape, classed.contigs, cohort.name, priors)
                report["sites"] += _add_rows(cohort, classed, plan, fold, resources, take)

            for_each_ploidy([(cohort.label, cohort) for cohort in cohorts], add_rows)
    return Statistics(
        {name: np.concatenate([p[name] for p in pieces]) for name in pieces[0]}, report
    )


def _as_list(sfs: Any) -> Sequence[Prior]:
    is_several = isinstance(sfs, list | tuple) and all(
        isinstance(item, Spectrum | str | os.PathLike) for item in sfs
    )
    return [] if sfs is None else sfs if is_several else [sfs]


def _add_rows(
    cohort: Cohort,
    classed: ClassedSafs,
    plan: Plan,
    fold: bool,
    resources: Resources,
    take: Callable[[Table], None],
) -> int:
    """Returns the number of sites that they are of."""
    if not classed.safs[0].header.polarised:
        note("no ancestral sequence was given, so statistics that need one are NA")
    n_sites = 0
    for name, safs in classed:
        for table in plan.of_safs(safs, fold, resources):
            if plan.is_whole and cohort.label:
                table["contig"][:] = cohort.label
            elif plan.has_features:  # each ploidy has the rows on its own contigs
                is_own = np.array(list(map(cohort.has_contig, table["contig"])), bool)
                table = {title: column[is_own] for title, column in table.items()}
            take(
                table
                if name is None
                else table | {"class": np.full(len(table["sites"]), name, object)}
            )
        n_sites += plan.n_sites
        if len(safs) > 1 and name is None:
            cohort.note_unshared([s.header for s in safs], [s.n_sites for s in safs], plan.n_sites)
    return n_sites


def heterozygosity(
    data: Data,
    *,
    threads: int | None = None,
    memory: int | str = DEFAULT_MEMORY,
    client: "Client | None" = None,
    progress: bool = False,
) -> Statistics:
    """The columns ``sample``, ``sites`` (with data) and ``heterozygosity``.

    That is the middle bin of the sample's own maximum-likelihood spectrum. Only diploids get a row,
    and if contigs differ in ploidy only the first kind is used. The arguments are as for
    `compute_saf`.
    """
    with reporting("heterozygosity", locals()) as report:
        source = next(iter(any_source(data).by_ploidy().values()))
        resources = Resources.of(threads, memory, progress, client)
        table, provenance = sample_heterozygosities(ready(source, resources), resources)
        report |= {"counts": provenance.counts, "data_options": provenance.options}
        note_counts(provenance.counts)
    return Statistics(table, report)
