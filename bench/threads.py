"""The share of a run that more cores cannot shorten, and the speed-up that it predicts.

The run has one worker, so that no thread waits for a core while it holds the GIL.
The share is all the CPU time of the main thread, and the time in which another holds the GIL, which
py-spy samples. It needs Linux, and the right to trace a process.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

from measure import ANGSFS, print_table
from tiled import tiled

RATE = 200  # samples a second
CORES = (2, 16, 64)


def cpu_seconds(stat: Path) -> float:
    fields = stat.read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def sampled(command: list[object], profile: Path) -> tuple[float, float, Counter[str]]:
    """Returns the CPU seconds of all threads and of the main one, and the seconds in which the
    others held the GIL, by the line that they were in."""
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(list(map(str, command)), **quiet) as process:
        pid = process.pid
        spy = f"py-spy record -p {pid} -r {RATE} --gil --threads --nonblocking -f raw -o".split()
        with subprocess.Popen([*spy, profile], **quiet):
            os.waitid(os.P_PID, pid, os.WEXITED | os.WNOWAIT)
            total, main = (
                cpu_seconds(Path(f"/proc/{pid}/{own}stat")) for own in ("", f"task/{pid}/")
            )
            if process.wait():
                sys.exit(f"{' '.join(map(str, command))} failed")
    held: Counter[str] = Counter()
    for stack, n in re.findall(r"(.*) (\d+)\n", profile.read_text()):
        if "threading.py" in stack.partition(";")[2].partition(";")[0]:
            held[stack.rpartition(";")[2]] += int(n) / RATE
    return total, main, held


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabases", type=int, default=200)
    parser.add_argument("--folder", help="where the reads are kept for another run")
    options = parser.parse_args()
    if not shutil.which("py-spy"):
        sys.exit("py-spy must be on PATH")
    with tempfile.TemporaryDirectory() as scratch:
        folder = tiled(options.folder or scratch, options.megabases)
        inputs = ["--bam-list", folder / "all.txt", "--ancestral", folder / "outgroup.fa"]
        total, of_main, held = sampled(
            [*ANGSFS, "sfs", *inputs, "--threads", 1], Path(scratch, "profile")
        )
    share = (of_main + held.total()) / total
    titles = ["CPU seconds", "main thread", "others with the GIL", "share"]
    figures = [*(f"{own:.1f}" for own in (total, of_main, held.total())), f"{share:.1%}"]
    titles += [f"speed-up on {n}" for n in CORES]
    figures += [f"{1 / (share + (1 - share) / n):.1f}" for n in CORES]
    print_table([titles, figures])
    lines = ([line, f"{seconds:.2f}"] for line, seconds in held.most_common(30))
    print_table([["where the others held the GIL", "seconds"], *lines])


if __name__ == "__main__":
    main()
