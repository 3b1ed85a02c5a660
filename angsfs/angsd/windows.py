"""The flags that place windows, and the column that says where one lies."""

import numpy as np

from angsfs.angsd.flags import Flag, Flags
from angsfs.angsd.thetas.site_files import Contig
from angsfs.angsd.thetas.site_windows import Placement, Windows
from angsfs.stats.intervals import Keys

_LONGEST = 1 << 31

LOCATOR = "(%d,%d)(%d,%d)(%d,%d)\t{}\t%d"
FLAGS = (
    Flag("-win N", "The length of windows."),
    Flag("-step N", "Between their starts."),
    Flag(
        "-type 0|1|2",
        "The first starts at the next multiple of the step after the first site (0, the default), "
        "at the first site (1), or at position 1 (2).",
    ),
)


def placement_of(flags: Flags) -> Placement | None:
    size, step = (flags.integer(name, low=1, high=_LONGEST) for name in ("-win", "-step"))
    if size is None or step is None:
        lacking = " and ".join(name for name in ("-win", "-step") if name not in flags)
        flags.refuse(f"needs {lacking}", "-win", "-step", "-type")
        return None
    return Placement(size, step, flags.choice("-type", {"0": 0, "1": 1, "2": 2}, 0))


def locator(contig: Contig, windows: Windows, lasts: Keys, ends: Keys) -> list[Keys]:
    """The numbers of `LOCATOR`. `lasts` are the indices that it shows after the first ones."""
    indices = [windows.firsts, lasts]
    places = [contig.positions.take(at, mode="clip").astype(np.int64) + 1 for at in indices]
    return [*indices, *places, windows.starts, ends, (windows.starts + ends) // 2]
