"""How long the demo takes, and how soon Ctrl-C stops a run."""

import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from measure import ANGSFS, measure


def seconds_to_stop(arguments: list[str], after: float, folder: Path) -> float | None:
    """None if the command had finished by then."""
    process = subprocess.Popen(
        [*ANGSFS, *arguments],
        cwd=folder,
        env={**os.environ, "TMPDIR": str(folder)},
        stderr=subprocess.DEVNULL,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    time.sleep(after)
    started = time.perf_counter()
    process.send_signal(signal.SIGINT)
    if process.wait() == 0:
        return None
    if left := os.listdir(folder):
        sys.exit(f"an interrupted run left {left}")
    return time.perf_counter() - started


def main() -> None:
    print(f"angsfs demo: {measure(*ANGSFS, 'demo').seconds:.1f} s")
    with tempfile.TemporaryDirectory() as data:
        measure(*ANGSFS, *["simulate", "--individuals", "400", "--sites", "200000", "-o"], data)
        inputs = ["--bam-list", f"{data}/bams.txt", "--ancestral", f"{data}/ancestral.fa"]
        commands = ["sfs -o x --optimizer em", "saf -o x.saf.idx --algorithm rescaled"]
        delays = []
        for command in commands:
            for after in (0.15, 0.3, 0.6, 0.9, 1.2, 1.6, 2, 3, 4):
                with tempfile.TemporaryDirectory() as folder:
                    delays.append(seconds_to_stop([*command.split(), *inputs], after, Path(folder)))
    stopped = [delay for delay in delays if delay is not None]
    print(f"Ctrl-C at {len(stopped)} moments: stopped in at most {max(stopped):.2f} s")


if __name__ == "__main__":
    main()
