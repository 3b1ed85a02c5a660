"""Any stretch of the sites of located pools. Sites are numbered from 0, in order."""

import functools
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from angsfs.genome.regions import Keys
from angsfs.saf.block import Block, starts_of
from angsfs.saf.pools.pooled import Numbers, Pooled


class Located:
    def __init__(self, pooled: Pooled) -> None:
        assert pooled.places
        self.pooled, numbers = pooled, pooled.numbers()
        self.n_pools = len(numbers)
        self._keys = pooled.places.keys
        self._pools = functools.lru_cache(4)(
            functools.partial(pooled.places.pools, numbers=numbers)
        )
        summaries = np.array(pooled.places.summaries, np.int64).reshape(-1, 3)
        self._first_keys = summaries[:, 0].copy()
        self._first_sites, self._first_singles = map(starts_of, summaries[:, 1:].T)

    def __iter__(self) -> Iterator[tuple[Keys, NDArray[np.int32]]]:
        """All sites, some at a time, each with its pool or with -1 if it is single."""
        return ((self._keys(chunk), self._pools(chunk)) for chunk in range(len(self._first_keys)))

    def sites_before(self, keys: Keys) -> Numbers:
        flat, counts = keys.ravel(), np.zeros(keys.size, np.int64)
        for chunk, own in _by_chunk(self._first_keys, flat):
            counts[own] = self._first_sites[chunk] + np.searchsorted(self._keys(chunk), flat[own])
        return counts.reshape(keys.shape)

    def keys_of(self, sites: Numbers) -> Keys:
        keys = np.empty_like(sites)
        for chunk, own in _by_chunk(self._first_sites, sites):
            keys[own] = self._keys(chunk)[sites[own] - self._first_sites[chunk]]
        return keys

    def between(self, first: int, stop: int) -> tuple[NDArray[np.int32], list[list[Block]]]:
        """Each site's item, and the single sites. Items number the pools, and then those."""
        low, high = np.searchsorted(self._first_sites, [first, stop - 1], side="right") - 1
        pools = np.concatenate([self._pools(chunk) for chunk in range(low, high + 1)])
        n_skipped = first - self._first_sites[low]
        first_single = int(self._first_singles[low] + np.count_nonzero(pools[:n_skipped] < 0))
        items = pools[n_skipped : n_skipped + stop - first]
        singles = np.flatnonzero(items < 0)
        items[singles] = self.n_pools + np.arange(len(singles))
        return items, self.pooled.singles.between(first_single, first_single + len(singles))


def _by_chunk(firsts: Numbers, values: Numbers) -> Iterator[tuple[int, NDArray[np.intp]]]:
    """Each chunk that has some of the values, and where those are."""
    chunks = np.searchsorted(firsts, values, side="right") - 1
    order = np.argsort(chunks, kind="stable")
    for own in np.split(order, np.flatnonzero(np.diff(chunks[order])) + 1):
        if len(own) and chunks[own[0]] >= 0:
            yield int(chunks[own[0]]), own
