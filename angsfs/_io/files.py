"""Reads text as people save it, and writes files that are either whole or absent."""

import codecs
import errno
import os
import re
import shutil
import stat
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import BinaryIO

from angsfs._errors import InputError, OptionError

StrPath = str | os.PathLike[str]

_temporaries: set[str] = set()


def require_file(path: StrPath) -> None:
    """Inputs are read more than once and out of order, so a pipe will not do."""
    try:
        status = os.stat(path)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file; check the path") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the path") from None
    if not stat.S_ISREG(status.st_mode):
        kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a pipe or device"
        raise InputError(f"{path}: is {kind}; give a regular file")
    if status.st_size == 0:
        raise InputError(f"{path}: the file is empty; copy or make it again")


def decode_text(data: bytes, path: StrPath) -> list[str]:
    """Lines, whatever their ends, from UTF-8, UTF-16 or a Windows code page."""
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path}: not a text file; check that this is the file you meant")
    return text.rstrip("\x1a").splitlines()


@contextmanager
def naming_errors(name: StrPath) -> Iterator[None]:
    """A failed read or write does not say which file it was; this does."""
    try:
        yield
    except OSError as error:
        if error.filename is not None or error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, os.fspath(name)) from None


def hidden_beside(path: StrPath, suffix: str) -> str:
    folder, name = os.path.split(os.path.realpath(path))
    stem = os.fsencode(name)
    if len(stem) > 200:  # a name may have 255 bytes
        name = f"{zlib.crc32(stem):08x}"
    return os.path.join(folder, f".{name}.{suffix}")


@contextmanager
def _temporary(path: str) -> Iterator[None]:
    """Whatever has this name when the block ends is removed."""
    _temporaries.add(path)
    try:
        yield
    finally:
        _remove(path)


def _remove(path: str) -> None:
    if os.path.isdir(path):
        shutil.rmtree(path, ignore_errors=True)
    else:
        with suppress(OSError):
            os.unlink(path)
    _temporaries.discard(path)


def remove_temporaries() -> None:
    """An interrupt can come just before a `with` block guards its file, or amid the clean-up."""
    for path in list(_temporaries):
        _remove(path)


@contextmanager
def temporary_folder(beside: StrPath | None = None) -> Iterator[str]:
    """Hidden beside an output, so that its files can be renamed to there; or else in TMPDIR."""
    token = os.urandom(6).hex()
    if beside is None:
        path = os.path.join(tempfile.gettempdir(), f"angsfs-{token}")
    else:
        path = hidden_beside(beside, f"{token}.partial")
    with _temporary(path):
        try:
            os.mkdir(path, 0o700)
        except OSError as error:
            raise OSError(error.errno, error.strerror, os.fspath(beside or path)) from None
        yield path


@contextmanager
def whole_file(path: StrPath) -> Iterator[BinaryIO]:
    """Writes under a temporary name, and renames only if the block succeeds."""
    if os.path.isdir(path):
        raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), os.fspath(path))
    if os.path.basename(path) in ("", ".", ".."):
        raise OptionError(f"{os.fspath(path)!r}: the path has no file name; add one")
    if is_stream(path):
        with naming_errors(path), open(path, "ab") as stream:
            yield stream
        return
    target = os.path.realpath(path)
    partial = hidden_beside(path, f"{os.urandom(4).hex()}.partial")
    try:
        with _temporary(partial):
            with open(partial, "xb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())  # a network disk may report that it is full only now
            os.replace(partial, target)
    except OSError as error:
        if error.errno and error.filename in (None, partial):
            raise OSError(error.errno, error.strerror, os.fspath(path)) from None
        raise


class _Rehearsal(Exception):
    pass


def require_writable(path: StrPath) -> None:
    """Finds a bad path before the work, and not after it."""
    if not is_stream(path):
        with suppress(_Rehearsal), whole_file(path):
            raise _Rehearsal


def labelled(path: str, suffix: str, label: str | None) -> str:
    """The name of one of several files that a path stands for: the label goes before its suffix."""
    if not label:
        return path
    safe = re.sub(r"[^\w.+-]+", "_", label)
    return f"{path.removesuffix(suffix)}.{safe}{suffix}"


def is_stream(path: StrPath) -> bool:
    """Whether the path is a pipe or device, which a rename would replace."""
    if os.path.abspath(path).startswith(("/dev/std", "/dev/fd/")):
        return True
    return os.path.exists(path) and not os.path.isfile(path)


def file_checksum(path: StrPath) -> int:
    checksum = 0
    with open(path, "rb") as file:
        while piece := file.read(1 << 22):
            checksum = zlib.crc32(piece, checksum)
    return checksum
