"""Kills `angsfs saf` at twenty random moments, and checks what is left and what resuming gives."""

import filecmp
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from measure import ANGSFS, measure, simulate


def main() -> None:
    moments, n_journals, n_finished = random.Random(1), 0, 0
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        saf = [
            *ANGSFS,
            "saf",
            *simulate(folder / "reads", 50, 1_000_000, 3),
            "-q",
            "--resume",
            "-o",
        ]
        whole, output = folder / "whole.safz", folder / "pop.safz"
        seconds = measure(*saf, whole).seconds
        for _ in range(20):
            with subprocess.Popen([*map(str, saf), output]) as process:
                time.sleep(moments.uniform(0.1, 1.05) * seconds)
                process.kill()
            n_journals += (folder / ".pop.safz.journal").exists()
            n_finished += output.exists()
            if not output.exists():
                measure(*saf, output)
            if not filecmp.cmp(output, whole, shallow=False):
                sys.exit("a killed or resumed run left other bytes than a whole one")
            output.unlink()
    print(f"Of 20 killed runs, {n_finished} had finished, and {n_journals} left a journal.")
    print("Each file that had its name, at once or after resuming, had the bytes of a whole run.")


if __name__ == "__main__":
    main()
