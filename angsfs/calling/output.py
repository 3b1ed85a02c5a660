"""Files of calls: VCF and BCF with their indexes, Beagle likelihoods, and frequencies."""

import errno
import math
import os
import sys
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from typing import IO

import numpy as np

from angsfs._exceptions import InputError, OptionError
from angsfs._io import bgzf
from angsfs._io.files import is_stream, naming_errors, whole_file, whole_index
from angsfs._io.htslib import quiet_htslib
from angsfs._io.resources import Workers
from angsfs._io.tables import as_cell
from angsfs._kernels import native
from angsfs._messages import phrase
from angsfs.calling import headers
from angsfs.calling.caller import MASKED, CalledSites
from angsfs.calling.calling import CalledBlock
from angsfs.calling.checks import Field
from angsfs.calling.selection import is_transition
from angsfs.sources.blocks import UNKNOWN_BASE
from angsfs.sources.consumer import Consumer
from angsfs.sources.source import Source

# In the order of their constants in csrc/calling/calling.h.
_TEXTS = {".vcf": headers.vcf, ".beagle": headers.beagle, ".tsv": headers.table}
_FILTERS = np.array([name.encode() for name in headers.FILTERS], object)
_LONGEST_TABIX_CONTIG = 1 << 29
_MOST_BCF_POSITION = 2**31 - 1


def format_calls(
    calls: CalledSites,
    source: Source,
    format: int,
    min_posterior: float = 0,
    columns: int = 0,
    spell: Callable[[str], str] = str,
    fields: Sequence[Field] = (),
    bcf: headers.BcfNumbers | None = None,
) -> bytes:
    """Write a line for each site, or with `bcf` a binary record. `format` and `columns` are those
    of csrc/calling/calling.h."""
    keys = [field.key.encode() for field in fields]
    kinds = np.array([field.kind for field in fields], np.int32)
    layout = format, min_posterior, source.has_base_counts, columns
    texts = []
    for contig, own in calls.by_contig():
        values = np.empty((len(own), len(fields)))
        for at, field in enumerate(fields):
            values[:, at] = own.values[field.name]
        sites = own.sites, own.genotypes, spell(contig).encode(), own.positions
        reasons, filters, ids = own.values.get(MASKED), None, None
        if bcf:
            if contig not in bcf.contigs:
                raise InputError(
                    f"{source.name}: does not declare the contig {contig}, as BCF needs; write VCF"
                )
            numbers = np.full(len(own), -1, np.int32) if reasons is None else bcf.filters[reasons]
            ids = {"contig": bcf.contigs[contig], "keys": bcf.keys, "filters": numbers}
        elif reasons is not None:
            filters = _FILTERS[reasons].tolist()
        texts.append(native.format_calls(*sites, *layout, keys, kinds, values, filters, ids))
    return b"".join(texts)


def require_bcf_positions(calls: CalledSites, name: str) -> None:
    for key in calls.keys[calls.positions >= _MOST_BCF_POSITION][:1].tolist():
        raise InputError(
            f"{name}: BCF holds positions up to {_MOST_BCF_POSITION:,}, and there is a site at "
            f"{calls.contigs.place(key)}; write a .vcf.gz with `angsfs call`"
        )


class CallFile:
    """A file of calls, whose format follows from its name; ``-`` is VCF on standard output."""

    def __init__(self, path: str) -> None:
        self.path = path
        self._numbers: headers.BcfNumbers | None = None  # once it has made a BCF header
        is_nameless = path == "-" or (is_stream(path) and "." not in os.path.basename(path))
        name = ".vcf" if is_nameless else path.lower()
        self._is_bcf = name.endswith(".bcf")
        self._is_compressed = self._is_bcf or name.endswith((".gz", ".bgz"))
        stem = name.removesuffix(".gz").removesuffix(".bgz")
        self._text = ".vcf" if self._is_bcf else stem[stem.rfind(".") :]
        if self._text not in _TEXTS:
            raise OptionError(
                f"{path}: calls are written as .vcf, .bcf, .beagle or .tsv, with or without .gz"
            )
        self._is_indexed = self._text == ".vcf" and self._is_compressed and not is_stream(path)
        if self._is_bcf and not self._is_indexed:
            raise OptionError(f"{path}: BCF needs a regular file; write VCF to a pipe")
        self.is_vcf = self._text == ".vcf"
        self.paths = [path, *(f"{path}.{end}" for end in ("tbi", "csi") if self._is_indexed)]

    def pack(self, text: bytes) -> bytes:
        return bgzf.compress_quickly(text) if self._is_compressed else text

    def render(
        self, calls: CalledSites, source: Source, min_posterior: float, fields: Sequence[Field]
    ) -> bytes:
        if not self.is_vcf and MASKED in calls.values:  # which has no place for the reason
            calls = calls.take(calls.values[MASKED] < 0)
        if self._is_bcf:
            require_bcf_positions(calls, self.path)
        sites = calls.sites
        if self.is_vcf and not source.has_reference:
            sites = sites.copy()
            first, second = sites["alleles"].T
            major, ancestral = (
                np.where(sites["frequency"] > 0.5, second, first),
                sites["facts"]["ancestral"],
            )
            sites["facts"]["reference"] = np.where(ancestral == UNKNOWN_BASE, major, ancestral)
        spell = as_cell if self._text == ".tsv" else str
        own = replace(calls, sites=sites)
        format = list(_TEXTS).index(self._text)
        shown = [field for field in fields if self.is_vcf or field.column]
        text = format_calls(own, source, format, min_posterior, 0, spell, shown, self._numbers)
        return self.pack(text)

    def header(
        self, source: Source, settings: Mapping[str, object], fields: Sequence[Field]
    ) -> bytes:
        text = _TEXTS[self._text](source, settings, fields)
        data = text.encode(errors="surrogateescape")
        if self._is_bcf:
            self._numbers = headers.BcfNumbers(text, source.declared_contigs(), fields)
        return self.pack(headers.as_bcf(data) if self._is_bcf else data)

    @contextmanager
    def writing(self, source: Source, publish: ExitStack) -> Iterator[Callable[[bytes], None]]:
        """The file is complete when this ends, and gets its name when `publish` does. A BCF file
        whose `header` was made elsewhere takes VCF, which htslib then converts."""
        is_converted = self._is_bcf and not self._numbers
        n_contigs = len(lengths := source.declared_contigs().values())
        if self._is_bcf and not n_contigs:
            raise OptionError(
                f"{self.path}: BCF must list the contigs; "
                + phrase("give {reference}", "write VCF")
            )
        # An index is published after its file, but only the records can tell its kind.
        of_index = publish.enter_context(ExitStack())
        if self._is_indexed:
            publish.push(self._remove_old_indexes)
        is_stdout = self.path == "-"
        file = sys.stdout.buffer if is_stdout else publish.enter_context(whole_file(self.path))
        with ExitStack() as stack:
            stack.enter_context(quiet_htslib())
            text: IO[bytes] = file
            if is_converted:
                text = stack.enter_context(open(f"{file.name}.vcf", "xb", buffering=0))
                stack.callback(os.unlink, text.name)

            def write(data: bytes) -> None:
                with naming_errors("standard output" if is_stdout else self.path):
                    left = memoryview(data)
                    while left:
                        left = left[text.write(left) :]
                    text.flush()

            yield write
            if self._is_compressed:
                write(bgzf.END_OF_FILE)
            if not self._is_indexed:
                return
            text_name, name = (os.fsencode(own.name) for own in (text, file))
            with naming_errors(self.path), Workers(1) as worker:  # so that Ctrl-C need not wait
                if is_converted:
                    worker.submit(native.convert_vcf, text_name, name, worker.control).result()

                def make_index(is_csi: bool) -> None:
                    with ExitStack() as attempt:
                        index = attempt.enter_context(whole_index(self.paths[1 + is_csi]))
                        names = name, os.fsencode(index.name)
                        if self._is_bcf:
                            job = worker.submit(native.index_bcf, *names, n_contigs, worker.control)
                        else:
                            job = worker.submit(native.index_vcf, *names, is_csi)
                        job.result()
                        of_index.push(attempt.pop_all())

                try:
                    make_index(self._is_bcf or max(lengths, default=0) > _LONGEST_TABIX_CONTIG)
                except OSError as error:
                    if error.errno != errno.ERANGE:  # a position beyond a .tbi's
                        raise
                    make_index(True)

    def _remove_old_indexes(self, kind: type[BaseException] | None, *_: object) -> None:
        """Remove old indexes, since one of the other kind would be preferred to ours."""
        for path in self.paths[1:] if kind is None else ():
            with suppress(FileNotFoundError):
                os.unlink(path)


@dataclass(frozen=True)
class Substitutions(Consumer[CalledBlock, Counter[str]]):
    threshold: float  # of a SNP, since other sites may be written too

    def empty(self) -> Counter[str]:
        return Counter(transitions=0, transversions=0)

    def consume(self, block: CalledBlock, control: native.Control) -> Counter[str]:
        is_snp = block.calls.sites["log_not_variable"] < math.log(self.threshold)
        is_snp &= block.calls.values.get(MASKED, -1) < 0
        n_transitions = int(is_transition(block.calls)[is_snp].sum())
        return Counter(transitions=n_transitions, transversions=int(is_snp.sum()) - n_transitions)

    def add(self, total: Counter[str], later: Counter[str]) -> Counter[str]:
        total.update(later)
        return total


def substitutions_text(counts: Counter[str]) -> str:
    transitions, transversions = counts["transitions"], counts["transversions"]
    ratio = f"; Ts/Tv {transitions / transversions:.2f}" if transversions else ""
    return f"SNPs: {transitions:,} transitions and {transversions:,} transversions{ratio}"
