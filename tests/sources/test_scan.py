"""Several consumers share one reading, with any threads or on a cluster."""

import inspect

import numpy as np
import pytest
from helpers import uncorrected

import angsfs
from angsfs._io.resources import Resources
from angsfs.calibration.errors.evidence import Collector
from angsfs.saf.recursion import Recursion, SafModel
from angsfs.sources.dataset import source_of
from angsfs.sources.filters import READ_FILTERS
from angsfs.sources.scan import scan


@pytest.mark.parametrize("place", ["one thread", "three threads", "cluster"])
def test_consumers_share_a_reading(cohort, cohort_saf, place, request):
    source = source_of(uncorrected(cohort.bams, cohort.ancestral))
    client = request.getfixturevalue("client") if place == "cluster" else None
    resources = Resources.of(3 if place == "three threads" else 1, client=client)
    consumers = [Collector(source), Recursion(source, SafModel())]
    (collected, computed), reading = scan(source, consumers, resources, "")
    counts = reading.tally.of_samples().counts()
    assert counts["reads"]["used"] == cohort_saf.filter_counts["reads"]["used"]  # not twice that
    assert collected.sample_totals.sum() == counts["bases"]["used"]
    dense = np.concatenate([block.to_dense() for block in computed.blocks[0]])
    np.testing.assert_array_equal(dense, cohort_saf.to_dense())


def test_narrowing_leaves_a_source_as_it_was(cohort, cohort_saf):
    reads = uncorrected(cohort.bams, cohort.ancestral)
    sizes = [len(angsfs.compute_saf(reads.shard(number, 2))) for number in (1, 2)]
    assert sum(sizes) == len(angsfs.compute_saf(reads)) == len(cohort_saf)


def test_each_read_filter_has_the_default_of_its_argument():
    arguments = inspect.signature(angsfs.Alignments).parameters
    declared = {filter.name: filter.default for filter in READ_FILTERS if filter.help}
    declared["min_mapq"] = None  # since qc treats a limit that was given differently
    assert declared == {name: arguments[name].default for name in declared}
