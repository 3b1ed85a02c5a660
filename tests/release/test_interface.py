"""What the release offered to programs is still there. interface.py says how it was listed."""

import json
from pathlib import Path

import interface
import pytest

RELEASED = json.loads(Path(__file__).with_name("interface.json").read_text())
# These may default to None, which gives the released value unless qc measures one: CHANGELOG.md.
MEASURED = {
    "min_mapq=20 by name": "min_mapq=None by name",
    "inbreeding=0.0 by name": "inbreeding=None by name",
}


@pytest.mark.parametrize("part", RELEASED)
def test_nothing_that_was_released_is_lost(part):
    current = {
        subject: [*facts, *(released for released, now in MEASURED.items() if now in facts)]
        for subject, facts in interface.PARTS[part]().items()
    }
    assert interface.losses(RELEASED[part], current) == []


@pytest.mark.parametrize(
    ("changed", "breaks_callers"),
    [
        (lambda a, b=1, *, c=2: None, False),
        (lambda a, b=1, new=0, *, newer=0, c=2: None, False),
        (lambda a=None, b=1, *, c=2: None, False),
        (lambda a, b, *, c=2: None, True),
        (lambda a, new=0, b=1, *, c=2: None, True),
        (lambda a, b=5, *, c=2: None, True),
        (lambda a, *, b=1, c=2: None, True),
        (lambda a, b=1, *, renamed=2: None, True),
        (lambda a, b=1, *, c=2, required: None, True),
    ],
)
def test_a_signature_loses_something_only_if_it_breaks_callers(changed, breaks_callers):
    released = {"f": interface.arguments(lambda a, b=1, *, c=2: None)}
    lost = interface.losses(released, {"f": interface.arguments(changed)})
    assert bool(lost) == breaks_callers
