"""What the header of a VCF declares."""

import re

_KEY_AND_VALUE = re.compile(r'\s*([^=,]+?)\s*=\s*("(?:\\.|[^"\\])*"|[^,]*)(?:,|$)')


def declarations(header: str, kind: str) -> dict[str, dict[str, str]]:
    """The keys of each line of this kind, which may come in any order, by its ID."""
    lines = re.findall(rf"^##{kind}=<(.*)>\s*$", header, re.MULTILINE)
    return {own["ID"]: own for own in map(dict, map(_KEY_AND_VALUE.findall, lines)) if "ID" in own}


def declared_contigs(header: str) -> dict[str, int]:
    """With a length of 0 where it is unknown."""
    lengths = {name: own.get("length", "") for name, own in declarations(header, "contig").items()}
    return {n: int(own) if re.fullmatch("[0-9]{1,12}", own) else 0 for n, own in lengths.items()}
