"""The command line, one module a command. This one sets up the process."""

import ctypes
import gc
import os
import signal
import sys
from types import FrameType
from typing import NoReturn

from angsfs._io.files import remove_temporaries

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_M_TOP_PAD, _M_MMAP_THRESHOLD = -2, -3  # of glibc's mallopt


def _keep_freed_memory() -> None:
    """Has glibc reuse the memory of one region's reads for the next. By default it gives that back
    and takes it again page by page, which costs a twentieth of a run."""
    if set_option := getattr(ctypes.CDLL(None), "mallopt", None):
        set_option(_M_TOP_PAD, 64 << 20)  # a thread's heaps are of this size
        set_option(_M_MMAP_THRESHOLD, 32 << 20)  # the most that it allows


def main() -> NoReturn:
    received: list[signal.Signals] = []

    def interrupt(number: int, frame: FrameType | None) -> None:
        """A scheduler's signal cleans up as Ctrl-C does, and a second must not cut that short."""
        received.append(signal.Signals(number))
        if len(received) == 1:
            raise KeyboardInterrupt

    for number in _STOP_SIGNALS:
        if signal.getsignal(number) is not signal.SIG_IGN:  # as under nohup
            signal.signal(number, interrupt)
    # OpenBLAS would start a thread for each core of the node, and we use none of them.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    # Workers need the GIL between kernels, while an import would hold it for 5 ms at a time.
    sys.setswitchinterval(2e-4)
    gc.set_threshold(100_000)  # imports make many objects, and little garbage
    _keep_freed_memory()
    try:
        from angsfs.cli.commands import run

        status = run()
    except BaseException as error:
        if isinstance(error, ImportError) and not received:  # as from a wrong ANGSFS_BACKEND
            sys.exit(f"angsfs: error: {error}")
        if not received:  # an interrupted import may raise anything
            raise
        remove_temporaries()
        print(f"angsfs: error: stopped by {received[0].name}", file=sys.stderr, flush=True)
        os._exit(128 + received[0])  # without waiting for a worker that htslib has not given back
    gc.freeze()  # or all of them are collected at exit
    sys.exit(status)
