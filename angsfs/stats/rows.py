"""The rows of a table of statistics, from SAFs or a spectrum."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from angsfs._errors import InputError, OptionError, name_some, require_choice, warn
from angsfs._io.files import StrPath
from angsfs._io.resources import Resources, Workers
from angsfs._messages import option, phrase
from angsfs.genome.bed import Bed, read_bed
from angsfs.genome.regions import POSITION_BITS, POSITION_MASK
from angsfs.saf.shared_sites import share_sites
from angsfs.saf.sites import SafSites
from angsfs.spectrum.prior import Prior
from angsfs.spectrum.spectrum import Spectrum
from angsfs.stats import expectations, intervals
from angsfs.stats.formulas import Array, Layout, Table, terms
from angsfs.stats.intervals import Intervals, Keys

_FEW_BLOCKS = 10
_MOST_VARIABLE = 0.4  # of all sites; no genome comes near it


class Plan:
    """Which rows a table has. All that needs no site is checked before any is read."""

    def __init__(
        self,
        window: int | None,
        step: int | None,
        bed: StrPath | None,
        per: str | None,
        block_size: int,
        callable_length: int | None,
    ) -> None:
        n_kinds = sum(choice is not None for choice in (window, bed, per))
        if n_kinds > 1 or (step is not None and window is None):
            raise OptionError(
                phrase("give only one of {window}, {bed} and {per}; and {step} only with {window}")
            )
        if per is not None:
            require_choice("per", per, ("contig", "site"))
        if any(n is not None and (n < 1 or n % 1) for n in (window, step, block_size)):
            raise OptionError(
                phrase("{window}, {step} and {block_size} must be whole numbers of at least 1")
            )
        if callable_length is not None and callable_length < 1:
            raise OptionError(option("callable_length") + " must be at least 1")
        if n_kinds and callable_length:
            raise OptionError("a callable length is that of the whole input, and not of its parts")
        self.is_whole, self.has_features = not n_kinds, bed is not None
        self._window, self._step, self._bed_path, self.per = window, step, bed, per
        self._block_size, self._length = block_size, callable_length
        self._bed: Bed | None = None

    def prepare(
        self,
        names: Sequence[str],
        shape: Sequence[int],
        contigs: Sequence[str],
        source: str,
        priors: Sequence[Prior],
    ) -> None:
        self._layout = _layout(names, shape, False)
        labels = self._layout.names if len(shape) > 1 else [source]
        self._priors = expectations.given_priors(priors, self._layout, labels) if priors else None
        if self._bed_path is not None:
            self._bed = read_bed(self._bed_path, contigs, source)
            if others := list(self._bed.other_contigs):
                warn(
                    f"{self._bed_path}: {source} lacks {name_some(others)}, whose rows are left out"
                )

    def of_spectrum(self, spectrum: Spectrum) -> Table:
        if not self.is_whole:
            raise OptionError(
                "a spectrum has no positions; give reads or SAFs for parts of a genome"
            )
        layout = _layout(spectrum.populations, spectrum.counts.shape, spectrum.folded)
        parts = expectations.marginals(spectrum, range(spectrum.counts.ndim), layout).values()
        sums = [np.tensordot(terms(p.counts.shape), p.counts, p.counts.ndim) for p in parts]
        total = np.concatenate([[spectrum.counts.sum()], *sums])[None]
        return self._whole(layout, total, spectrum.counts.ravel()[1:-1].sum())

    def _whole(self, layout: Layout, total: Array, n_variable: float) -> Table:
        self._check_length(total[0, 0], n_variable)
        place = {
            "contig": np.array(["all"], object),
            "start": np.full(1, np.nan),
            "end": np.full(1, np.nan),
        }
        length = np.array([self._length or total[0, 0]], np.float64)
        return (
            place
            | {"sites": np.rint(total[:, 0]).astype(np.int64)}
            | layout.statistics(total, length)
        )

    def _check_length(self, n_sites: float, n_variable: float) -> None:
        if self._length and self._length < round(n_sites):
            raise InputError(f"the input has {n_sites:,.0f} sites, more than its callable length")
        if not self._length and n_variable > _MOST_VARIABLE * n_sites:
            warn(
                f"{n_variable / n_sites:.0%} of the sites vary, so the input seems to hold "
                "variants only, and values per site are inflated (Fst and the tests are not); "
                + phrase("give {callable_length} for the whole input", "use all sites")
            )

    def of_safs(
        self, safs: Sequence[SafSites], fold: bool, resources: Resources
    ) -> Iterator[Table]:
        """The table in pieces, so that a row for each site need not be held."""
        priors, header = self._priors, safs[0].header
        is_folded = fold or not header.polarised or any(p.folded for p in (priors or {}).values())
        layout = replace(self._layout, folded=is_folded)
        with Workers(resources.threads) as workers:
            stores = share_sites(
                safs, resources.divided(2) if len(safs) > 1 else resources, workers
            )
            self.n_sites = stores[0].n_sites
            priors = priors or expectations.estimated_priors(
                stores, header.contigs, layout, resources
            )
            share = max(p.counts.ravel()[1:-1].sum() / p.counts.sum() for p in priors.values())
            sites = expectations.site_terms(stores, priors, layout, workers)
            contigs = np.array(header.contigs, object)

            def table(rows: Intervals, sums: Array) -> Table:
                place = {"contig": contigs[rows.starts >> POSITION_BITS]}
                place |= {"start": rows.starts & POSITION_MASK, "end": rows.ends & POSITION_MASK}
                return place | {"sites": sums[:, 0].astype(np.int64)} | layout.statistics(sums)

            if self.per == "site":  # whose rows cannot wait for the data to tell
                self._check_length(self.n_sites, share * self.n_sites)
                yield from (table(Intervals(keys, keys + 1), values) for keys, values in sites)
                return
            rows = self._rows(
                intervals.contig_ends(b.keys for b in stores[0]), header.contig_lengths
            )
            sums = rows.add_up(sites, layout.n_sums)
        share = layout.most_variable_sites(sums.sum(axis=0)) / max(sums[:, 0].sum(), 1)
        if not self.is_whole:
            self._check_length(self.n_sites, share * self.n_sites)
        if self.is_whole:
            blocks = sums[sums[:, 0] > 0]
            if len(blocks) < _FEW_BLOCKS:
                warn(
                    f"the jackknife has only {len(blocks)} blocks of {self._block_size:,} "
                    "bases, so its standard errors are unsure; "
                    + phrase("lower {block_size}", "give more genome")
                )
            whole = self._whole(layout, blocks.sum(axis=0, keepdims=True), share * self.n_sites)
            yield whole | layout.standard_errors(blocks, self._length)
        elif self._bed and any(self._bed.names):
            yield table(rows, sums) | {"name": np.array(self._bed.names, object)[self._bed.labels]}
        else:
            yield table(rows, sums)

    def _rows(self, ends: Keys, lengths: Sequence[int]) -> Intervals:
        if self._bed:
            return Intervals(self._bed.starts, self._bed.ends)
        if self.per == "contig":
            return intervals.whole_contigs(ends, lengths)
        size = self._window or self._block_size
        return intervals.windows(ends, lengths, int(size), int(self._step or size))


def _layout(names: Sequence[str], shape: Sequence[int], folded: bool) -> Layout:
    numbered = [f"pop{axis + 1}" for axis in range(len(shape))]
    layout = Layout(tuple(names or numbered), tuple(shape), folded)
    suffixes = ["_".join(layout.names[axis] for axis in group) for group in layout.groups]
    suffixes = [*suffixes, *(f"{suffix}_se" for suffix in suffixes), "se"]
    if len(shape) > 1 and len(set(suffixes)) < len(suffixes):
        raise InputError(
            f"the populations {', '.join(layout.names)} would give two columns one name; "
            "rename them without underscores"
        )
    return layout
