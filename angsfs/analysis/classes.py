"""A cohort's SAFs, whole or by class of site."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from angsfs._io.files import StrPath
from angsfs._io.resources import Resources
from angsfs.analysis.inputs import Cohort
from angsfs.analysis.report import Report
from angsfs.saf.block import Header
from angsfs.saf.classes import check_classes, read_classes
from angsfs.saf.pools.pooled import Pooled
from angsfs.saf.pools.pooling import Class, Group, Pooler, pool_safs
from angsfs.saf.remote import RemoteSites
from angsfs.saf.selection import Sieve, random_share
from angsfs.saf.sites import SafSites


@dataclass(frozen=True)
class ClassPools:
    name: str | None
    by_group: Mapping[Group, Pooled]
    headers: Sequence[Header]
    n_sites: Sequence[int]  # of each population, shared or not; for the first, in this class

    @property
    def n_shared(self) -> int:
        return next(iter(self.by_group.values())).n_sites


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

    def pooled(
        self, groups: Sequence[Group], located: bool, subsample: float = 1, seed: int = 1
    ) -> list[ClassPools]:
        """The same as pools, of each group of the populations."""
        cohort, resources = self._cohort, self._resources
        sieves: dict[Class, Sieve | None] = {
            name: own.covers for name, own in self._classes.items()
        }
        share = random_share(subsample, seed, self.contigs) if subsample < 1 else None
        pooler = Pooler(cohort.shape, groups, located, sieves or {None: None}, share)
        if cohort.is_one_reading and "safs" not in vars(self):  # which only a stream has needed yet
            pools, headers = cohort.pools(pooler, resources, self._report)
            totals = [header.provenance.counts["sites"]["used"] for header in headers]
        else:
            for saf in self.safs if resources.is_memory_given else ():
                saf.keep_within(resources.divided(2 * len(self.safs)))
            pools, headers = (
                pool_safs(self.safs, pooler, resources),
                [saf.header for saf in self.safs],
            )
            totals = [saf.n_sites for saf in self.safs]
        if self._path is not None:
            found = {name for name in self.names if pools.n_in_class[name]}
            check_classes(found, self.names, self._path, cohort.label or headers[0].name)
        return [
            ClassPools(name, by_group, headers, [pools.n_in_class[name], *totals[1:]])
            for name, by_group in pools.by_class.items()
            if name is None or pools.n_in_class[name]
        ]
