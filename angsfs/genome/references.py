"""The ancestral and reference sequences of a source."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

from angsfs._io.files import StrPath, require_file, temporary_folder
from angsfs._io.htslib import quiet_htslib
from angsfs._io.resources import Workers
from angsfs.genome.fasta import Fasta


class Opened(NamedTuple):
    ancestral: Fasta | None
    reference: Fasta | None
    scratch: str  # a folder for temporary files


class References:
    def __init__(self, ancestral: StrPath | None, reference: StrPath | None) -> None:
        self.ancestral, self.reference = ancestral, reference
        self.may_lack_ancestors = False  # whole contigs, as ANGSD allows
        self.absolute: dict[str, str] = {}  # the working directory may change before the reading
        for fasta in filter(None, (ancestral, reference)):
            require_file(fasta)
            self.absolute[os.fspath(fasta)] = os.path.abspath(fasta)

    @property
    def options(self) -> dict[str, Any]:
        paths = {"ancestral": self.ancestral, "reference": self.reference}
        return {role: path and os.fspath(path) for role, path in paths.items()}

    @contextmanager
    def opened(self, workers: Workers) -> Iterator[Opened]:
        """Loads htslib too. The workers are stopped when this ends."""
        with ExitStack() as stack:
            stack.enter_context(quiet_htslib())
            scratch = stack.enter_context(temporary_folder())
            stack.push(workers)  # they must stop before their files go and htslib speaks again
            fastas = {}
            for number, (path, absolute) in enumerate(self.absolute.items()):
                # Indexing cannot be interrupted, so a worker does it.
                task = workers.submit(Fasta, path, absolute, f"{scratch}/fasta{number}")
                fastas[path] = task.result()
                stack.callback(fastas[path].close)
            paths = self.options
            if self.may_lack_ancestors and paths["ancestral"] not in (None, paths["reference"]):
                fastas[paths["ancestral"]].may_lack_contigs = True
            yield Opened(fastas.get(paths["ancestral"]), fastas.get(paths["reference"]), scratch)
