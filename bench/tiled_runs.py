"""CPU time on the tiled silverside reads, over that of decoding them.

Usage: python bench/tiled_runs.py [MEGABASES [FOLDER]]
"""

import json
import sys
import tempfile
from pathlib import Path

from measure import ANGSFS, measure, print_table
from tiled import tiled


def main(megabases="20", folder=None):
    with tempfile.TemporaryDirectory() as scratch:
        folder, report = tiled(folder or scratch, int(megabases)), Path(scratch, "report.json")
        everyone = ["--bam-list", folder / "all.txt"]
        pair = [*everyone, "--populations", folder / "populations.tsv"]
        pair += ["--population", "JIGA", "--population", "PANY"]
        common = ["--ancestral", folder / "outgroup.fa", "--memory", "512M", "--threads", 2]
        jobs = {
            "saf": ["saf", *everyone, "-o", Path(scratch, "all.safz")],
            "qc": ["qc", *everyone, "--reference", folder / "ref.fa", "-o", Path(scratch, "qc")],
            "saf --qc": ["saf", *everyone, "--qc", f"{scratch}/qc", "-o", f"{scratch}/qc.safz"],
            "sfs": ["sfs", *everyone],
            "sfs --estimator ml": ["sfs", *everyone, "--estimator", "ml"],
            "sfs of a pair": ["sfs", *pair],
        }
        count = 'for bam; do samtools view -c "$bam"; done'
        floor = measure("sh", "-c", count, "sh", *folder.glob("*.bam")).cpu_seconds
        rows = [["job", "CPU seconds", f"over the floor, {floor:.1f}", "peak MB", "passes"]]
        for title, job in jobs.items():
            is_fit = job[0] == "sfs"
            cost = measure(*ANGSFS, *job, *common, *(["--report", report] if is_fit else []))
            passes = json.loads(report.read_text())["spectra"][0]["passes"] if is_fit else ""
            seconds = cost.cpu_seconds
            figures = f"{seconds:.1f}", f"{seconds / floor:.1f}", f"{cost.megabytes:.0f}"
            rows.append([title, *figures, str(passes)])
    print_table(rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
