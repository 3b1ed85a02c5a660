"""The files that a command makes of a spectrum."""

import sys
from typing import Any

import click

from angsfs.cli.job import Job
from angsfs.spectrum import plot, writing
from angsfs.spectrum.spectrum import Spectrum


class SpectrumOutput:
    def __init__(self, job: Job, settings: dict[str, Any]) -> None:
        self._format = settings["format"] or writing.format_for(settings["output"])
        self._plot_format = settings["plot"] and plot.format_for(settings["plot"])
        self._output = job.output(settings["output"])
        self._plot = job.output(settings["plot"]) if settings["plot"] else None
        if self._format == "npy" and self._output.is_stdout and sys.stdout.isatty():
            raise click.UsageError("npy is a binary format; give -o")

    def write(self, spectrum: Spectrum) -> None:
        if self._plot:
            self._plot.write(plot.render(spectrum, self._plot_format))
        self._output.write(writing.render(spectrum, self._format))
