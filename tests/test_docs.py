"""The examples in the manual run as written."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

DOCS = Path(__file__).resolve().parents[1] / "docs"


@pytest.mark.parametrize(
    ("page", "language", "command"),
    [
        ("usage.md", "sh", ["bash", "-ec"]),
        ("calling.md", "sh", ["bash", "-ec"]),
        ("statistics.md", "sh", ["bash", "-ec"]),
        ("python.md", "python", [sys.executable, "-c"]),
        ("recalibration.md", "python", [sys.executable, "-c"]),
    ],
)
def test_examples(tmp_path, page, language, command):
    blocks = re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)
    path = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
    settings = {"cwd": tmp_path, "env": {**os.environ, "PATH": path}, "text": True}
    result = subprocess.run([*command, "\n".join(blocks)], capture_output=True, **settings)
    assert result.returncode == 0, result.stderr
    assert os.listdir(tmp_path)
