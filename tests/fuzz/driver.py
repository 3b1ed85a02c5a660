"""Usage: driver.py PARSER CORPUS [FLAG...] fuzzes; with files in place of CORPUS, it replays them.

ci/fuzz runs this, with the sanitizers loaded. Paths must be absolute.
"""

import os
import runpy
import sys
import warnings
from concurrent.futures import Executor, Future
from pathlib import Path
from unittest import mock

import atheris

with atheris.instrument_imports(include=["angsfs"], enable_loader_override=False):
    import angsfs

    for name in angsfs.__all__:  # they are imported on first use
        getattr(angsfs, name)

# Inputs are small, so pieces must be too, or no input would have a boundary between two.
PIECE_SIZES = {
    "angsfs.saf.files.angsd._BLOCK_SITES": 2,
    "angsfs.saf.files.angsd._BLOCK_WORDS": 16,
    "angsfs._io.tables._PIECE": 32,
    "angsfs._io.stream._PIECE": 512,
    "angsfs._io.compressed._STORED_PIECE": 256,
    "angsfs.sources.records.text_likelihoods._BYTES_AT_ONCE": 128,
}


class Inline(Executor):
    """Under ASan a thread costs more than an input does, and its record is never freed."""

    def __init__(self, *_):
        pass

    def submit(self, function, /, *arguments, **options):
        future = Future()
        try:
            future.set_result(function(*arguments, **options))
        except Exception as error:
            future.set_exception(error)
        return future


def fail(unraisable):
    sys.__unraisablehook__(unraisable)
    os.abort()


def main(parser, corpus, *flags):
    targets = runpy.run_path(str(Path(__file__).with_name("targets.py")))
    target = targets["TARGETS"][parser]
    for name, value in (PIECE_SIZES | {"angsfs._io.resources.ThreadPoolExecutor": Inline}).items():
        mock.patch(name, value).start()
    warnings.simplefilter("error")
    warnings.simplefilter("ignore", angsfs.AngsfsWarning)
    sys.unraisablehook = fail
    targets["prepare"]()
    if os.path.isdir(corpus):
        for number, seed in enumerate(target.seeds()):
            Path(corpus, f"seed{number}").write_bytes(seed)
    words = [targets["SEPARATOR"], *target.words]
    escaped = ("".join(f"\\x{byte:02x}" for byte in word) for word in words)
    Path("words").write_text("".join(f'"{word}"\n' for word in escaped))
    atheris.Setup([sys.argv[0], corpus, "-dict=words", *flags], target.run)
    atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])
