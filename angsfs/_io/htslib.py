"""Access to pysam's htslib."""

import functools
import importlib
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from angsfs._kernels import native

_lock = threading.Lock()
_users = 0
_callers_verbosity = 0


@functools.cache
def _load() -> None:
    library = importlib.import_module("pysam.libchtslib").__file__
    native.load_htslib(os.fsencode(str(library)))
    load_inflater()


def load_inflater() -> bool:
    """Whether the package deflate exports libdeflate, as its wheels for Linux do."""
    library = importlib.import_module("deflate._deflate").__file__
    return native.load_inflater(os.fsencode(str(library)))


@contextmanager
def quiet_htslib() -> Iterator[None]:
    """Loads htslib and silences it, since every failure gets one message of ours.

    Its log level belongs to the whole process, so the last user to leave restores it.
    """
    global _users, _callers_verbosity
    from pysam.libchtslib import set_verbosity

    with _lock:
        _load()
        if _users == 0:
            _callers_verbosity = set_verbosity(0)
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if _users == 0:
                set_verbosity(_callers_verbosity)
