"""Goes through a file of likelihoods: straight, or by its index to the chosen sites."""

from collections.abc import Generator, Sequence

import numpy as np

from angsfs._exceptions import InputError
from angsfs._io.resources import Workers
from angsfs._messages import phrase
from angsfs.genome.contigs import GrowingContigs
from angsfs.genome.references import Opened
from angsfs.genome.regions import LAST_KEY, POSITION_BITS, POSITION_MASK, Keys, Selection
from angsfs.sources import filters
from angsfs.sources.blocks import Reading
from angsfs.sources.records.record_file import Batch, RecordFile
from angsfs.sources.records.record_sites import Claim, RecordOrder
from angsfs.sources.records.vcf_file import VcfFile
from angsfs.sources.source import Source

_Claims = Generator[tuple[Batch, Claim], None, None]

_NEAR = 1 << 17  # reading across a gap this wide costs less than seeking


_REMEDY = phrase("use a FASTA with the same contig names", "choose contigs with {regions}")


class RecordReader:
    """Gives the batches of one reading, each with the sites that are chosen from it."""

    def __init__(
        self,
        source: Source,
        file: RecordFile,
        columns: Sequence[int],
        reading: Reading,
        opened: Opened,
        workers: Workers,
    ) -> None:
        self._source, self._file, self._columns = source, file, columns
        self._opened, self._workers = opened, workers
        self._contigs, self._tally = reading.contigs, reading.tally
        self._with_depths = filters.needs_depths(source.scope.filters) or (
            source.is_surveyed and file.has_depths
        )
        self._declared = source.contigs.by_name() if source.contigs else file.contigs
        self._in_fasta = opened.fastas[-1].lengths if opened.fastas else {}

    def stream(self) -> _Claims:
        source, scope = self._source, self._source.scope
        order = RecordOrder(self._file, self._contigs, self._tally)
        chosen, chosen_for = Selection([]), (0, 0)
        for batch in self._file.batches(self._workers, self._columns, self._with_depths):
            if not len(batch.records):
                continue
            contigs = self._number_contigs(batch)
            if chosen_for != (span := (int(contigs.min()), int(contigs.max()) + 1)):
                own, chosen_for = slice(*span), span
                names, lengths = self._contigs.names[own], self._contigs.lengths[own]
                chosen = scope.choice.select(names, lengths, span[0])
                self._check_fastas(chosen)
                chosen = chosen.between(*scope.key_range)
            self._check_ends(batch, contigs)
            yield batch, order.claim(batch, contigs, chosen, scope.key_range)
        known = {**(self._declared or self._in_fasta), **self._contigs.by_name()}
        scope.choice.check(list(known), list(known.values()), source.name)

    def _number_contigs(self, batch: Batch) -> Keys:
        assert isinstance(self._contigs, GrowingContigs)
        own = batch.records["contig"]
        firsts = np.flatnonzero(np.diff(own, prepend=-1))
        numbers = [
            self._contigs.number(name, self._declared.get(name) or self._in_fasta.get(name, 0))
            for name in map(batch.names.__getitem__, own[firsts].tolist())
        ]
        return np.repeat(numbers, np.diff(firsts, append=len(own)))

    def seek(self) -> _Claims:
        source, key_range = self._source, self._source.scope.key_range
        assert isinstance(self._file, VcfFile)
        names, lengths = self._contigs.names, self._contigs.lengths
        vcf, whole = (
            self._file.open_indexed(self._workers),
            source.scope.choice.select(names, lengths),
        )
        stretches = whole.bridged(_NEAR)
        counted_to = int(stretches.between(0, key_range[0]).ends[-1:].sum())
        for first, end in stretches.between(*key_range).edges.reshape(-1, 2).tolist():
            contig, chosen = first >> POSITION_BITS, whole.between(first, end)
            stretch = names[contig], first & POSITION_MASK, end & POSITION_MASK
            is_last = stretch[2] == lengths[contig]
            order = RecordOrder(self._file, self._contigs, self._tally)
            for batch in self._file.batches_on(
                vcf, stretch, is_last, self._workers, self._columns, self._with_depths
            ):
                contigs = np.full(len(batch.records), contig)
                self._check_fastas(chosen)
                self._check_ends(batch, contigs)
                yield batch, order.claim(batch, contigs, chosen, (counted_to, LAST_KEY), first)
            counted_to = end

    def _check_fastas(self, chosen: Selection) -> None:
        names, lengths = self._contigs.names, self._contigs.lengths
        wanted = [(names[contig], lengths[contig]) for contig in chosen.contigs.tolist()]
        for fasta in self._opened.fastas:
            known = ((name, length or fasta.lengths.get(name, 0)) for name, length in wanted)
            fasta.require_contigs(known, self._source.name, _REMEDY, self._declared)

    def _check_ends(self, batch: Batch, contigs: Keys) -> None:
        first = int(contigs.min())
        lengths = np.take(self._contigs.lengths[first : int(contigs.max()) + 1], contigs - first)
        records = batch.records
        limits = np.where(lengths > 0, lengths, records["start"] + 2**31)
        for at in np.flatnonzero((records["end"] > limits) & (records["fate"] == 0))[:1].tolist():
            raise InputError(
                f"{self._source.name}: the record at {self._contigs.names[contigs[at]]}:"
                f"{records['start'][at] + 1} goes beyond the contig's end at {limits[at]:,}; check "
                "that its header and any FASTA are of the reference that it was made with"
            )
