"""report.html: one file with its plots, which needs nothing else."""

import base64
import importlib.util
import warnings
from collections.abc import Mapping
from importlib import resources
from typing import Any

from angsfs.error_model.error_table import ErrorTable
from angsfs.quality.report.figures import pictures_of


def can_render() -> bool:
    return all(map(importlib.util.find_spec, ("matplotlib", "jinja2")))


def render(report: Mapping[str, Any], errors: ErrorTable | None) -> bytes:
    import jinja2

    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["number"] = _number
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
    template = resources.files(__package__).joinpath("page.html").read_text("utf-8")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables have every name
        pictures = list(pictures_of(report, errors))
    return environment.from_string(template).render(report, pictures=pictures).encode()


def _number(value: float | None, layout: str = ".3g") -> str:
    return format(value, layout) if isinstance(value, int | float) else "NA"
