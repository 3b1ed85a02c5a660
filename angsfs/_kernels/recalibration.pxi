# Error counts and the terms made from them; csrc/qc/qc.h and
# csrc/likelihoods/likelihoods.h have the contracts.

QUALITIES = core.ANGSFS_QUALITIES
CYCLE_STARTS = tuple([core.angsfs_cycle_starts[i] for i in range(core.ANGSFS_CYCLE_BINS)])
SUPPORTS = core.ANGSFS_SUPPORTS
KNOWN_SITE = core.ANGSFS_KNOWN_SITE
DEEP_SITE = core.ANGSFS_DEEP_SITE


cdef class ErrorTerms:
    """One sample's ln P(observed | genotype), as (rows, 4, 10), and the row of each cell."""

    cdef const uint16_t[::1] rows
    cdef const float[:, :, ::1] terms
    cdef core.angsfs_error_terms_t table

    def __cinit__(self, rows, terms):
        if (rows.shape != (core.ANGSFS_CELLS,) or rows.max() >= len(terms)
                or terms.shape[1:] != (4, core.ANGSFS_GENOTYPES) or not np.isfinite(terms).all()):
            raise ValueError("every cell needs a row of finite terms")
        padded = np.zeros((len(terms), 4, core.ANGSFS_TERMS), np.float32)
        padded[:, :, :core.ANGSFS_GENOTYPES] = terms
        self.rows, self.terms = rows, padded
        self.table = core.angsfs_error_terms_t(&self.rows[0], &self.terms[0, 0, 0])


cdef inline size_t tiles_in(size_t n_sites) noexcept nogil:
    return (n_sites + core.ANGSFS_TILE - 1) // core.ANGSFS_TILE


def count_errors(Piles piles not None, size_t first_sample, size_t start,
                 const uint8_t[::1] reference, const uint32_t[:, ::1] depths,
                 uint64_t[:, :, :, ::1] cells, uint64_t[:, :, :, ::1] supports,
                 uint64_t[:, ::1] fates):
    """Adds the bases at the sites of `reference`, from `start` on, to three counts. Those have a
    row for each of some samples, from `first_sample` on."""
    cdef size_t n_sites = reference.shape[0], n_samples = cells.shape[0], row, tile
    piles.check_range(start, start + n_sites)
    if piles.filters.words != core.ANGSFS_WORDS_CYCLE or first_sample + n_samples > piles.n_samples:
        raise ValueError("the piles were read without cycles, or lack the samples")
    if n_sites % core.ANGSFS_TILE and start + n_sites != piles.n_sites:
        raise ValueError("not a range of whole tiles")
    if (np.shape(depths) != (n_sites, 4) or np.shape(fates) != (n_samples, core.ANGSFS_N_FATES)
            or np.shape(cells) != (n_samples, core.ANGSFS_CELLS, 4, 4)
            or np.shape(supports) != (n_samples, SUPPORTS, 4, 4)):
        raise ValueError("the depths or the counts have the wrong shape")
    cdef core.angsfs_error_counts_t counts
    with nogil:
        for row in range(n_samples):
            counts.cells = <core.angsfs_pairs_t *> &cells[row, 0, 0, 0]
            counts.supports = <core.angsfs_pairs_t *> &supports[row, 0, 0, 0]
            counts.fates = &fates[row, 0]
            for tile in range(tiles_in(n_sites)):
                core.angsfs_errors_count(
                    &piles.piles[first_sample + row], start // core.ANGSFS_TILE + tile,
                    &reference[tile * core.ANGSFS_TILE],
                    <const core.angsfs_depths_t *> &depths[tile * core.ANGSFS_TILE, 0], &counts,
                )
