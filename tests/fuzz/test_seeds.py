"""The seeds that ci/fuzz starts from."""

import runpy
from pathlib import Path

import numpy as np
import pytest

FUZZ = runpy.run_path(str(Path(__file__).with_name("targets.py")))


@pytest.mark.filterwarnings("ignore::angsfs.AngsfsWarning")
@pytest.mark.parametrize("parser", FUZZ["TARGETS"])
def test_most_seeds_are_read(parser, tmp_path, monkeypatch):
    """Or the fuzzer would try little but the first check."""
    monkeypatch.chdir(tmp_path)
    FUZZ["prepare"]()
    FUZZ["sound_saf"].cache_clear()
    target = FUZZ["TARGETS"][parser]
    assert np.mean([target.accepts(seed) for seed in target.seeds()]) > 0.6
