"""What a command tells its user and writes, apart from the analysis itself."""

import json
import os
import platform
import sys
import time
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from typing import Any, BinaryIO, TypeVar

import click

from angsfs._errors import AngsfsWarning
from angsfs._io.files import is_stream, naming_errors, whole_file
from angsfs._kernels import BACKEND
from angsfs._version import __version__

Resource = TypeVar("Resource", bound=Any)

REPORT_VERSION = 1


class Output:
    """A file that appears when the job succeeds, or standard output if the path is None or -."""

    def __init__(self, path: str | None, stack: ExitStack) -> None:
        self.is_stdout = path in (None, "-")
        self._name = "standard output" if path is None or self.is_stdout else path
        self._file: BinaryIO = (
            sys.stdout.buffer if self.is_stdout else stack.enter_context(whole_file(self._name))
        )

    def write(self, content: bytes) -> None:
        with guarding_stdout(self.is_stdout), naming_errors(self._name):
            self._file.write(content)
            self._file.flush()


@contextmanager
def guarding_stdout(is_written: bool) -> Iterator[None]:
    """After a failed write, Python would try again at exit, and complain."""
    try:
        yield
    except OSError:
        if is_written:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise


class _Rehearsal(Exception):
    pass


class Job:
    def __init__(self, quiet: bool, stack: ExitStack) -> None:
        self.quiet = quiet
        self.report: dict[str, Any] = {"warnings": []}
        self._stack = stack
        self._roles: dict[str, str] = {}

    def say(self, message: str) -> None:
        if not self.quiet:
            click.echo(f"angsfs: {message}", err=True)

    def warn(self, message: object, *_: object, **__: object) -> None:
        self.report["warnings"].append(str(message))
        click.echo(f"{chr(13) * sys.stderr.isatty()}angsfs: warning: {message}", err=True)

    def reads(self, paths: Iterable[str | None]) -> None:
        for path in filter(None, paths):
            self._claim(path, "an input")

    def writes(self, paths: Iterable[str | None]) -> None:
        for path in filter(None, paths):
            if path != "-" and not is_stream(path):
                self._claim(path, "an output")

    def _claim(self, path: str, role: str) -> None:
        earlier = self._roles.get(os.path.realpath(path))
        if earlier and "an output" in (earlier, role):
            both = f"both {earlier} and {role}" if earlier != role else "given for two outputs"
            raise click.UsageError(f"{path} is {both}; choose another name")
        self._roles[os.path.realpath(path)] = role

    def closing(self, resource: Resource) -> Resource:
        """It is closed when the job ends."""
        return self._stack.enter_context(closing(resource))

    def will_write(self, path: str) -> None:
        """For a file that others write: a bad path is found before the work and not after it."""
        self.writes([path])
        if not is_stream(path):
            with suppress(_Rehearsal), whole_file(path):
                raise _Rehearsal

    def output(self, path: str | None) -> Output:
        """Opened now, so that a bad path is found before the work and not after it."""
        self.writes([path])
        return Output(path, self._stack)


@contextmanager
def start_job(quiet: bool, report: str | None = None) -> Iterator[Job]:
    started = time.perf_counter()
    with warnings.catch_warnings(), ExitStack() as stack:
        job = Job(quiet, stack)
        warnings.simplefilter("always", AngsfsWarning)
        warnings.showwarning = job.warn
        output = job.output(report) if report else None
        yield job
        if output:
            context = click.get_current_context()
            content = {
                "report_version": REPORT_VERSION,
                "command": context.info_name,
                "versions": _versions(),
                "backend": BACKEND,
                "options": context.params,
                "seconds": round(time.perf_counter() - started, 3),
                **job.report,
            }
            output.write(json.dumps(content, indent=2).encode() + b"\n")


def _versions() -> dict[str, str]:
    from importlib.metadata import version

    libraries = {name: version(name) for name in ("numpy", "scipy", "pysam")}
    return {"angsfs": __version__, "python": platform.python_version(), **libraries}
