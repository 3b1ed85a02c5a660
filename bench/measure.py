"""Runs whole processes and measures them."""

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

ANGSFS = [sys.executable, "-P", "-m", "angsfs"]
SHARED = Path(__file__).resolve().parents[2] / "shared" / "data"


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float  # peak resident memory

    def __add__(self, other: "Cost") -> "Cost":
        """Of one process after the other."""
        return Cost(self.seconds + other.seconds, max(self.megabytes, other.megabytes))


def measure(*command: object, output: Path | None = None) -> Cost:
    with open(output or os.devnull, "wb") as stdout, tempfile.TemporaryFile() as log:
        started = time.perf_counter()
        process = subprocess.Popen(list(map(str, command)), stdout=stdout, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            log.seek(0)
            sys.exit(f"{' '.join(map(str, command))} failed:\n{log.read().decode()[-2000:]}")
    return Cost(seconds, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10))


def median_of(repeats: int, *command: object) -> Cost:
    costs = sorted((measure(*command) for _ in range(repeats)), key=lambda cost: cost.seconds)
    return costs[repeats // 2]


def print_table(rows: list[list[str]]) -> None:
    """As Markdown, with the first row as the header."""
    print()
    for row in [rows[0], ["---"] * len(rows[0]), *rows[1:]]:
        print("| " + " | ".join(row) + " |", flush=True)
    print()
