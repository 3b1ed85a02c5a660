"""Figures 1 to 3 of Nielsen et al. 2012: spectra, SNP callers and genotype callers."""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from measure import print_table
from scipy.special import betainc

import angsfs

N, M = 10, 20
LEAST_FREQUENCY = 0.001  # 1/p needs a lower bound, and the paper gives none


def simulate(n_sites: int, variable: float, depth: float, error: float, seed: int = 1):
    """A share of sites varies in the population, with a frequency p of density 1/p."""
    j = np.arange(1, M + 1)
    shares = (1 - betainc(j, M - j + 1, LEAST_FREQUENCY)) / j / -np.log(LEAST_FREQUENCY) * variable
    spectrum = [1 - shares.sum(), *shares]
    return angsfs.simulate_likelihoods(
        N, n_sites, depth=depth, error_rate=error, spectrum=spectrum, seed=seed
    )


def spectra(figure: Figure, n_sites: int) -> None:
    rows = [
        [
            "variable sites, %",
            "true",
            "ML",
            "called",
            "Bayesian",
            "smooth",
            "error: ML",
            "called",
            "Bayesian",
            "smooth",
        ]
    ]
    for axes, depth in zip(figure.subplots(2, 2).flat, (1, 3, 5, 10), strict=True):
        data = simulate(n_sites, 0.02, depth, 0.005)
        saf = angsfs.compute_saf(data.likelihoods)
        ml, h = angsfs.estimate_sfs(saf, estimator="ml").counts, saf.to_dense()
        counts = {
            "true": data.truth.counts,
            "ML": ml,
            "called": np.bincount(data.likelihoods.argmax(axis=2).sum(axis=1), minlength=M + 1),
            "Bayesian": ml * (h.T @ (1 / (h @ ml))),
            "smooth": angsfs.estimate_sfs(saf).counts,
        }
        inner = np.array([*counts.values()])[:, 1:-1]
        for at, (name, row) in enumerate(zip(counts, inner, strict=True)):
            axes.bar(np.arange(1, M) + 0.17 * (at - 2), row / row.sum(), 0.17, label=name)
        axes.set(
            title=f"{depth}x",
            xlabel="Derived copies",
            ylabel="Share of variable sites",
            xticks=range(1, M, 3),
        )
        errors = abs(inner[1:] - inner[0]).sum(axis=1) / inner[0].sum()
        rows.append(
            [f"{depth}x", *(f"{x:.2f}" for x in (*100 * inner.sum(axis=1) / n_sites, *errors))]
        )
    axes.legend(frameon=False)
    print_table(rows)


def curve(scores: np.ndarray, *outcomes: np.ndarray) -> list[np.ndarray]:
    """Running totals from the highest score down, at each distinct score."""
    order = np.argsort(-scores, kind="stable")
    ends = np.flatnonzero(np.diff(scores[order], append=-np.inf))
    return [np.append(0, np.cumsum(outcome[order])[ends]) for outcome in outcomes]


def snp_callers(figure: Figure, n_sites: int) -> None:
    rates = (1e-4, 1e-3, 1e-2)
    rows = [["true positive rate at a false one of", *(f"{rate:g}" for rate in rates)]]
    for axes, (depth, error) in zip(figure.subplots(1, 2), ((2, 0.01), (5, 0.05)), strict=True):
        data = simulate(n_sites, 0.1, depth, error)
        saf, likelihoods = angsfs.compute_saf(data.likelihoods), data.likelihoods
        scores = {
            "SFS": angsfs.site_posteriors(saf, angsfs.estimate_sfs(saf)).p_variable,
            "LR": -angsfs.allele_frequencies(likelihoods)[1],
            "GC": (1 - likelihoods[..., 0] / likelihoods.sum(axis=2)).max(axis=1),
        }
        is_snp = data.genotypes.sum(axis=1) % M > 0
        for name, score in scores.items():
            false, true = curve(score, ~is_snp / np.sum(~is_snp), is_snp / is_snp.sum())
            axes.semilogx(false[false > 0], true[false > 0], label=name)
            rows.append(
                [
                    f"{depth}x, {error:.0%} error: {name}",
                    *(f"{t:.3f}" for t in np.interp(rates, false, true)),
                ]
            )
        axes.set(
            title=f"{depth}x, {error:.0%} error",
            xlabel="False positive rate",
            ylabel="True positive rate",
            xlim=(1e-5, 1),
        )
    axes.legend(frameon=False)
    print_table(rows)


def genotype_callers(figure: Figure, n_sites: int) -> None:
    rates = (0.5, 0.8, 1)
    rows = [["error rate at a call rate of", *(f"{rate:.0%}" for rate in rates)]]
    for axes, depth in zip(figure.subplots(1, 2), (2, 5), strict=True):
        data = simulate(50_000, 1, depth, 0.005)
        likelihoods = data.likelihoods
        priors = {
            "SFS": angsfs.estimate_sfs(angsfs.compute_saf(likelihoods)),
            "MAF": "frequency",
            "GC-max": "flat",
        }
        posteriors = {
            name: angsfs.genotype_posteriors(likelihoods, p) for name, p in priors.items()
        }
        for name, posterior in (posteriors | {"GC-ratio": posteriors["GC-max"]}).items():
            _, second, best = np.sort(posterior.reshape(-1, 3)).T
            is_wrong = (posterior.argmax(axis=2) != data.genotypes).ravel()
            score = 1 - second / best if name == "GC-ratio" else best
            called, wrong = (x[1:] for x in curve(score.round(6), np.ones(len(best)), is_wrong))
            axes.plot(called / len(best), wrong / called, label=name)
            errors = np.interp(rates, called / len(best), wrong / called)
            rows.append([f"{depth}x: {name}", *(f"{error:.4f}" for error in errors)])
        axes.set(title=f"{depth}x", xlabel="Call rate", ylabel="Error rate")
    axes.legend(frameon=False)
    print_table(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, default=2_000_000)
    parser.add_argument("--folder", type=Path, default=Path(), help="for the figures")
    options = parser.parse_args()
    for number, draw in enumerate((spectra, snp_callers, genotype_callers), 1):
        figure = Figure(figsize=(10, 6.5 if number == 1 else 3.8), layout="constrained")
        draw(figure, options.sites if number == 1 else options.sites // 4)
        figure.savefig(options.folder / f"nielsen{number}.png", dpi=80)


if __name__ == "__main__":
    main()
