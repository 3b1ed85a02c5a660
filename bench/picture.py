"""Draws the README's figure: one simulated cohort's spectrum, estimated in three ways."""

import tempfile
from pathlib import Path

from matplotlib.figure import Figure

import angsfs
from angsfs.simulate.calling import called_spectrum


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        data = angsfs.simulate_reads(scratch, 20, 1_000_000, depth=2)
        plain = angsfs.Alignments(data.bams, data.ancestral, qc="off")
        saf = angsfs.compute_saf(angsfs.Alignments(data.bams, data.ancestral))
        lines = {
            "Each likeliest genotype": (called_spectrum(plain, None), "#D55E00"),
            "Maximum likelihood": (angsfs.estimate_sfs(saf, estimator="ml"), "#888"),
            "angsfs": (angsfs.estimate_sfs(saf), "#0072B2"),
        }
    figure = Figure(figsize=(7.5, 3), layout="constrained")
    axes, copies = figure.subplots(), range(1, 40)
    axes.bar(copies, data.truth.counts[1:-1], color="#DDD", label="Truth")
    for name, (spectrum, colour) in lines.items():
        axes.plot(copies, spectrum.counts[1:-1], ".-", color=colour, label=name)
    axes.set(xlabel="Derived copies in 20 simulated individuals at 2x", ylabel="Sites in 1 Mb")
    axes.set(yscale="log", ylim=(30, None))
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, ncols=2)
    figure.savefig(Path(__file__).parents[1] / "docs/figures/spectrum.png", dpi=100)


if __name__ == "__main__":
    main()
