"""A file of genotype likelihoods as their source."""

import hashlib
from collections.abc import Collection, Generator, Iterator
from contextlib import closing, contextmanager
from typing import Any, Self

import numpy as np

from angsfs._errors import InputError, OptionError
from angsfs._io.htslib import quiet_htslib
from angsfs._io.resources import Workers
from angsfs.genome.references import Opened, References
from angsfs.genome.regions import LAST_KEY, POSITION_BITS, POSITION_MASK, Keys, Rows, Selection
from angsfs.genome.shards import Weights, cut_evenly, weigh_offsets
from angsfs.genome.site_choice import SiteChoice
from angsfs.sources.dataset import Request, keep_samples
from angsfs.sources.records.record_file import Batch, RecordFile
from angsfs.sources.records.record_review import review_records
from angsfs.sources.records.record_sites import Claim, RecordOrder, SiteMaker
from angsfs.sources.records.vcf_file import VcfFile, declared_contigs, shows_ploidy
from angsfs.sources.source import LikelihoodBlock, Source
from angsfs.sources.tally import Tally

_Claims = Generator[tuple[Batch, Claim], None, None]

_NEAR = 1 << 17  # reading across a gap this wide costs less than seeking


class RecordSource(Source):
    """It is read straight through, unless an index lets it go to the chosen sites."""

    def __init__(
        self,
        file: RecordFile,
        references: References,
        request: Request,
        uses_aa: bool,
        options: dict[str, Any],
    ) -> None:
        self.name, self._file, self._references = file.stream.name, file, references
        if request.needs_depths and not file.has_depths:
            raise OptionError(
                f"{self.name}: has no depths of samples (a VCF's FORMAT/DP or AD), which filters "
                "on depth need; use --min-samples, or filter when the likelihoods are made"
            )
        if not file.has_positions and (references.absolute or not request.choice.is_everything):
            raise InputError(
                f"{self.name}: has no positions, so it cannot be matched with a FASTA or regions; "
                "for a binary GLF file give --positions, or else leave those out"
            )
        self.uses_aa = uses_aa and file.has_ancestral and not references.ancestral
        self.polarised = self.uses_aa or references.ancestral is not None
        self.has_reference = file.has_reference or references.reference is not None
        self.alleles = "anchored" if file.has_alleles or references.absolute else "unknown"
        self.is_rereadable = not file.stream.is_pipe
        self.options = references.options | options | {"ancestral_from_aa": self.uses_aa}
        if file.has_reference or file.has_alleles:  # which SAFs count the same allele
            own = hashlib.sha256(repr((self.name, file.samples)).encode()).hexdigest()[:16]
            self.options["oriented_with"] = "reference" if file.has_reference else own

        self.contigs, self.contig_lengths, self.has_fixed_contigs = [], [], False
        self._numbers: dict[str, int] = {}
        self._declared = dict(file.contigs)
        self.samples, self.ploidy = file.samples, file.ploidy or (2,) * len(file.samples)
        self._is_ploidy_given, self._with_depths = request.ploidy is not None, request.needs_depths
        self._columns = request.apply(self)
        if isinstance(file, VcfFile) and file.find_index() and self.choice.is_narrow:
            self._use_index()

    def declared_contigs(self) -> dict[str, int]:
        if not self._declared and self._references.absolute:
            with Workers(1) as workers, self._references.opened(workers) as opened:
                self._declared = dict(next(filter(None, opened[1::-1])).lengths)
        return self._declared

    def _use_index(self) -> None:
        assert isinstance(self._file, VcfFile)
        with quiet_htslib(), Workers(1) as workers:  # htslib adds the contigs that only it has
            header = self._file.open_indexed(workers).header.decode(errors="replace")
        self._declared = declared_contigs(header)
        self.contigs, self.contig_lengths = tuple(self._declared), tuple(self._declared.values())
        self.has_fixed_contigs = True
        self.choice.check(self.contigs, self.contig_lengths, self.name)

    def fastas(self) -> list[str]:
        return list(dict.fromkeys(self._references.absolute.values()))

    def files(self) -> list[str]:
        return [*self._file.paths(), *self._references.absolute.values()]

    def skip_all_but(self, samples: Collection[int]) -> tuple[Source, list[int]]:
        part, kept = self._copy(), sorted(samples)
        keep_samples(part, kept)
        part._columns = [self._columns[sample] for sample in kept]
        return part, kept

    def divisible(self, needs_indexes: bool = False) -> Self:
        if self.has_fixed_contigs:
            return self
        if not (isinstance(self._file, VcfFile) and self._file.find_index()):
            return super().divisible()
        source = self._copy()
        source._use_index()
        return source

    def _chosen(self) -> Selection:
        return self.choice.select(self.contigs, self.contig_lengths)

    def cuts(self, n_parts: int) -> list[int]:
        assert isinstance(self._file, VcfFile)
        with quiet_htslib(), Workers(1) as workers:
            vcf = self._file.open_indexed(workers)

            def weigh(rows: Rows) -> Weights:
                offsets = [
                    vcf.locate(self.contigs[c].encode(), a, b) for c, a, b, _ in rows.tolist()
                ]
                return weigh_offsets(rows, np.array(offsets, np.uint64))

            extents = [
                length or self._file.extent(vcf, name)
                for name, length in zip(self.contigs, self.contig_lengths, strict=True)
            ]
            chosen = self._chosen() & SiteChoice().select(self.contigs, extents)
            return cut_evenly(chosen.between(*self.key_range), weigh, n_parts)

    @contextmanager
    def blocks(
        self, workers: Workers, memory: int, tally: Tally
    ) -> Iterator[Iterator[LikelihoodBlock]]:
        with self._references.opened(workers) as opened:
            if opened.ancestral:
                self.options["anchor_fingerprint"] = opened.ancestral.fingerprint()
            maker = SiteMaker(self._file, self.contigs, opened, self.uses_aa, tally)
            read = self._seek if self.has_fixed_contigs else self._stream

            def blocks() -> Iterator[LikelihoodBlock]:
                with closing(read(workers, opened, tally)) as claims:
                    for batch, claim in claims:
                        self._check_ploidy(batch, claim)
                        yield from maker.blocks(batch, claim)

            yield blocks()

    def _stream(self, workers: Workers, opened: Opened, tally: Tally) -> _Claims:
        order = RecordOrder(self._file, self.contigs, tally)
        chosen, chosen_for = Selection([]), (0, 0)
        for batch in self._file.batches(workers, self._columns, self._with_depths):
            if not len(batch.records):
                continue
            contigs = self._number_contigs(batch, opened)
            if chosen_for != (span := (int(contigs.min()), int(contigs.max()) + 1)):
                own, chosen_for = slice(*span), span
                chosen = self.choice.select(self.contigs[own], self.contig_lengths[own], span[0])
                self._check_fastas(chosen, opened)
                chosen = chosen.between(*self.key_range)
            self._check_ends(batch, contigs)
            yield batch, order.claim(batch, contigs, chosen, self.key_range)
        known = self._declared | dict(zip(self.contigs, self.contig_lengths, strict=True))
        self.choice.check(list(known), list(known.values()), self.name)

    def _number_contigs(self, batch: Batch, opened: Opened) -> Keys:
        assert isinstance(self.contigs, list)
        assert isinstance(self.contig_lengths, list)
        own = batch.records["contig"]
        firsts = np.flatnonzero(np.diff(own, prepend=-1))
        names = [batch.names[contig] for contig in own[firsts].tolist()]
        fasta = opened.reference or opened.ancestral
        for name in names:
            if self._numbers.setdefault(name, len(self.contigs)) == len(self.contigs):
                self.contigs.append(name)
                length = self._declared.get(name) or (fasta.lengths.get(name, 0) if fasta else 0)
                self.contig_lengths.append(length)
        return np.repeat([self._numbers[name] for name in names], np.diff(firsts, append=len(own)))

    def _seek(self, workers: Workers, opened: Opened, tally: Tally) -> _Claims:
        assert isinstance(self._file, VcfFile)
        vcf, whole = self._file.open_indexed(workers), self._chosen()
        stretches = whole.bridged(_NEAR)
        counted_to = int(stretches.between(0, self.key_range[0]).ends[-1:].sum())
        for first, end in stretches.between(*self.key_range).edges.reshape(-1, 2).tolist():
            contig, chosen = first >> POSITION_BITS, whole.between(first, end)
            stretch = self.contigs[contig], first & POSITION_MASK, end & POSITION_MASK
            is_last = stretch[2] == self.contig_lengths[contig]
            order = RecordOrder(self._file, self.contigs, tally)
            for batch in self._file.batches_on(
                vcf, stretch, is_last, workers, self._columns, self._with_depths
            ):
                contigs = np.full(len(batch.records), contig)
                self._check_fastas(chosen, opened)
                self._check_ends(batch, contigs)
                yield batch, order.claim(batch, contigs, chosen, (counted_to, LAST_KEY), first)
            counted_to = end

    def _check_fastas(self, chosen: Selection, opened: Opened) -> None:
        wanted = [(self.contigs[c], self.contig_lengths[c]) for c in chosen.contigs.tolist()]
        remedy = "use a FASTA with the same contig names, or choose contigs with --region"
        for fasta in filter(None, opened[:2]):
            known = ((name, length or fasta.lengths.get(name, 0)) for name, length in wanted)
            fasta.require_contigs(known, self.name, remedy, self._declared)

    def _check_ends(self, batch: Batch, contigs: Keys) -> None:
        first = int(contigs.min())
        lengths = np.take(self.contig_lengths[first : int(contigs.max()) + 1], contigs - first)
        records = batch.records
        limits = np.where(lengths > 0, lengths, records["start"] + 2**31)
        for at in np.flatnonzero((records["end"] > limits) & (records["fate"] == 0))[:1].tolist():
            raise InputError(
                f"{self.name}: the record at "
                f"{self.contigs[contigs[at]]}:{records['start'][at] + 1} goes beyond the contig's "
                f"end at {limits[at]:,}; check that its header and any FASTA are of the reference "
                "that it was made with"
            )

    def _check_ploidy(self, batch: Batch, claim: Claim) -> None:
        """Diploid likelihoods serve a sample that the user says is haploid, but not the reverse."""
        if batch.ploidies is None:
            return
        rows = claim.rows[shows_ploidy(batch.records)[claim.rows]]
        seen, expected = batch.ploidies[rows], np.array(self.ploidy, np.uint8)
        differs = (seen < expected) if self._is_ploidy_given else (seen != expected)
        for row, sample in np.argwhere(differs & (seen > 0))[:1].tolist():
            record, name = batch.records[rows[row]], self.samples[sample]
            contig, ploidy = batch.names[record["contig"]], seen[row, sample]
            origin = "by --ploidy" if self._is_ploidy_given else "by the file's first records"
            raise InputError(
                f"{self.name}: {name} is {('haploid', 'diploid')[ploidy - 1]} at {contig}:"
                f"{record['start'] + 1}, but not {origin}; give --ploidy a file with lines such as "
                f"`{contig} {name} {ploidy}` (or just {ploidy}, for all), and --mask any part of "
                "the contig that differs"
            )

    def review(self, tally: Tally) -> None:
        is_whole = self.key_range == (0, LAST_KEY)
        review_records(self._file, tally, self.options, is_whole, self._with_depths)
        super().review(tally)

    def _explain_no_data(self, tally: Tally) -> str:
        counts = tally.counts()
        records, sites = counts["records"], counts["sites"]
        if sites["unknown_allele"]:
            origin = self._references.ancestral or ("AA" if self.uses_aa else "the reference")
            fault = f"has no A, C, G or T at any of the {sites['unknown_allele']:,} sites"
            return f"{origin} {fault}{'; give --ancestral, or --ignore-aa' * self.uses_aa}"
        if sites["no_data"]:
            return f"every sample is missing at all {sites['no_data']:,} sites"
        reason = max(records, key=records.__getitem__)
        if reason == "no_likelihoods" and isinstance(self._file, VcfFile):
            return self._file.explain_no_likelihoods()
        if reason == "outside_regions" or not (records[reason] or self.choice.is_everything):
            chosen = str(self.choice) or "these contigs"
            return f"no record lies in {chosen}; check the choice of sites"
        if not records[reason]:
            return "it has no records"
        remedy = "; use them with --keep-filtered" if reason == "filtered" else ""
        share = f"{records[reason]:,} of {sum(records.values()):,}"
        return f"{share} records are skipped as {reason.replace('_', ' ')}{remedy}"
