"""Where the spectra of an analysis go: one, or one for each class of site and each ploidy."""

from angsfs._exceptions import name_some, note, warn
from angsfs._io.files import labelled, require_writable
from angsfs.spectrum.formats import exports
from angsfs.spectrum.spectrum import Spectrum


class SpectrumOutput:
    """Each is written as soon as it is fitted, with its label before the path's suffix."""

    def __init__(self, path: str | None, export: exports.Export | None = None) -> None:
        self.path, self.export = path, export or exports.Export(exports.format_for(path))

    def expect(self, label: str | None, n_populations: int) -> None:
        """Finds what would stop `write`, before the work and not after it."""
        self.export.check(self.path, n_populations)
        if self.path is not None:
            require_writable(path_for(self.path, label))

    def write(self, spectrum: Spectrum, label: str | None = None) -> None:
        if self.path is not None:
            written = self.export.write(spectrum, path_for(self.path, label))
            if written != [self.path]:
                note(f"wrote {name_some(written)}")

    def go_without(self, reason: str) -> None:
        """For a class that has no spectrum, while others may."""
        warn(reason)


def path_for(path: str, label: str | None) -> str:
    return labelled(path, exports.split_suffix(path)[1], label)
