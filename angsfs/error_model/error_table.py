"""Counted errors with the rates that follow from them, as reading applies them."""

import functools
import hashlib
import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from angsfs._errors import InputError, name_some, warn
from angsfs._messages import phrase
from angsfs.error_model.counts import CYCLE_CLASSES, ErrorCounts
from angsfs.error_model.model import ErrorModel


class ErrorTable:
    def __init__(self, counts: ErrorCounts, path: str | None = None) -> None:
        self.counts, self.samples, self._path = counts, counts.samples, path

    @functools.cached_property
    def model(self) -> ErrorModel:
        return ErrorModel(self.counts)

    def errors(self, sample: int) -> NDArray[np.float64]:
        """For each cell: its bases, and the errors among them as reported and as fitted."""
        bases = self.counts.by_cell[sample].sum(axis=2).astype(np.float64)
        right = self.model.probabilities(sample)[: len(bases), range(4), range(4)]
        n, qualities = bases.sum(axis=1), (self.counts.cells // CYCLE_CLASSES).astype(np.float64)
        return np.stack([n, n * 10 ** (-qualities / 10), (bases * (1 - right)).sum(axis=1)])

    def summary(self) -> list[dict[str, Any]]:
        """Each sample's qualities, which are those of its mean error rates."""
        rows = []
        for sample, name in enumerate(self.samples):
            n, *errors = self.errors(sample).sum(axis=1).tolist()
            reported, observed = (round(-10 * math.log10(e / n), 2) if n else None for e in errors)
            rows.append(
                {"sample": name, "bases": round(n), "reported": reported, "observed": observed}
            )
        return rows

    def identity(self) -> dict[str, str | None]:
        """For the options of a result. A file may be replaced, so the counts are hashed too."""
        digest = hashlib.sha256(json.dumps(self.samples).encode())
        for array in (self.counts.cells, self.counts.by_cell, self.counts.by_support):
            digest.update(np.ascontiguousarray(array).data)
        return {"path": self._path, "sha256": digest.hexdigest()}

    def match(self, samples: Sequence[str], paths: Sequence[str], min_baseq: int) -> list[int]:
        """The table's number for each of these samples."""
        name = self._path or "the recalibration table"
        numbers = {sample: number for number, sample in enumerate(self.samples)}
        pairs = zip(samples, paths, strict=True)
        if missing := [f"{sample} ({path})" for sample, path in pairs if sample not in numbers]:
            raise InputError(
                f"{name}: lacks sample {name_some(missing)}; it was made for "
                f"{name_some(list(self.samples))}" + phrase(", so run {recalibrate} on these reads")
            )
        if max(min_baseq, 2) < (least := self.counts.options["min_baseq"]):
            warn(
                f"{name}: has no base of a quality under {least}, so their error rates are "
                "extrapolated; " + phrase("make it with {min_baseq} ") + f"{min_baseq}"
            )
        return [numbers[sample] for sample in samples]
