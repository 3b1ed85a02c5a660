"""Checks that the angsfs of this interpreter does all that a release did, with the same results.

Both versions run the cases of release_cases.py, and must agree in their exit statuses, standard
output and files. The case "interface" checks the released signatures, flags and .pxd declarations.
The exit status is 1 if anything differs. It needs samtools, bcftools, git and a C compiler.
"""

import argparse
import difflib
import io
import json
import os
import runpy
import shlex
import shutil
import subprocess
import sys
import tarfile
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from fnmatch import fnmatch
from importlib.metadata import version
from pathlib import Path

from measure import SHARED
from release_cases import CASES, Case
from release_compare import Comparison
from release_inputs import VARIABLES, make_inputs

LAST_RELEASE = "65b52106b9edf27d87afd09b2a4ec59f56c44340"
BENCH = Path(__file__).resolve().parent
INTERFACE = BENCH.parent / "tests" / "release" / "interface.py"

# Their versions can change the bytes of a result, so the release is given those of this Python.
LIBRARIES = ("deflate", "matplotlib", "numpy", "pysam", "scipy", "zstandard")

Result = subprocess.CompletedProcess[bytes]


@dataclass(frozen=True)
class Installation:
    """One version of angsfs, and the folder in which it runs its cases."""

    python: Path
    python_path: str
    folder: Path

    def run(self, script: str, folder: Path) -> Result:
        """Runs shell lines, in which `angsfs` and `python` are this installation's."""
        functions = f"""
            python() {{ command {shlex.quote(str(self.python))} -P "$@"; }}
            angsfs() {{ python -m angsfs "$@"; }}
        """
        variables = VARIABLES | {"BENCH": str(BENCH), "PYTHONPATH": self.python_path}
        return subprocess.run(
            ["bash", "-e", "-o", "pipefail", "-c", functions + script],
            cwd=folder,
            env=os.environ | variables,
            stdin=subprocess.DEVNULL,
            capture_output=True,
        )

    def output_of(self, script: str, folder: Path | None = None) -> str:
        """For steps that must succeed."""
        result = self.run(script, folder or self.folder)
        if result.returncode:
            sys.exit(f"{script}\nfailed under {self.python}:\n{result.stderr.decode()[-2000:]}")
        return result.stdout.decode().strip()

    def attribute(self, name: str) -> str:
        return self.output_of(f"python -c 'import angsfs; print(angsfs.{name})'")

    def run_case(self, name: str, case: Case) -> list[Result]:
        (self.folder / name).mkdir()
        return [self.run(line, self.folder / name) for line in case.lines]


def export_source(commit: str, folder: Path) -> None:
    archive = subprocess.check_output(["git", "archive", commit], cwd=BENCH.parent)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")


def build_release(source: Path, venv: Path) -> Path:
    """Returns the interpreter of a new virtual environment that has the release."""
    subprocess.run([sys.executable, "-m", "venv", venv], check=True)
    python = venv / "bin" / "python"
    pinned = [f"{name}=={version(name)}" for name in LIBRARIES]
    install = [python, "-I", "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    subprocess.run([*install, source, *pinned, "Cython>=3.0", "setuptools>=77"], check=True)
    return python


def build_downstream(release: Installation, source: Path, inputs: Path) -> None:
    shutil.copytree(source / "examples" / "downstream", inputs / "downstream")
    release.output_of("python setup.py build_ext --inplace", inputs / "downstream")


def check_interface(release: Installation, current: Installation) -> list[str]:
    losses = runpy.run_path(str(INTERFACE))["losses"]
    script = f"python {shlex.quote(str(INTERFACE))}"
    released, present = (json.loads(side.output_of(script)) for side in (release, current))
    return [loss for part in released for loss in losses(released[part], present[part])]


def check_case(
    name: str, release: Installation, current: Installation, comparison: Comparison
) -> tuple[list[str], list[str]]:
    """Returns the differences of results, and those of standard error."""
    case = CASES[name]
    with ThreadPoolExecutor() as pool:
        results = list(pool.map(lambda side: side.run_case(name, case), (release, current)))
    differences, messages = [], []
    for line, old, new in zip(case.lines, *results, strict=True):
        if old.returncode != case.status:
            differences.append(f"{line}: faulty case, for the release gave {ending_of(old)}")
        elif new.returncode != old.returncode:
            differences.append(f"{line}: status {old.returncode} became {ending_of(new)}")
        elif has_crashed(new) and not has_crashed(old):
            differences.append(f"{line}: a traceback, with {ending_of(new)}")
        else:
            changes = comparison.of_contents(old.stdout, new.stdout)
            differences += [f"{line}: standard output, {change}" for change in changes]
        if old.stderr != new.stderr:
            compared = difflib.ndiff(error_lines(old), error_lines(new))
            messages += [f"$ {line}", *(text for text in compared if text[0] in "+-")]
    differences += comparison.of_folders(release.folder / name, current.folder / name)
    return differences, messages


def error_lines(result: Result) -> list[str]:
    return result.stderr.decode(errors="replace").splitlines()


def ending_of(result: Result) -> str:
    return f"status {result.returncode} ({''.join(error_lines(result)[-1:])})"


def has_crashed(result: Result) -> bool:
    """An uncaught exception exits with 1, so the status does not tell it from a refused input."""
    return b"Traceback (most recent call last)" in result.stderr


def set_up(arguments: argparse.Namespace, work: Path) -> tuple[Installation, Installation]:
    """Returns the release and the current version, with the inputs made beside their folders."""
    source, inputs = work / "source", work / "inputs"
    export_source(arguments.commit, source)
    python = arguments.python or build_release(source, work / "venv")
    entries = filter(None, os.environ.get("PYTHONPATH", "").split(os.pathsep))
    python_path = os.pathsep.join(map(os.path.abspath, entries))
    release = Installation(python.absolute(), "", work / "release")
    current = Installation(Path(sys.executable), python_path, work / "current")
    for folder in (release.folder, current.folder, inputs):
        folder.mkdir()
    released_file, current_file = release.attribute("__file__"), current.attribute("__file__")
    if os.path.samefile(released_file, current_file):
        sys.exit(f"both interpreters import {current_file}, so there is nothing to compare")
    print(f"release: {released_file}\ncurrent: {current_file}", flush=True)
    if set(arguments.cases) != {"interface"}:
        make_inputs(inputs, lambda script: release.output_of(script, inputs))
    if "downstream" in arguments.cases:
        build_downstream(release, source, inputs)
    return release, current


def check_all(arguments: argparse.Namespace, work: Path) -> int:
    """Prints a line for each case, and returns the number that differ."""
    release, current = set_up(arguments, work)
    comparison = Comparison(release.attribute("__version__"), current.attribute("__version__"))
    n_different = 0
    for name in arguments.cases:
        if name == "interface":
            differences, messages = check_interface(release, current), []
        else:
            differences, messages = check_case(name, release, current, comparison)
        verdict = "same"
        if differences:
            verdict = "DIFFERENT"
            n_different += 1
        if messages:
            verdict += " (messages differ)"
        print(f"{name:<24}{verdict}", flush=True)
        for detail in differences + messages if arguments.messages else differences:
            print(f"    {detail}", flush=True)
    print(f"{n_different} of {len(arguments.cases)} cases differ")
    return n_different


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("patterns", nargs="*", metavar="CASE", help="a name, or a pattern such as 'sfs-*'")
    add("--commit", default=LAST_RELEASE, help="of the release; default: the last")
    add("--python", type=Path, help="an interpreter that has that release, Cython and setuptools")
    add("--messages", action="store_true", help="show differences of standard error")
    add("--keep", type=Path, metavar="DIR", help="keep all files in this new folder")
    add("--list", action="store_true", help="print the names of the cases")
    arguments = parser.parse_args()
    names, patterns = ["interface", *CASES], arguments.patterns or ["*"]
    for pattern in patterns:
        if not any(fnmatch(name, pattern) for name in names):
            parser.error(f"no case matches {pattern}; see --list")
    if arguments.keep and arguments.keep.exists():
        parser.error(f"{arguments.keep} exists; give --keep a new folder")
    arguments.cases = [name for name in names if any(fnmatch(name, each) for each in patterns)]
    return arguments


def main() -> None:
    arguments = parse_arguments()
    if arguments.list:
        print("\n".join(arguments.cases))
        return
    if not SHARED.is_dir():
        sys.exit(f"{SHARED} is absent, and the cases read its real data")
    with tempfile.TemporaryDirectory() as temporary:
        work = Path(arguments.keep or temporary).resolve()
        work.mkdir(parents=True, exist_ok=True)
        if check_all(arguments, work):
            sys.exit(1)


if __name__ == "__main__":
    main()
