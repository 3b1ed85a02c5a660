"""Beagle likelihoods, and ANGSD's GLF as text."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from angsfs._exceptions import InputError
from angsfs._io.limits import require_few_samples
from angsfs._io.resources import Workers
from angsfs._io.stream import Stream
from angsfs._kernels import native
from angsfs.genome.contigs import UNPLACED
from angsfs.sources.records.record_file import (
    Batch,
    RecordFile,
    numbered_samples,
    of_samples,
)

_BYTES_AT_ONCE = 1 << 22
_MOST_LEADING_LINES = 1 << 16
_WORD = rb"""[^\s,;"]+"""
_GAP = rb"""[ \t,;"]+"""
_START = rb"""(?:[ \t\r,;]*(?:#[^\n]*)?\n)*[ \t"]*"""  # after empty lines and comments
_BEAGLE_HEADER = re.compile(rb"""[ \t"]*#?marker\b""", re.IGNORECASE)
_MARKER = rb"(?![\d.]+%s)%s" % (_GAP, _WORD)  # a spectrum starts with a number
_BEAGLE = re.compile(
    _START + rb"(?:#?marker\b|%s%s[0-4ACGTN]%s[0-4ACGTN]%s[\d.]+\W)" % (_MARKER, _GAP, _GAP, _GAP),
    re.IGNORECASE,
)
_GLF = re.compile(_START + rb"%s%s\d+(?:%s-?(?:\d[\d.e+-]*|inf)){10}" % (_WORD, _GAP, _GAP))
# A spectrum may start as GLF does, but is one line with no negative number; and of several, the
# third number is over 0, which no ln likelihood is.
_SPECTRUM = re.compile(
    _START + rb"(?:(?:[^\n-]|(?<=e)-)*+\s*\Z|\d+%s\d+%s[0.]*[1-9][^-]*\Z)" % (_GAP, _GAP)
)


def text_format(lead: bytes) -> str | None:
    if _BEAGLE.match(lead):
        return "Beagle"
    return "GLF" if _GLF.match(lead) and not _SPECTRUM.match(lead) else None


class TextLikelihoods(RecordFile):
    def __init__(self, stream: Stream, is_beagle: bool) -> None:
        self.stream, self.has_alleles = stream, is_beagle
        lines = self._leading_lines()
        self._first_line, line = next(lines)
        if b"\r" in line.strip():
            raise InputError(f"{stream.name}: its lines end in CR alone; convert it with mac2unix")
        separator = b"" if re.search(rb"\S[ \t]+\S", line) else b";" if b";" in line else b","
        words = _words(line, separator)
        n_leading, width = (3, 3) if is_beagle else (2, 10)
        n_samples, rest = divmod(len(words) - n_leading, width)
        if rest or n_samples < 1:
            raise InputError(
                f"{stream.name}: line {self._first_line}: has {len(words):,} columns, where "
                f"{'Beagle' if is_beagle else 'GLF'} has {n_leading} and then {width} for each "
                "sample; copy or make the file again"
            )
        require_few_samples(n_samples, stream.name)
        self.samples = numbered_samples(n_samples)
        if _BEAGLE_HEADER.match(line):
            self.samples = tuple(word.decode(errors="replace") for word in words[3::3])
            self._first_line += 1
            words = _words(next(lines)[1], separator)
        marker = words[0] if words else b""  # a line without one is refused when it is parsed
        self.has_positions = not is_beagle or bool(re.fullmatch(rb".+[_:]\d+", marker))
        self._layout = {
            "n_positions": not is_beagle,
            "is_unplaced": not self.has_positions,
            "has_alleles": is_beagle,
            "is_linear": is_beagle,
            "may_go_on": False,
            "n_samples": n_samples,
            "width": width,
            "separator": ord(separator or b"\t"),
        }

    def _leading_lines(self) -> Iterator[tuple[int, bytes]]:
        for first, text in self.stream.lines(1, peek=True):
            for number, line in enumerate(text.split(b"\n"), first):
                bare = line.strip(b' \t\r,;"')
                if (bare and not bare.startswith(b"#")) or _BEAGLE_HEADER.match(line):
                    yield number, line
            if first > _MOST_LEADING_LINES:
                break
        raise InputError(f"{self.stream.name}: has no site; check that its program finished")

    def batches(
        self, workers: Workers, samples: Sequence[int], with_depths: bool
    ) -> Iterator[Batch]:
        def parse(lines: tuple[int, bytes]) -> Batch:
            first, text = lines
            if first < self._first_line:
                *skipped, text = (text + b"\n").split(b"\n", self._first_line - first)
                first += len(skipped)
            try:
                records, logs, names = native.parse_text(text, self._layout)
            except native.KernelError as error:
                place = f"line {first + error.position:,}, column {error.contig + 1:,}"
                raise InputError(f"{self.stream.name}: {place}: {error}") from None
            decoded = (name.decode(errors="replace") or UNPLACED for name in names)
            return Batch(records, of_samples(logs, samples), dict(enumerate(decoded)))

        n_read = 0
        for batch in workers.map(parse, self.stream.lines(_BYTES_AT_ONCE)):
            if not self.has_positions:
                batch.records["start"] = n_read + np.arange(len(batch.records))
                batch.records["end"] = batch.records["start"] + 1
            n_read += len(batch.records)
            yield batch


def _words(line: bytes, separator: bytes) -> list[bytes]:
    spaced = line.replace(separator, b" ") if separator else line
    return [word.strip(b'"') for word in spaced.split()]
