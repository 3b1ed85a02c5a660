"""What angsfs raises and warns of."""

import warnings


class InputError(ValueError):
    """Data that cannot be used. The message names the file, the place and the remedy."""


class NoSites(InputError):
    """The data is sound, but none of it is left."""


class OptionError(ValueError):
    """An argument that is wrong whatever the data."""


class AngsfsWarning(UserWarning):
    """The result stands, but something about it deserves a look."""


def warn(message: str) -> None:
    warnings.warn(message, AngsfsWarning, stacklevel=2)


def require_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise OptionError(f"{name} must be one of {', '.join(choices)}, not {value!r}")


def name_some(names: list[str], most: int = 3) -> str:
    """A list of names short enough for one message."""
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest
