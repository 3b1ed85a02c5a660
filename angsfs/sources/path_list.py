"""A text file that lists alignment files."""

import os
import re

from angsfs._errors import InputError
from angsfs._files import StrPath, decode_text

_PADDING = " \t,;|\ufeff\u200b\xa0"  # a spreadsheet pads a column with its separator
_HEADER = re.compile(r"((bam|cram|sam|alignment|file|path|name|list|sample)s?[ _-]?)+", re.I)


def read_path_list(path: StrPath) -> list[str]:
    """One path a line, relative to the list's folder or to the working directory."""
    try:
        with open(path, "rb") as file:
            lines = decode_text(file.read(), path)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file; check the path") from None
    paths: list[str] = []
    for number, line in enumerate(lines, 1):
        entry = line.strip(_PADDING)
        if len(entry) > 1 and entry[0] == entry[-1] and entry[0] in "\"'":
            entry = entry[1:-1].strip()
        if not entry or entry.startswith("#"):
            continue
        entry = os.path.expanduser(entry)
        beside = os.path.join(os.path.dirname(path), entry)
        found = [candidate for candidate in (beside, entry) if os.path.exists(candidate)]
        if len(found) == 2 and not os.path.samefile(*found):
            raise InputError(
                f"{path}: line {number}: {entry} is both beside the list and in the working "
                "directory; write its full path"
            )
        if found:
            paths.append(found[0])
        elif paths or not _HEADER.fullmatch(entry):
            where = "" if os.path.isabs(entry) else " beside the list or in the working directory"
            raise InputError(
                f"{path}: line {number}: no such file as {entry}{where}; give one path a line"
            )
    if not paths:
        raise InputError(f"{path}: lists no files; give one path a line")
    return paths
