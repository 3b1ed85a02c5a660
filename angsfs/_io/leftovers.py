"""Temporary files that a killed run could not remove. The next one with their stem does."""

import fcntl
import glob
import os
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_SUFFIX = ".partial"
_SECONDS_TO_LOCK = 60  # far more than a run takes from making its file to locking it


def new_name(stem: str) -> str:
    return stem + os.urandom(6).hex() + _SUFFIX


@contextmanager
def in_use(path: str) -> Iterator[None]:
    """The system lifts the lock when a process dies, however it does."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        with suppress(OSError):  # some cluster file systems have no locks
            fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
        yield
    finally:
        os.close(descriptor)


def remove_leftovers(stem: str) -> None:
    """None is removed where the file system cannot say if it is in use."""
    for path in glob.glob(glob.escape(stem) + "[0-9a-f]" * 8 + "*" + _SUFFIX):
        with suppress(OSError):
            _remove_if_unused(path)


def _remove_if_unused(path: str) -> None:
    is_folder = os.path.isdir(path)
    descriptor = os.open(path, (os.O_RDONLY if is_folder else os.O_WRONLY) | os.O_NOFOLLOW)
    try:
        status = os.fstat(descriptor)
        # A folder's stem may be that of all jobs, one of which may have made it just now.
        is_new = is_folder and not os.listdir(path)
        if is_new and time.time() - status.st_mtime < _SECONDS_TO_LOCK:
            return
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        for own in glob.glob(glob.escape(path) + "*"):  # with any that are named after it
            (shutil.rmtree if is_folder else os.unlink)(own)
    finally:
        os.close(descriptor)
