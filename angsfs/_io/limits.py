"""Sizes well above real use. Beyond them an input is refused before memory is taken for it."""

from angsfs._exceptions import InputError

MOST_SAMPLES = 100_000
MOST_CHROMOSOMES = 2 * MOST_SAMPLES
MOST_LINE_BYTES = 1 << 26
MOST_TABLE_BYTES = 1 << 31


def require_few_samples(n_samples: int, name: str) -> None:
    if n_samples > MOST_SAMPLES:
        raise InputError(
            f"{name}: has {n_samples:,} samples, and the limit is {MOST_SAMPLES:,}; use a subset"
        )
