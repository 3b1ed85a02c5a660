"""What `qc` found, as far as reading needs it."""

import json
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

from angsfs._exceptions import InputError, name_some, warn
from angsfs._io.files import StrPath
from angsfs._messages import phrase
from angsfs.error_model.error_table import ErrorTable
from angsfs.error_model.file import read_table
from angsfs.genome.site_table import EmptyTable
from angsfs.sources.mask.listed import MaskedSites

ERRORS_FILE, MASK_FILE, REPORT_FILE = "errors.recal", "mask.bed", "report.json"


class Doubt(NamedTuple):
    """What the checks found of a sample, or of a pair."""

    samples: Sequence[str]
    finding: str


@dataclass(frozen=True)
class Corrections:
    errors: ErrorTable | None  # none come from a file of likelihoods
    mask: MaskedSites | None  # None if it has no site
    folder: Path | None = None
    doubts: Sequence[Doubt] = ()

    @classmethod
    def read(cls, folder: StrPath) -> Self:
        folder = Path(folder)
        if not (folder / MASK_FILE).is_file():
            fault = f"has no {MASK_FILE}" if folder.is_dir() else "no such folder"
            raise InputError(
                f"{folder}: {fault}; " + phrase("give the folder that {qc.run} wrote, or auto")
            )
        try:
            mask = MaskedSites.read(folder / MASK_FILE)
        except EmptyTable:
            mask = None
        has_errors = (folder / ERRORS_FILE).exists()
        errors = read_table(folder / ERRORS_FILE) if has_errors else None
        report = read_report(folder) if (folder / REPORT_FILE).exists() else {}
        return cls(errors, mask, folder, [Doubt(**own) for own in report.get("doubts", ())])

    def warn_of_doubts(self, samples: Collection[str]) -> None:
        """Of a pair only if both are among these."""
        present = set(samples)
        if found := [own for own in self.doubts if present.issuperset(own.samples)]:
            words = [f"{' and '.join(own.samples)} ({own.finding})" for own in found]
            lists = f"; {self.folder / 'keep.txt'} has the sound ones" if self.folder else ""
            warn(
                f"qc has flagged {name_some(words, 5)}, which can distort the result; "
                + phrase("choose others with {samples}")
                + lists
            )

    @property
    def mask_name(self) -> str:
        return str(self.folder / MASK_FILE) if self.folder else "the mask of qc"


def read_report(folder: Path) -> dict[str, Any]:
    try:
        return dict(json.loads((folder / REPORT_FILE).read_bytes()))
    except (ValueError, TypeError):
        raise InputError(
            f"{folder / REPORT_FILE}: is corrupt or truncated; " + phrase("run {qc.run} again")
        ) from None


class HasCorrections:
    """The base of `Qc`."""

    def __init__(self, corrections: Corrections) -> None:
        self._corrections = corrections


@dataclass
class Pending:
    """Corrections that the first analysis will measure on the whole source, for all its parts."""

    source: Any
    found: Corrections | None = None


def corrections_of(qc: HasCorrections | StrPath) -> Corrections:
    return qc._corrections if isinstance(qc, HasCorrections) else Corrections.read(qc)
