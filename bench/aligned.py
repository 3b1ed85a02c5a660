"""How near the default comes to the whole genome's truth, on reads from real aligners.

Usage: python bench/aligned.py [SEED...]
"""

import os
import pickle
import sys
import tempfile
import warnings
from pathlib import Path

import measure
from aligned_cohort import make_cohort
from qc import percents, summary

import angsfs

SCRATCH = tempfile.TemporaryDirectory()
COHORTS = Path(os.environ.get("COHORTS", SCRATCH.name))  # a folder that keeps them between runs


def cohort_of(aligner, theta, seed):
    folder = COHORTS / f"{aligner}_{theta}_{seed}"
    if not (kept := folder / "cohort.pickle").exists():
        folder.mkdir(parents=True, exist_ok=True)
        kept.write_bytes(pickle.dumps(make_cohort(folder, aligner, theta, seed)))
    return pickle.loads(kept.read_bytes())


def row(aligner, theta, seed):
    cohort = cohort_of(aligner, theta, seed)
    plain, clean = (
        angsfs.compute_saf(
            angsfs.Alignments(cohort.bams, cohort.ancestral, reference=cohort.reference, qc=qc)
        )
        for qc in ("off", None)
    )
    before, after = (
        percents(summary(angsfs.estimate_sfs(own).counts) / summary(cohort.truth()))
        for own in (plain, clean)
    )
    masked = max(1 - len(clean) / len(plain), 0)
    return [aligner, str(theta), str(seed), *before, *after, f"{masked:.1%}"]


if __name__ == "__main__":
    warnings.simplefilter("ignore", angsfs.AngsfsWarning)
    rows = [
        row(aligner, theta, int(seed))
        for aligner in ("bwa", "bowtie2")
        for theta in (0.005, 0.02, 0.04)
        for seed in sys.argv[1:] or (1, 2)
    ]
    columns = ["aligner", "theta", "seed", "pi", "theta_W", "singletons"]
    measure.print_table([[*columns, "default pi", "theta_W", "singletons", "masked"], *rows])
