"""Pools of quiet sites stand for those sites in a fit."""

import numpy as np
import pytest
from helpers import bands_of
from naive import pools as naive_pools

import angsfs
from angsfs._io.resources import Resources, Workers
from angsfs._kernels import native
from angsfs.saf.block import Block
from angsfs.saf.pools.pooled import Located, Pooled
from angsfs.saf.saf import sites_of
from angsfs.spectrum.fit.estimate import site_sums
from angsfs.spectrum.fit.pooled_sums import PooledSums


def random_h(rng, n_sites, n_bins):
    """Most fall from one end; the others peak within, or rise again."""
    h = np.cumprod(rng.choice([0.02, 0.11, 0.43, 0.8], (n_sites, n_bins)), axis=1)
    h /= h[:, :1]
    h[np.arange(n_bins) >= rng.integers(1, n_bins + 1, (n_sites, 1))] = 0
    for row in h[::5]:
        rng.shuffle(row[: np.count_nonzero(row)])
    h[::3] = h[::3, ::-1]
    return h.astype(np.float32)


@pytest.mark.parametrize(
    ("shape", "precision"), [((2,), (3, 3)), ((19,), (3, 3)), ((3, 9), (2, 1)), ((5,) * 4, (0, -1))]
)
def test_pools_hold_the_quiet_sites_that_are_alike(backend, shape, precision, rng):
    dense = [random_h(rng, 900, n_bins) for n_bins in shape]
    sites = [np.sort(rng.choice(900, 600, replace=False)) for _ in shape]
    pools, keys, sums, squares = native.pool_sites([bands_of(h) for h in dense], sites, precision)

    chosen = [h[own].astype(float) for h, own in zip(dense, sites, strict=True)]
    numbers, expected = {}, []
    for site in zip(*chosen, strict=True):
        key = tuple(naive_pools.key(h, precision) for h in site)
        is_single = None in key or len({at_top for at_top, *_ in key}) > 1
        expected.append(-1 if is_single else numbers.setdefault(key, len(numbers)))
    assert pools.tolist() == expected
    assert len(set(keys.tolist())) == len(numbers) > 1
    for h, found, found_squares in zip(chosen, sums, squares, strict=True):
        totals, squared = np.zeros((len(numbers), h.shape[1])), np.zeros((len(numbers), 1))
        for pool, row in zip(pools[pools >= 0], h[pools >= 0], strict=True):
            values = naive_pools.from_its_end(row)[1]
            totals[pool] += values
            squared[pool] += sum(values[j] / j for j in range(1, len(values))) ** 2
        np.testing.assert_allclose(found_squares / native.POOL_UNIT, squared, rtol=1e-5, atol=1e-6)
        padded = np.pad(found, ((0, 0), (0, h.shape[1] - found.shape[1])))
        np.testing.assert_allclose(padded / native.POOL_UNIT, totals, rtol=0, atol=1e-6)


def test_single_sites_keep_their_values(backend, rng):
    values = np.exp(-31 * rng.random(3000)).astype(np.float32)
    values[:3] = 1, 0, 1e-20
    found = native.unpack_values(native.pack_values(values))
    assert found[:3].tolist() == [1, 0, 0]
    np.testing.assert_allclose(found[3:], values[3:], rtol=2.6e-4)


def test_matching_sites(rng):
    first, second = (np.flatnonzero(rng.random(500) < share) for share in (0.7, 0.4))
    expected = np.intersect1d(first, second, return_indices=True)[1:]
    np.testing.assert_array_equal(native.matching_sites(first, second), expected)


@pytest.mark.parametrize("memory", [1e9, 0])
def test_pools_add_up_whatever_the_blocks(rng, memory):
    h = random_h(rng, 60_000, 7)
    keys = np.sort(rng.choice(80_000, len(h), replace=False))
    keys += (keys // 30_000) << 40
    whole = Pooled.of([Block(keys, bands_of(h))], [np.arange(len(h))], located=True)
    summed = Pooled([7], located=True, memory=memory)
    for part in np.split(np.arange(len(h)), np.sort(rng.choice(len(h), 9))):
        summed.add(Pooled.of([Block(keys[part], bands_of(h[part]))], [np.arange(len(part))], True))

    def contents(pooled):
        singles = pooled.singles
        blocks = [*pooled.means(), *(singles.load(n)[0] for n in range(singles.n_chunks))]
        places = [np.concatenate(own) for own in zip(*Located(pooled), strict=True)]
        return [*places, pooled.counts(), *(array for block in blocks for array in block.arrays)]

    assert whole.singles.n_chunks > 1
    np.testing.assert_array_equal(contents(summed)[0], keys)
    for found, expected in zip(contents(summed), contents(whole), strict=True):
        np.testing.assert_array_equal(found, expected)


def simulated_safs(sizes, depth):
    data = angsfs.simulate_likelihoods(sum(sizes), 40_000, depth=depth, theta=0.02)
    parts = np.split(data.likelihoods, np.cumsum(sizes)[:-1], axis=1)
    return [angsfs.compute_saf(part) for part in parts]


def distance(found, expected):
    return np.abs(found - expected).ravel()[1:-1].sum() / expected.ravel()[1:-1].sum()


@pytest.mark.parametrize(
    ("sizes", "depth", "fold"),
    [
        ((1,), 2, False),
        ((12,), 0.5, False),
        ((12,), 2, True),
        ((30,), 30, False),
        ((3, 4), 2, False),
    ],
)
def test_a_pooled_fit_is_that_of_the_exact_sites(sizes, depth, fold):
    safs = simulated_safs(sizes, depth)
    pooled, exact = (angsfs.estimate_sfs(safs, fold=fold, exact=own) for own in (False, True))
    assert 0 < distance(pooled.counts, exact.counts) < 0.001


def test_a_replicate_of_pools_has_the_sites_that_were_drawn(rng):
    safs, resources = [sites_of(saf) for saf in simulated_safs((3, 4), 2)], Resources.of(1)
    with Workers(1) as workers:
        exact = site_sums(safs, resources, workers)
        pooled = PooledSums(exact.pooled(True, resources), workers)
        assert pooled.n_visited < 0.1 * exact.n_visited
        (*expected, of_sites), (*found, of_pools) = exact.stretches(700), pooled.stretches(700)
        np.testing.assert_array_equal(found, expected)
        draws = rng.integers(3, size=len(found[0]), dtype=np.uint8)
        shares = np.full(exact.shape, 0.001)
        shares[0, 0] = 1
        for sums, twin in (
            (of_pools(draws), of_sites(draws)),
            (pooled.part(True), exact.part(True)),
        ):
            assert sums.n_sites == twin.n_sites
            np.testing.assert_allclose(
                sums.gradient(shares)[1], twin.gradient(shares)[1], rtol=0.01
            )


def test_quiet_sites_of_every_stratum_are_pooled(rng):
    bands, sites = [bands_of(random_h(rng, 400, 9))], [np.arange(400)]
    strata = rng.integers(8, size=400).astype(np.uint8)
    plain, (pools, keys, *_) = (native.pool_sites(bands, sites, (3, 3), own) for own in (0, strata))
    np.testing.assert_array_equal(pools < 0, plain[0] < 0)
    is_pooled = pools >= 0
    np.testing.assert_array_equal(keys[pools[is_pooled]] >> native.POOL_KEY_BITS, strata[is_pooled])


def test_keys_are_numbered_in_the_order_in_which_they_come(rng):
    keys = rng.choice([-1, *rng.integers(1 << 62, size=700)], 5000)
    distinct = [key for key in dict.fromkeys(keys.tolist()) if key >= 0]
    numbers, found = native.number_keys(keys)
    assert found.tolist() == distinct
    assert numbers.tolist() == [distinct.index(key) if key >= 0 else -1 for key in keys]
