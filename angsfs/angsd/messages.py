"""The engine's messages, with ANGSD's flags in place of the native options."""

import errno
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from angsfs._errors import InputError, OptionError
from angsfs.cli import job as jobs
from angsfs.cli.spelling import flag_of

_NAMES = {
    "--ancestral": "-anc",
    "--reference": "-ref",
    "--bam-list": "-b",
    "--individuals": "-nInd",
    "--region": "-r",
    "--threads": "-P",
    "--min-mapq": "-minMapQ",
    "--min-baseq": "-minQ",
    "--trim": "-trim",
    "--min-samples": "-minInd",
    "--min-depth": "-setMinDepth",
    "--max-depth": "-setMaxDepth",
    "--min-sample-depth": "-setMinDepthInd",
    "--max-sample-depth": "-setMaxDepthInd",
    "--no-transitions": "-noTrans or -rmTrans",
    "--epsilon": "-scoreTol",
}
_OPTION = re.compile(r"(?<!\S)--[a-z]+(?:-[a-z]+)*(?![\w./-])")
# The checks that the Python API shares name its arguments.
_ARGUMENT = re.compile(r"(?:^|(?<= is above ))(?:m(?:in|ax)_(?:sample_)?depth|epsilon)(?=[ ,])")


def translate(message: str) -> str:
    message = _ARGUMENT.sub(lambda found: "--" + found[0].replace("_", "-"), message)
    fault, *remedies = message.replace(" --memory is ", " the limit is ").split("; ")
    return "; ".join([_renamed(fault), *map(_remedy, remedies)])


def _renamed(text: str) -> str:
    return _OPTION.sub(lambda found: _NAMES.get(found[0], found[0]), text)


def _remedy(text: str) -> str:
    """Without the ways out that ANGSD has no flag for, unless there is no other."""
    ways = [way for way in map(_renamed, text.split(", or ")) if not _OPTION.search(way)]
    return ", or ".join(ways) or f"with the native commands, {text}"


class Job(jobs.Job):
    def warn(self, message: object, *_: object, **__: object) -> None:
        super().warn(translate(str(message)))


@contextmanager
def start_job() -> Iterator[Job]:
    """Flags are parsed before it, so that one which is refused keeps its name."""
    try:
        with jobs.start_job(quiet=False) as outer:
            job = Job(False, outer._stack)
            warnings.showwarning = job.warn
            yield job
    except (InputError, OptionError) as error:
        raise type(error)(translate(error.message.worded(flag_of))) from None
    except MemoryError:
        raise InputError("out of memory; lower -P") from None
    except OSError as error:
        if error.errno != errno.EMFILE:
            raise
        raise InputError("too many files are open; raise `ulimit -n`, or lower -P") from None
