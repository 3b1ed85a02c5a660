"""What `qc` found, as far as reading needs it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from angsfs._errors import InputError
from angsfs._io.files import StrPath
from angsfs._messages import phrase
from angsfs.error_model.error_table import ErrorTable
from angsfs.error_model.file import read_table
from angsfs.genome.site_table import EmptyTable, SiteTable, read_site_table

ERRORS_FILE, MASK_FILE = "errors.recal", "mask.bed"


@dataclass(frozen=True)
class Corrections:
    errors: ErrorTable | None  # none come from a file of likelihoods
    mask: SiteTable | None  # None if it has no site
    folder: Path | None = None

    @classmethod
    def read(cls, folder: StrPath) -> Self:
        folder = Path(folder)
        if not (folder / MASK_FILE).is_file():
            fault = f"has no {MASK_FILE}" if folder.is_dir() else "no such folder"
            raise InputError(
                f"{folder}: {fault}; " + phrase("give the folder that {qc.run} wrote, or auto")
            )
        try:
            mask = read_site_table(folder / MASK_FILE)
        except EmptyTable:
            mask = None
        has_errors = (folder / ERRORS_FILE).exists()
        return cls(read_table(folder / ERRORS_FILE) if has_errors else None, mask, folder)

    @property
    def mask_name(self) -> str:
        return str(self.folder / MASK_FILE) if self.folder else "the mask of qc"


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
