"""A cohort's SAFs, whole or by class of site."""

import functools
from collections.abc import Iterator, Sequence

from angsfs._io.files import StrPath
from angsfs._io.resources import Resources
from angsfs.analysis.inputs import Cohort
from angsfs.analysis.report import Report
from angsfs.saf.classes import read_classes
from angsfs.saf.remote import RemoteSites
from angsfs.saf.sites import SafSites


class ClassedSafs:
    """The sites are read as late as can be, so that other mistakes are found before the work."""

    def __init__(
        self, cohort: Cohort, classes: StrPath | None, resources: Resources, report: Report
    ) -> None:
        self._cohort, self._path, self._resources, self._report = cohort, classes, resources, report
        self._classes = {} if classes is None else read_classes(classes, self.contigs, cohort.name)
        self.names = list(self._classes)

    @property
    def contigs(self) -> Sequence[str]:
        return self._cohort.contigs or self.safs[0].header.contigs

    @functools.cached_property
    def safs(self) -> list[SafSites]:
        """Of all sites."""
        return self._cohort.safs(self._resources, self._report)

    def __iter__(self) -> Iterator[tuple[str | None, list[SafSites]]]:
        """The SAFs of each class that has a site; or without classes, those of all sites."""
        if self._path is None:
            yield None, self.safs
            return
        for saf in self.safs:  # every class goes through them, and needs room for its own sites
            if not isinstance(saf, RemoteSites):
                saf.held(self._resources.divided(2 * len(self.safs)))
        first, *others = self.safs  # only shared sites are used, so one split is enough
        parts = first.split(self._classes, self._path, self._cohort.label)
        for name in list(parts):
            yield name, [parts.pop(name), *others]
