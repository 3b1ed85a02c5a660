"""ci/check_layout.py fails on each thing that it is there to prevent."""

import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = Path(__file__).resolve().parents[2] / "ci" / "check_layout.py"
SOUND = {
    "csrc/base/base.h": "",
    "csrc/saf/a.h": '#include "base/base.h"',
    "csrc/saf/a.c": '#include "saf/a.h"',
    "csrc/saf/b.h": '#include "saf/a.h"',
    **{f"angsfs/cli/module{number}.py": "" for number in range(20)},
    "angsfs/cli/built.so": "",
}


def check(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    return subprocess.run([sys.executable, SCRIPT, root], capture_output=True, text=True)


def test_a_sound_tree(tmp_path):
    result = check(tmp_path, SOUND)
    assert (result.returncode, result.stderr) == (0, "")


@pytest.mark.parametrize(
    ("changes", "problem"),
    [
        ({"csrc/base/c.c": '#include "saf/a.h"'}, "base/c.c: includes saf/a.h, from a higher"),
        ({"csrc/base/c.c": '#include "../saf/a.h"'}, "not a path from csrc/"),
        ({"csrc/saf/a.h": '#include "saf/b.h"'}, "a circle of includes"),
        ({"csrc/saf/a.c": '#include "saf/b.h"'}, "a circle of includes"),
        ({"csrc/new/c.c": ""}, "not among the LAYERS"),
        ({"angsfs/cli/more.py": ""}, "angsfs/cli: has 21 files"),
        ({f"csrc/qc/{number}.c": "" for number in range(21)}, "csrc/qc: has 21 files"),
    ],
)
def test_faults(tmp_path, changes, problem):
    result = check(tmp_path, SOUND | changes)
    assert result.returncode == 1
    assert problem in result.stderr


def test_a_tree_without_sources(tmp_path):
    assert "has no C files" in check(tmp_path, {}).stderr
