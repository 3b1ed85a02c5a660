"""The cores and the memory that a scheduler or a container allows this job."""

import functools
import os
from contextlib import suppress
from pathlib import Path

# Of the two versions of cgroups, as a container sees its own.
_MEMORY_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def _set_to(name: str) -> list[int]:
    """The variable's value, if that is a count."""
    text = os.environ.get(name, "")
    return [int(text)] if text.isdecimal() and int(text) else []


@functools.cache
def available_cores() -> int:
    """loky knows affinities and containers. Slurm need not enforce what it grants."""
    import loky

    granted = _set_to("SLURM_CPUS_PER_TASK") or _set_to("SLURM_CPUS_ON_NODE")
    return int(min([loky.cpu_count(), *granted, *_set_to("PYTHON_CPU_COUNT")]))


def memory_limits() -> list[int]:
    """In bytes; none if the whole machine's may be used."""
    limits = [megabytes << 20 for megabytes in _set_to("SLURM_MEM_PER_NODE")]
    n_cores = max(_set_to("SLURM_CPUS_ON_NODE") + _set_to("SLURM_CPUS_PER_TASK"), default=1)
    limits += [n_cores * megabytes << 20 for megabytes in _set_to("SLURM_MEM_PER_CPU")]
    for path in _MEMORY_LIMITS:
        with suppress(OSError, ValueError):  # no such file, or "max"
            limits.append(int(Path(path).read_text()))
    return limits
