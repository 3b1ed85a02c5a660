"""The observed spectra of fastsimcoal2, which finds them by the ends of their names."""

import itertools
import re

import numpy as np
from numpy.typing import NDArray

from angsfs._exceptions import OptionError
from angsfs.spectrum.counts import SpectrumCounts
from angsfs.spectrum.formats.writing import numbers, provenance

_ENDING = re.compile(r"_(?:[DM]AFpop\d+|joint[DM]AFpop\d+_\d+|[DM]SFS)\.obs$")


def files(spectrum: SpectrumCounts) -> dict[str, str]:
    """The text for each ending. The first holds the whole spectrum."""
    title = f"1 observations {provenance(spectrum)}".rstrip()  # it reads only the number
    return {ending: f"{title}\n{text}" for ending, text in _tables(spectrum).items()}


def _tables(spectrum: SpectrumCounts) -> dict[str, str]:
    counts = spectrum.counts.copy()
    # Its models have no fixed derived sites: all that are invariant belong in the first cell.
    counts.flat[0] += counts.flat[-1]
    counts.flat[-1] = 0
    allele = "M" if spectrum.folded else "D"
    if counts.ndim == 1:
        return {f"_{allele}AFpop0.obs": _table([_labels(0, len(counts)), numbers(counts)])}
    # A pair's minor allele is that of all populations, so these are not folded again.
    pairs = {
        f"_joint{allele}AFpop{second}_{first}.obs": _pair(counts, first, second)
        for first, second in itertools.combinations(range(counts.ndim), 2)
    }
    sizes = [str(counts.ndim), *(str(size - 1) for size in counts.shape)]
    whole = {f"_{allele}SFS.obs": _table([sizes, numbers(counts)])}
    return pairs | whole if counts.ndim == 2 else whole | pairs


def one_file(spectrum: SpectrumCounts, path: str) -> str:
    """The text that a name's ending stands for, or else the whole spectrum."""
    texts = files(spectrum)
    if not (ending := _ENDING.search(path)):
        return next(iter(texts.values()))
    if ending[0] not in texts:
        raise OptionError(
            f"{path}: fastsimcoal2 would misread this spectrum under that name; end it in "
            f"{' or '.join(texts)}, or give only the prefix"
        )
    return texts[ending[0]]


def _labels(population: int, n_bins: int) -> list[str]:
    return [f"d{population}_{count}" for count in range(n_bins)]


def _pair(counts: NDArray[np.float64], first: int, second: int) -> str:
    """The second population is in the rows."""
    matrix = counts.sum(axis=tuple(set(range(counts.ndim)) - {first, second})).T
    rows = zip(_labels(second, len(matrix)), matrix, strict=True)
    return _table([["", *_labels(first, matrix.shape[1])], *([a, *numbers(b)] for a, b in rows)])


def _table(rows: list[list[str]]) -> str:
    return "\n".join(map("\t".join, rows))
