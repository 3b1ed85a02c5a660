"""The file of a recalibration table; docs/recalibration.md has the format."""

import io
import json
import lzma
import math
import zipfile
import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from angsfs._errors import InputError
from angsfs._io.files import StrPath, naming_errors, require_file
from angsfs._kernels import native
from angsfs._messages import phrase
from angsfs._version import __version__
from angsfs.error_model.counts import N_CELLS, ErrorCounts

_FORMAT, _VERSION = "angsfs-recalibration", 1
_HEADER = "recalibration.json"
_MOST_BASES = 1 << 48  # in a count, so that sums cannot overflow
# What zipfile, its codecs and json raise, whichever byte is wrong.
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, RuntimeError),
    *(KeyError, TypeError, ValueError),
)


def encode(counts: ErrorCounts) -> bytes:
    header = {
        "format": _FORMAT,
        "version": _VERSION,
        "written_by": __version__,
        "samples": counts.samples,
        "cells": len(counts.cells),
        "options": counts.options,
        "counts": counts.filter_counts,
    }
    members = {
        _HEADER: json.dumps(header, indent=1).encode(),
        "cells": counts.cells.astype("<u2").tobytes(),
        "by_cell": counts.by_cell.astype("<u8", copy=False).tobytes(),
        "by_support": counts.by_support.astype("<u8", copy=False).tobytes(),
    }
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in members.items():  # undated, so equal tables are equal files
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def read_counts(path: StrPath) -> ErrorCounts:
    require_file(path)
    with naming_errors(path), open(path, "rb") as file:
        lead = file.read(30 + len(_HEADER))  # a ZIP's first name starts at byte 30
        try:
            with zipfile.ZipFile(file) as archive:
                return _decode(archive, path)
        except InputError:
            raise
        except _DAMAGE:
            if lead.endswith(_HEADER.encode()):
                raise InputError(
                    f"{path}: the recalibration table is corrupt or truncated; "
                    + phrase("copy it again", "make it again with {recalibrate}")
                ) from None
            raise InputError(
                f"{path}: not a recalibration table; " + phrase("make one with {recalibrate}")
            ) from None


def _decode(archive: zipfile.ZipFile, path: StrPath) -> ErrorCounts:
    header = json.loads(archive.read(_HEADER))
    if header["format"] == _FORMAT and header["version"] > _VERSION:
        raise InputError(
            f"{path}: a recalibration table of version {header['version']}, but angsfs "
            f"{__version__} reads up to {_VERSION}; upgrade angsfs"
        )
    samples, n_cells = header["samples"], header["cells"]
    cells = _array(archive, "cells", "<u2", n_cells)
    by_cell = _array(archive, "by_cell", "<u8", len(samples), n_cells, 4, 4)
    by_support = _array(archive, "by_support", "<u8", len(samples), native.SUPPORTS, 4, 4)
    if not (
        (header["format"], header["version"]) == (_FORMAT, _VERSION)
        and isinstance(samples, list)
        and all(isinstance(name, str) for name in samples)
        and len(set(samples)) == len(samples)
        and isinstance(header["options"]["min_baseq"], int)
        and (cells[1:] > cells[:-1]).all()
        and cells.max() < N_CELLS
        and 0 < max(by_cell.max(), by_support.max()) < _MOST_BASES
        and np.array_equal(by_cell.sum(axis=1), by_support.sum(axis=1))
    ):
        raise ValueError("the parts disagree")
    return ErrorCounts(
        tuple(samples), cells, by_cell, by_support, header["options"], dict(header["counts"])
    )


def _array(archive: zipfile.ZipFile, name: str, dtype: str, *shape: int) -> NDArray[Any]:
    if archive.getinfo(name).file_size != math.prod(shape) * np.dtype(dtype).itemsize:
        raise ValueError("the size is not that of the header")
    return np.frombuffer(archive.read(name), dtype).reshape(shape)
