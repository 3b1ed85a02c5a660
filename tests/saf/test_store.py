import numpy as np

from angsfs._io import spill
from angsfs._kernels import native
from angsfs.saf import store
from angsfs.saf.block import Block, starts_of


def random_block(rng, n_bins=9):
    lengths = rng.integers(1, 5, rng.integers(1, 50))
    first = rng.integers(0, n_bins - 4, len(lengths), np.int32)
    values = rng.random(lengths.sum(), np.float32)
    keys = np.sort(rng.integers(0, 1 << 60, len(lengths)))
    return Block(keys, native.Bands(first, starts_of(lengths), values, n_bins))


def test_blocks_come_back_whole_from_memory_and_from_disk(monkeypatch):
    monkeypatch.setattr(spill, "_TRIM_EVERY", 4096)
    rng = np.random.default_rng(1)
    blocks = [random_block(rng) for _ in range(40)]
    kept = store.BlockStore(blocks, 5000)
    assert kept.n_bytes_held < sum(block.nbytes for block in blocks)
    assert 0 < kept.n_bytes_held <= 5000
    for given, found in zip(blocks, kept, strict=True):
        assert found.bands.n_bins == given.bands.n_bins
        for pair in zip(given.arrays, found.arrays, strict=True):
            np.testing.assert_array_equal(*pair, strict=True)
