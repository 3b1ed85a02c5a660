"""The file of a recalibration table; docs/formats.md has the format."""

import functools
import io
import json
import math
import os
import zipfile
from typing import Any

import numpy as np
from numpy.typing import NDArray

from angsfs._exceptions import InputError
from angsfs._io.archives import DAMAGE, open_archive
from angsfs._io.files import StrPath, naming_errors, require_file
from angsfs._kernels import native
from angsfs._messages import phrase
from angsfs._version import __version__
from angsfs.error_model.error_table import ErrorTable
from angsfs.error_model.fitted import RULE_NAMES, FittedTable, Habits, Library
from angsfs.error_model.rates import IS_SUSPECT, PLACES, Rates

_FORMAT, _VERSION = "angsfs-recalibration", 3
_HEADER = "recalibration.json"
_MOST_BASES = 1 << 48  # in a count, so that sums cannot overflow
_MOST_FACTOR = 1e12


def encode(table: ErrorTable) -> bytes:
    own, arrays = table.stored()
    header = {"format": _FORMAT, "version": own["version"], "written_by": __version__} | own
    members = {_HEADER: json.dumps(header, indent=1).encode()}
    members |= {name: array.tobytes() for name, array in arrays.items()}
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in members.items():  # undated, so equal tables are equal files
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def read_table(path: StrPath) -> ErrorTable:
    require_file(path)
    with naming_errors(path), open(path, "rb") as file:
        lead = file.read(30 + len(_HEADER))  # a ZIP's first name starts at byte 30
        try:
            with open_archive(file) as archive:
                return _decode(archive, path)
        except InputError:
            raise
        except (*DAMAGE, TypeError):
            if lead.endswith(_HEADER.encode()):
                raise InputError(
                    f"{path}: the recalibration table is corrupt or truncated; "
                    + phrase("copy it again", "make it again with {recalibrate}")
                ) from None
            raise InputError(
                f"{path}: not a recalibration table; " + phrase("make one with {recalibrate}")
            ) from None


def _decode(archive: zipfile.ZipFile, path: StrPath) -> ErrorTable:
    header = json.loads(archive.read(_HEADER))
    if header["format"] == _FORMAT and header["version"] > _VERSION:
        raise InputError(
            f"{path}: a recalibration table of version {header['version']}, but angsfs "
            f"{__version__} reads up to {_VERSION}; upgrade angsfs"
        )
    samples = header["samples"]
    if not (
        header["format"] == _FORMAT
        and isinstance(samples, list)
        and all(isinstance(name, str) for name in samples)
        and len(set(samples)) == len(samples)
        and isinstance(header["options"]["min_baseq"], int)
    ):
        raise ValueError("not such a header")
    decoders = {1: _decode_counts, 2: _decode_rates, 3: _decode_rates}
    table = decoders[header["version"]](archive, header)
    table.path = os.fspath(path)
    return table


def _decode_counts(archive: zipfile.ZipFile, header: dict[str, Any]) -> ErrorTable:
    from angsfs.error_model import version1

    return version1.decode(header, functools.partial(_array, archive), _MOST_BASES)


def _decode_rates(archive: zipfile.ZipFile, header: dict[str, Any]) -> ErrorTable:
    libraries = [Library(**fields) for fields in header["libraries"]]
    shapes = {name: array.shape[1:] for name, array in Rates.as_reported(0).arrays().items()}
    shapes |= {"totals_by_quality": (3, native.QUALITIES), "totals_by_place": (3, PLACES)}
    habits = _decode_habits(archive, len(libraries)) if header["version"] > 2 else None

    def member(name: str, shape: tuple[int, ...]) -> NDArray[np.float64]:
        if habits or not name.endswith("by_place"):
            return _array(archive, name, "<f8", len(libraries), *shape)
        # Version 2 has no places for misaligned bases, and its reads get none.
        array = np.full((len(libraries), *shape), float(name == "by_place"))
        stored = *array.shape[:-1], int(np.count_nonzero(~IS_SUSPECT))
        array[..., ~IS_SUSPECT] = _array(archive, name, "<f8", *stored)
        return array

    *factors, damage, by_quality, by_place = (member(*pair) for pair in shapes.items())
    rates, totals = Rates(*factors, damage=damage), (by_quality, by_place)  # type: ignore[misc]
    shared_se, counts = float(header["shared_se"]), dict(header["counts"])
    if not 0 < (share := float(header["transition_share"])) < 1:
        raise ValueError("not a share")
    table = FittedTable(
        libraries, rates, totals, shared_se, share, header["options"], counts, habits
    )
    table.singleton_se = float(header.get("singleton_se", 0))
    if not (
        libraries
        and 0 <= table.singleton_se < _MOST_FACTOR
        and list(table.samples) == header["samples"]
        and all(((own > 0) & (own < _MOST_FACTOR)).all() for own in factors)
        and ((damage >= 0) & (damage <= 1)).all()
        and all(((own >= 0) & (own < _MOST_BASES)).all() for own in totals)
        and (by_quality[:, 1:].sum(axis=2).all(axis=1) >= by_quality[:, 0].any(axis=1)).all()
    ):
        raise ValueError("the parts disagree")
    return table


def _decode_habits(archive: zipfile.ZipFile, n: int) -> Habits:
    numbers = _array(archive, "rules", "<f8", n, len(RULE_NAMES))
    shares, inbreeding = (_array(archive, own, "<f8", n) for own in ("other_shares", "inbreeding"))
    if not (
        (np.abs(numbers) < 2**31).all()
        and ((shares > 0) & (shares < 1) & (inbreeding >= 0) & (inbreeding <= 1)).all()
    ):
        raise ValueError("out of range")
    rules = np.zeros(n, native.RULES)
    for name, column in zip(RULE_NAMES, numbers.T, strict=True):
        rules[name] = column
    return Habits(rules, shares, inbreeding)


def _array(archive: zipfile.ZipFile, name: str, dtype: str, *shape: int) -> NDArray[Any]:
    if archive.getinfo(name).file_size != math.prod(shape) * np.dtype(dtype).itemsize:
        raise ValueError("the size is not that of the header")
    return np.frombuffer(archive.read(name), dtype).reshape(shape)
