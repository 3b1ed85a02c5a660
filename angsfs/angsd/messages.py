"""A job whose messages name ANGSD's flags."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager

from angsfs._exceptions import InputError, OptionError
from angsfs.cli import job as jobs
from angsfs.cli.job import worded

SPELLINGS = {
    **{"ancestral": "-anc", "reference": "-ref", "paths": "-b", "n_samples": "-nInd"},
    **{"regions": "-r", "threads": "-P", "min_mapq": "-minMapQ", "min_baseq": "-minQ"},
    **{"trim": "-trim", "min_samples": "-minInd", "epsilon": "-scoreTol"},
    **{"min_depth": "-setMinDepth", "min_sample_depth": "-setMinDepthInd"},
    **{"max_depth": "-setMaxDepth", "max_sample_depth": "-setMaxDepthInd"},
    "no_transitions": "-noTrans or -rmTrans",
}


@contextmanager
def start_job() -> Iterator[jobs.Job]:
    try:
        with jobs.start_job(quiet=False, spell=SPELLINGS.get) as job:
            yield job
    except (InputError, OptionError) as error:
        raise type(error)(worded(error.message, SPELLINGS.get)) from None
    except MemoryError:
        raise InputError("out of memory; lower -P") from None
    except OSError as error:
        if error.errno != errno.EMFILE:
            raise
        raise InputError("too many files are open; raise `ulimit -n`, or lower -P") from None
