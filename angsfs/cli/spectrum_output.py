"""The files that a command makes of a spectrum, or of one for each class of site."""

import re
import sys
from typing import Any

import click

from angsfs._errors import name_some
from angsfs.cli.job import Job
from angsfs.spectrum import plot
from angsfs.spectrum.formats import exports
from angsfs.spectrum.spectrum import Spectrum


def labelled(path: str, label: str | None, suffix: str | None = None) -> str:
    """The name of one of several files that -o stands for."""
    if not label:
        return path
    stem, suffix = (path.removesuffix(suffix), suffix) if suffix else exports.split_suffix(path)
    label = re.sub(r"[^\w.+-]+", "_", label)
    return f"{stem}.{label}{suffix}"


class SpectrumOutput:
    def __init__(self, job: Job, settings: dict[str, Any]) -> None:
        self._job, self._plot = job, settings["plot"]
        self._path = None if settings["output"] == "-" else settings["output"]
        self._has_replicates = bool(settings.get("bootstrap"))
        format = settings["format"] or exports.format_for(self._path)
        if self._path is None:
            if settings.get("classes"):
                raise click.UsageError("--classes makes a file for each class; give -o")
            if settings.get("bootstrap"):
                if settings["format"] not in (None, "tsv"):
                    raise click.UsageError("--bootstrap makes a file for each replicate; give -o")
                job.say("printing the intervals as a table; give -o to keep the replicates too")
                format = "tsv"
            if format == "npy" and sys.stdout.isatty():
                raise click.UsageError("npy is a binary format; give -o")
        self._export = exports.Export(
            format, settings["mutation_rate"], settings["generation_time"]
        )
        self._plot_format = self._plot and plot.format_for(self._plot)
        self._export.check(self._path, 1)
        self.prepare(None)

    def prepare(self, label: str | None) -> None:
        """Finds what would stop `write`, before the work and not after it."""
        if label and self._path is None:
            raise click.UsageError(f"{label} has a spectrum of its own, and so a file; give -o")
        for path in (self._path, self._plot):
            if path is not None:
                self._job.will_write(labelled(path, label))
        if self._path and self._has_replicates:
            self._job.writes([exports.intervals_path(labelled(self._path, label))])

    def check(self, n_populations: int) -> None:
        self._export.check(self._path, n_populations)

    def write(self, spectrum: Spectrum, label: str | None = None) -> None:
        if self._path is None:
            self._job.output(None).write(self._export.render(spectrum))
        else:
            written = self._export.write(spectrum, labelled(self._path, label))
            if written != [self._path]:
                self._job.say(f"wrote {name_some(written)}")
        if self._plot:
            spectrum.plot(labelled(self._plot, label))
