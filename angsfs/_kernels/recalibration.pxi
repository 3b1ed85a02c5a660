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


def count_errors(Piles piles not None, size_t sample, size_t start, const uint8_t[::1] reference,
                 const uint32_t[:, ::1] depths, uint64_t[:, :, ::1] cells,
                 uint64_t[:, :, ::1] supports, uint64_t[::1] fates):
    """Adds a sample's bases to its three counts, at the sites of `reference` from `start` on."""
    cdef size_t n_sites = reference.shape[0], tile
    piles.check_range(start, start + n_sites)
    if piles.filters.words != core.ANGSFS_WORDS_CYCLE or sample >= piles.n_samples:
        raise ValueError("the piles were read without cycles, or lack the sample")
    if n_sites % core.ANGSFS_TILE and start + n_sites != piles.n_sites:
        raise ValueError("not a range of whole tiles")
    if np.shape(depths) != (n_sites, 4) or fates.shape[0] != core.ANGSFS_N_FATES:
        raise ValueError("every site needs four depths, and every fate a count")
    if (np.shape(cells), np.shape(supports)) != ((core.ANGSFS_CELLS, 4, 4), (SUPPORTS, 4, 4)):
        raise ValueError("the counts have the wrong shape")
    cdef core.angsfs_error_counts_t counts = core.angsfs_error_counts_t(
        <core.angsfs_pairs_t *> &cells[0, 0, 0], <core.angsfs_pairs_t *> &supports[0, 0, 0],
        &fates[0],
    )
    with nogil:
        for tile in range(tiles_in(n_sites)):
            core.angsfs_errors_count(
                &piles.piles[sample], start // core.ANGSFS_TILE + tile,
                &reference[tile * core.ANGSFS_TILE],
                <const core.angsfs_depths_t *> &depths[tile * core.ANGSFS_TILE, 0], &counts,
            )
