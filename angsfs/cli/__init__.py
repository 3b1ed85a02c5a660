"""The command line: one module a command. This one turns failures into exit statuses."""

import os
import signal
import sys
from types import FrameType
from typing import NoReturn

import click

from angsfs._errors import InputError, OptionError
from angsfs._version import __version__
from angsfs.cli import demo, saf, sfs, simulate, view


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="angsfs")
def commands() -> None:
    """Site frequency spectra from low-coverage sequencing data.

    Start with `angsfs demo`. Results go to -o or standard output, and all else to standard error.
    The exit status is 1 for bad data or I/O, 2 for bad usage, and 3 for a fit that was written
    but did not converge.
    """


for _module in (demo, sfs, saf, view, simulate):
    commands.add_command(_module.command)

_stopped_by = signal.SIGINT


def _interrupt(number: int, frame: FrameType | None) -> NoReturn:
    """A scheduler's signal cleans up as Ctrl-C does, and a second one must not cut that short."""
    global _stopped_by
    _stopped_by = signal.Signals(number)
    for other in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(other, signal.SIG_IGN)
    raise KeyboardInterrupt


def _fail(message: str, status: int) -> int:
    click.echo(f"angsfs: error: {message}", err=True)
    return status


def _describe(error: OSError) -> str:
    remedies = {
        "No space left on device": "free some space, or write elsewhere",
        "Disk quota exceeded": "free some space, or write elsewhere",
        "File too large": "raise the limit on file size, or write elsewhere",
        "No such file or directory": "check the path, and that its folder exists",
        "Too many open files": "raise `ulimit -n`, or lower --threads",
    }
    cause = error.strerror or str(error)
    name = f"{os.fsdecode(error.filename)}: " if error.filename else ""
    return f"{name}{cause}; {remedies.get(cause, 'check the path and its permissions')}"


def run(arguments: list[str] | None = None) -> int:
    """Runs a command, and returns its exit status."""
    try:
        return commands.main(arguments, "angsfs", standalone_mode=False) or 0
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except OptionError as error:
        return _fail(str(error), 2)
    except InputError as error:
        return _fail(str(error), 1)
    except OSError as error:
        return _fail(_describe(error), 1)
    except MemoryError:
        return _fail("out of memory; lower --memory or --threads", 1)
    except (click.Abort, KeyboardInterrupt):
        return _fail(f"stopped by {_stopped_by.name}", 128 + _stopped_by)


def main() -> NoReturn:
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) is not signal.SIG_IGN:  # as under nohup
            signal.signal(number, _interrupt)
    # Workers need the GIL between kernels, while scipy's import would hold it for 5 ms at a time.
    sys.setswitchinterval(2e-4)
    status = run()
    sys.stderr.flush()
    if status > 128:
        os._exit(status)  # without waiting for a worker that htslib has not given back
    sys.exit(status)
