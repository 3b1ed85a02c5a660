"""Finds the differences between what two versions of angsfs wrote.

Files must agree byte for byte, except that:

- gzip, BGZF and ZIP files (.safz, .recal, .npz) are compared by what they hold;
- each version may give its own version number, as in "angsfs 0.1.0". That moves the offsets in a
  VCF's index, so between version numbers an index is checked only by a case that queries it;
- a report may gain keys, and its time and versions may differ.
"""

import gzip
import io
import json
import re
import zipfile
import zlib
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from typing import Any

UNSTABLE_REPORT_KEYS = ("seconds", "versions")


@dataclass(frozen=True)
class Comparison:
    released_version: str
    current_version: str

    def of_folders(self, released: Path, current: Path) -> list[str]:
        return self.of_collections(files_in(released), files_in(current))

    def of_collections(self, released: dict[str, bytes], current: dict[str, bytes]) -> list[str]:
        """Of the files of two folders, or the members of two archives."""
        found = [f"{name}: no longer written" for name in released if name not in current]
        found += [f"{name}: newly written" for name in current if name not in released]
        for name in released:
            if name.endswith((".tbi", ".csi")) and self.released_version != self.current_version:
                continue
            if name in current:
                differences = self.of_contents(released[name], current[name])
                found += [f"{name}: {difference}" for difference in differences]
        return found

    def of_contents(self, released: bytes, current: bytes) -> list[str]:
        if released == current:
            return []
        try:
            if released.startswith(b"\x1f\x8b"):
                return self.of_contents(gzip.decompress(released), gzip.decompress(current))
            if released.startswith(b"PK\3\4"):
                return self.of_collections(members_of(released), members_of(current))
            if re.match(rb'{\s*"report_version"', released):
                return changes_of_report(json.loads(released), json.loads(current))
        except (OSError, EOFError, ValueError, zlib.error, zipfile.BadZipFile) as error:
            return [f"not in the released format: {error}"]
        if self.released_version != self.current_version:
            released = without_version(released, self.released_version)
            current = without_version(current, self.current_version)
        return first_difference(released, current)


def files_in(folder: Path) -> dict[str, bytes]:
    paths = sorted(path for path in folder.rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in paths}


def members_of(content: bytes) -> dict[str, bytes]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def without_version(content: bytes, version: str) -> bytes:
    """Removes the version number, and the two numbers that depend on it."""
    content = content.replace(f"angsfs {version}".encode(), b"angsfs")
    content = content.replace(f'"written_by": "{version}"'.encode(), b'"written_by": ""')
    if content.startswith(b"BCF\2\2"):
        content = content[:5] + content[9:]  # the length of the header
    return re.sub(rb'"inputs": \d+', b'"inputs": 0', content)  # a shard's checksum of its run


def first_difference(released: bytes, current: bytes) -> list[str]:
    if released == current:
        return []
    pairs = enumerate(zip_longest(released, current))
    at = next(index for index, (one, other) in pairs if one != other)
    line = released.count(b"\n", 0, at) + 1
    around = slice(max(0, at - 30), at + 30)
    return [f"byte {at}, line {line}: {released[around]!r} became {current[around]!r}"]


def changes_of_report(released: dict[str, Any], current: dict[str, Any]) -> list[str]:
    for key in UNSTABLE_REPORT_KEYS:
        if key in current:
            released = released | {key: current[key]}
    return changed_values(released, current, "report")


def changed_values(released: Any, current: Any, place: str) -> list[str]:
    """Where two JSON values differ, other than by keys that only `current` has."""
    found = []
    if isinstance(released, dict) and isinstance(current, dict):
        for key, value in released.items():
            if key in current:
                found += changed_values(value, current[key], f"{place}.{key}")
            else:
                found.append(f"{place}.{key} is gone")
    elif isinstance(released, list) and isinstance(current, list) and len(released) == len(current):
        for index, value in enumerate(released):
            found += changed_values(value, current[index], f"{place}[{index}]")
    elif json.dumps(released) != json.dumps(current):
        found.append(f"{place}: {released!r} became {current!r}")
    return found
