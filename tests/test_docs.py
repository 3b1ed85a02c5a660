"""The examples in the manual run as written, and its links and reference are current."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import angsfs

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"
SHELL, PYTHON = {"sh": ["bash", "-e"], "bash": ["bash", "-e"]}, {"python": [sys.executable]}
EXAMPLES = {
    **dict.fromkeys(("usage", "inputs", "filters", "calling", "statistics", "angsd"), SHELL),
    **dict.fromkeys(("python", "recalibration"), PYTHON),
    **dict.fromkeys(("tutorial", "batch"), SHELL | PYTHON),
}


@pytest.mark.parametrize("page", EXAMPLES)
def test_examples(tmp_path, page):
    scripts = []
    for language, text in re.findall(
        r"```(\w+)\n(.*?)```", (DOCS / f"{page}.md").read_text(), re.S
    ):
        if scripts and scripts[-1][0] == language:
            scripts[-1][1] += text
        elif language in EXAMPLES[page]:
            scripts.append([language, text])
    folder, script = tmp_path / "work", tmp_path / "script.py"
    folder.mkdir()
    path = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
    environment = os.environ | {"PATH": path, "SLURM_ARRAY_TASK_ID": "7"}
    for language, text in scripts:
        script.write_text(text)
        command = [*EXAMPLES[page][language], script]
        result = subprocess.run(
            command, capture_output=True, cwd=folder, env=environment, text=True
        )
        assert result.returncode == 0, result.stderr
    assert os.listdir(folder)


def test_the_reference_is_that_of_the_code():
    made = subprocess.check_output([sys.executable, DOCS / "make_api.py"], text=True)
    assert made == (DOCS / "api.md").read_text()
    assert {*re.findall(r"^### (\w+)", made, re.M), "__version__"} == {*angsfs.__all__}


@pytest.mark.parametrize("page", [ROOT / "README.md", *DOCS.glob("*.md")], ids=lambda p: p.name)
def test_links(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [title.lower().replace(" ", "-") for title in titles]
