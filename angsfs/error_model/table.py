"""The recalibration table, as users see it."""

import functools
import hashlib
import json
import math
import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from angsfs._errors import InputError, name_some, warn
from angsfs._io.files import StrPath, whole_file
from angsfs._kernels import native
from angsfs.error_model.counts import CYCLE_CLASSES, ErrorCounts
from angsfs.error_model.file import encode, read_counts
from angsfs.error_model.model import ErrorModel


class Recalibration:
    """Each sample's sequencing errors, by reported quality, cycle and base.

    It comes from `recalibrate` or `read_recalibration`, and goes to `Alignments`.
    """

    def __init__(self, counts: ErrorCounts, path: str | None = None) -> None:
        self._counts, self._path = counts, path

    @property
    def samples(self) -> tuple[str, ...]:
        """Named as in `Alignments.samples`."""
        return self._counts.samples

    def write(self, path: StrPath) -> None:
        """Writes the table, for `read_recalibration` or ``--recalibration``."""
        with whole_file(path) as file:
            file.write(encode(self._counts))

    def plot(self, path: StrPath) -> None:
        """Draws observed quality against reported quality and cycle, as PNG, PDF or SVG."""
        from angsfs.error_model.plot import render
        from angsfs.spectrum.plot import format_for

        picture = render(self, format_for(path))
        with whole_file(path) as file:
            file.write(picture)

    def __repr__(self) -> str:
        n_bases = int(self._counts.by_support.sum())
        return f"<Recalibration: {len(self.samples)} samples, {n_bases:,} bases>"

    @functools.cached_property
    def _model(self) -> ErrorModel:
        return ErrorModel(self._counts)

    def _errors(self, sample: int) -> NDArray[np.float64]:
        """For each cell: its bases, and the errors among them as reported and as fitted."""
        bases = self._counts.by_cell[sample].sum(axis=2).astype(np.float64)
        right = self._model.probabilities(sample)[: len(bases), range(4), range(4)]
        n, qualities = bases.sum(axis=1), (self._counts.cells // CYCLE_CLASSES).astype(np.float64)
        return np.stack([n, n * 10 ** (-qualities / 10), (bases * (1 - right)).sum(axis=1)])

    def _summary(self) -> list[dict[str, Any]]:
        """Each sample's qualities, which are those of its mean error rates."""
        rows = []
        for sample, name in enumerate(self.samples):
            n, *errors = self._errors(sample).sum(axis=1).tolist()
            reported, observed = (round(-10 * math.log10(e / n), 2) if n else None for e in errors)
            rows.append(
                {"sample": name, "bases": round(n), "reported": reported, "observed": observed}
            )
        return rows

    def _identity(self) -> dict[str, str | None]:
        """For the options of a result. A file may be replaced, so the counts are hashed too."""
        digest = hashlib.sha256(json.dumps(self.samples).encode())
        for array in (self._counts.cells, self._counts.by_cell, self._counts.by_support):
            digest.update(np.ascontiguousarray(array).data)
        return {"path": self._path, "sha256": digest.hexdigest()}

    def _match(self, samples: Sequence[str], paths: Sequence[str], min_baseq: int) -> list[int]:
        """The table's number for each of these samples."""
        name = self._path or "the recalibration table"
        numbers = {sample: number for number, sample in enumerate(self.samples)}
        pairs = zip(samples, paths, strict=True)
        if missing := [f"{sample} ({path})" for sample, path in pairs if sample not in numbers]:
            raise InputError(
                f"{name}: lacks sample {name_some(missing)}; it was made for "
                f"{name_some(list(self.samples))}, so run `angsfs recalibrate` on these reads"
            )
        if max(min_baseq, 2) < (least := self._counts.options["min_baseq"]):
            warn(
                f"{name}: has no base of a quality under {least}, so their error rates are "
                f"extrapolated; make it with --min-baseq {min_baseq}"
            )
        return [numbers[sample] for sample in samples]

    def _terms(self, sample: int) -> native.ErrorTerms:
        return self._model.terms(sample)


def read_recalibration(path: StrPath) -> Recalibration:
    """Reads a table that `Recalibration.write` or ``angsfs recalibrate`` wrote."""
    return Recalibration(read_counts(path), os.fspath(path))
