"""A blueprint for Stairway Plot 2."""

import re

from angsfs._exceptions import InputError
from angsfs.spectrum.counts import SpectrumCounts
from angsfs.spectrum.formats.writing import numbers, provenance

# A blueprint must have both. They only scale the axes of the result.
STAND_IN_MUTATION_RATE, STAND_IN_GENERATION_TIME = 1e-8, 1.0


def require_one_population(n_populations: int) -> None:
    if n_populations > 1:
        raise InputError(
            f"Stairway Plot takes one population, and this spectrum has {n_populations}; "
            "marginalise over the others first"
        )


def blueprint(
    spectrum: SpectrumCounts, name: str, mutation_rate: float | None, generation_time: float | None
) -> str:
    require_one_population(spectrum.counts.ndim)
    m = len(spectrum.counts) - 1
    if m < 3:
        raise InputError(f"Stairway Plot needs at least 3 chromosomes, and this spectrum has {m}")
    name = re.sub(r"[^\w.-]+", "_", name, flags=re.ASCII)  # it goes into a shell script
    stand_in = " # a stand-in: put that of your species here"
    breakpoints = sorted({max(round((m - 2) * quarter / 4), 1) for quarter in range(1, 5)})
    settings = {
        "popid": name,
        "nseq": m,
        "L": round(spectrum.counts.sum()),  # the invariant classes count only here
        "whether_folded": str(spectrum.folded).lower(),
        "SFS": " ".join(numbers(spectrum.counts[1 : m // 2 + 1 if spectrum.folded else m])),
        "pct_training": 0.67,
        "nrand": " ".join(map(str, breakpoints)),
        "project_dir": f"{name}_stairway",
        "stairway_plot_dir": "stairway_plot_es",
        "ninput": 200,
        "mu": mutation_rate or f"{STAND_IN_MUTATION_RATE}{stand_in}",
        "year_per_generation": generation_time or f"{STAND_IN_GENERATION_TIME}{stand_in}",
        "plot_title": name,
        "xrange": "0,0",
        "yrange": "0,0",
        "xspacing": 2,
        "yspacing": 2,
        "fontsize": 12,
    }
    lines = [f"# {provenance(spectrum)}"] if spectrum.estimator else []
    return "\n".join([*lines, *(f"{key}: {value}" for key, value in settings.items())])
