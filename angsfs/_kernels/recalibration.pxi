# Error counts and the terms made from them; csrc/recalibration.h has the contracts.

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


cdef class ErrorCounts:
    """One sample's counts so far. One thread at a time may add to them."""

    cdef readonly object cells, supports, fates
    cdef core.angsfs_error_counts_t counts

    def __cinit__(self):
        self.cells = np.zeros((core.ANGSFS_CELLS, 4, 4), np.uint64)
        self.supports = np.zeros((core.ANGSFS_SUPPORTS, 4, 4), np.uint64)
        self.fates = np.zeros(core.ANGSFS_N_FATES, np.uint64)
        cdef uint64_t[:, :, ::1] cells = self.cells, supports = self.supports
        cdef uint64_t[::1] fates = self.fates
        self.counts.cells = <core.angsfs_pairs_t *> &cells[0, 0, 0]
        self.counts.supports = <core.angsfs_pairs_t *> &supports[0, 0, 0]
        self.counts.fates = &fates[0]

    def add(self, Piles piles not None, size_t sample, const uint8_t[::1] reference,
            const uint32_t[:, ::1] depths):
        piles.check_range(0, 0)
        if piles.filters.words != core.ANGSFS_WORDS_CYCLE:
            raise ValueError("the piles were read without cycles")
        if <size_t> depths.shape[0] < piles.n_sites or depths.shape[1] != 4:
            raise ValueError("every site needs four depths")
        if sample >= piles.n_samples or <size_t> reference.shape[0] < piles.n_sites:
            raise ValueError("the sample or the reference does not fit the region")
        cdef size_t tile
        with nogil:
            for tile in range(tiles_in(piles.n_sites)):
                core.angsfs_errors_count(
                    &piles.piles[sample], tile, &reference[tile * core.ANGSFS_TILE],
                    <const core.angsfs_depths_t *> &depths[tile * core.ANGSFS_TILE, 0],
                    &self.counts,
                )
