"""The SAFs of corrected reads, most of whose sites take a short way, against the whole sum."""

import naive
import numpy as np
import pytest
from helpers import logs_of

import angsfs
from angsfs._io.resources import Workers
from angsfs._kernels import native
from angsfs.saf.block import Block
from angsfs.sources.dataset import source_of

pytestmark = pytest.mark.filterwarnings("ignore::angsfs.AngsfsWarning")

ANCHORED, UNKNOWN, N_SITES = 1, 2, 900


@pytest.fixture(scope="module", params=[(12, 3), (70, 1)], ids=["12 at 3x", "70 at 1x"])
def block(request, tmp_path_factory):
    """Damaged reads part the bases that no read shows the most."""
    (n, depth), folder = request.param, tmp_path_factory.mktemp("faulty")
    faults = {"batch_errors": (1, 4), "damage": 0.2, "damaged_share": 0.25, "error_rate": 0.002}
    data = angsfs.simulate_reads(folder, n, 100_000, depth=depth, theta=0.01, seed=2, **faults)
    table = angsfs.recalibrate(angsfs.Alignments(data.bams, reference=data.ancestral))
    table._table.habits.other_shares[:], table._table.has_bias = 0.45, True
    choices = {"reference": data.ancestral, "regions": f"chr1:1-{N_SITES}", "qc": "off"}
    source = source_of(angsfs.Alignments(data.bams, data.ancestral, recalibration=table, **choices))
    with Workers(1) as workers, source.blocks(source.new_reading(), workers, 1 << 26) as blocks:
        (found,) = blocks
    return found


def saf_of(block, codes, is_short, **options):
    options |= {"epsilon": 1e-9, "ts_tv": 2, "joins_near_twins": is_short}
    sites, bands, counts, coverage = block.likelihoods.saf(0, codes, options, native.Control())
    return sites, Block(sites, bands).to_dense(), counts, coverage


def assert_near(found, expected):
    np.testing.assert_allclose(found, expected, rtol=0.005, atol=0.003)
    assert np.quantile(np.abs(found - expected).max(axis=1), 0.9) < 3e-4


def test_it_gives_the_sum_over_the_three_pairs(block, backend):
    sites, found, _, coverage = saf_of(block, block.codes(), True, alleles=ANCHORED)
    logs, expected = logs_of(block.likelihoods, 0, N_SITES).astype(float), []
    for site in sites[::3]:
        base = "ACGT"[block.codes()[site]]
        pairs = [(base, other) for other in "ACGT" if other != base]
        expected.append(naive.saf_over_pairs(logs[site], pairs, 2))
    assert_near(found[::3], np.array(expected))
    np.testing.assert_array_equal(coverage[:N_SITES], block.piles.coverage(0, N_SITES))


@pytest.mark.parametrize("alleles", [ANCHORED, UNKNOWN])
@pytest.mark.parametrize("cohort", ["outbred", "haploid", "mixed", "inbred"])
def test_it_keeps_the_same_sites_and_values_under_every_model(block, backend, rng, alleles, cohort):
    n, codes = block.likelihoods.n_samples, block.codes().copy()
    options = {
        "outbred": {},
        "haploid": {"ploidy": [1] * n},
        "mixed": {"ploidy": rng.integers(1, 3, n)},
        "inbred": {"inbreeding": rng.choice([0, 0, 0.3], n)},
    }[cohort]
    if alleles == ANCHORED:  # some ancestral bases are unknown, and some are shown by no read
        codes[::17], codes[5::31] = 4, (codes[5::31] + 1) % 4
    codes[rng.random(N_SITES) < 0.1] = codes[128:200] = native.SKIPPED
    short, whole = (saf_of(block, codes, own, alleles=alleles, **options) for own in (True, False))
    np.testing.assert_array_equal(short[0], whole[0])
    np.testing.assert_array_equal(short[2], whole[2])
    assert not np.array_equal(short[1], whole[1])
    assert_near(short[1], whole[1])
