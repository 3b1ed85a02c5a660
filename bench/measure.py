"""Runs whole processes and measures them."""

import contextlib
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from pathlib import Path

ANGSFS = [sys.executable, "-P", "-m", "angsfs"]
SHARED = Path(__file__).resolve().parents[2] / "shared" / "data"
HAS_ENDED = os.WEXITED | os.WNOHANG | os.WNOWAIT  # asks, and leaves the process to be reaped


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float  # peak resident memory
    cpu_seconds: float
    temporary_megabytes: float = 0  # the peak, if it was watched
    read_megabytes: float = 0  # if it was watched

    def __add__(self, other: "Cost") -> "Cost":
        """Of one process after the other."""
        peak = max(self.megabytes, other.megabytes)
        return Cost(self.seconds + other.seconds, peak, self.cpu_seconds + other.cpu_seconds)


def temporary_bytes(pid: int) -> int:
    """In the open files that have no name. Only Linux tells."""
    total = 0
    with contextlib.suppress(OSError):  # a file was closed meanwhile
        for path in Path(f"/proc/{pid}/fd").iterdir():
            total += (found := path.stat()).st_size * (found.st_nlink == 0)
    return total


def bytes_read(pid: int) -> int:
    """From any file, cached or not. Only Linux tells."""
    return int(Path(f"/proc/{pid}/io").read_text().split()[1])


def measure(*command: object, output: Path | None = None, watch: bool = False) -> Cost:
    with open(output or os.devnull, "wb") as stdout, tempfile.TemporaryFile() as log:
        started = time.perf_counter()
        process = subprocess.Popen(list(map(str, command)), stdout=stdout, stderr=log)
        temporary = 0
        while watch and not os.waitid(os.P_PID, process.pid, HAS_ENDED):
            temporary = max(temporary, temporary_bytes(process.pid))
            time.sleep(0.1)
        n_read = bytes_read(process.pid) if watch else 0
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            log.seek(0)
            sys.exit(f"{' '.join(map(str, command))} failed:\n{log.read().decode()[-2000:]}")
    peak = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return Cost(seconds, peak, usage.ru_utime + usage.ru_stime, temporary / 1e6, n_read / 1e6)


def median_of(repeats: int, *command: object) -> Cost:
    costs = sorted((measure(*command) for _ in range(repeats)), key=lambda cost: cost.seconds)
    return costs[repeats // 2]


def medians_in_turn(repeats: int, *commands: Sequence[object]) -> list[Cost]:
    """Taking turns spreads the machine's changes of speed over all of them."""
    rounds = [[measure(*command) for command in commands] for _ in range(repeats)]
    return [
        Cost(*map(statistics.median, zip(*map(astuple, costs), strict=True)))
        for costs in zip(*rounds, strict=True)
    ]


def simulate(folder: Path, n_samples: int, n_sites: int, depth: float) -> list[object]:
    """Returns the options that read the cohort."""
    size = ["--individuals", n_samples, "--sites", n_sites, "--depth", depth]
    measure(*ANGSFS, "simulate", *size, "-o", folder)
    return ["--bam-list", folder / "bams.txt", "--ancestral", folder / "ancestral.fa"]


def print_table(rows: list[list[str]]) -> None:
    """As Markdown, with the first row as the header."""
    print()
    for row in [rows[0], ["---"] * len(rows[0]), *rows[1:]]:
        print("| " + " | ".join(row) + " |", flush=True)
    print()
