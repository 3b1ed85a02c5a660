# Measured error rates, as the likelihoods use them; see csrc/likelihoods/likelihoods.h.

WORDS_CYCLE = core.ANGSFS_WORDS_CYCLE
WORDS_PLACE = core.ANGSFS_WORDS_PLACE
QUALITIES = core.ANGSFS_QUALITIES
CYCLE_STARTS = tuple([core.angsfs_cycle_starts[i] for i in range(core.ANGSFS_CYCLE_BINS)])
END_PLACES = core.ANGSFS_END_PLACES
CYCLE_PLACES = core.ANGSFS_CYCLE_PLACES
PLACES = core.ANGSFS_PLACES
INNER_PLACE_STARTS = tuple([
    core.angsfs_inner_place_starts[i] for i in range(CYCLE_PLACES - 2 * END_PLACES)
])
MOST_LIBRARIES = core.ANGSFS_MOST_LIBRARIES


cdef class ErrorTerms:
    """For one sample: the row of each cell of each library, and for each row the probabilities
    [true base][observed base], as they were sequenced. `other_shares` has, for each library, the
    share of a heterozygote's reads that are not of the reference's allele."""

    cdef const uint16_t[:, ::1] rows
    cdef const float[:, :, ::1] terms
    cdef const float[:, :, :, ::1] bias
    cdef core.angsfs_error_terms_t table

    def __cinit__(self, rows, probabilities, other_shares=0.5):
        if (rows.ndim != 2 or rows.shape[1] != core.ANGSFS_CELLS
                or not rows.max() < len(probabilities) < 65535
                or probabilities.shape[1:] != (4, 4) or not (probabilities > 0).all()):
            raise ValueError("every cell needs a row of positive probabilities")
        first, second = np.triu_indices(4)
        # A reverse read shows the complement of both bases.
        by_base = np.concatenate([probabilities, probabilities[:, ::-1, ::-1]], axis=2)
        terms = np.zeros((len(probabilities) + 1, 8, core.ANGSFS_GENOTYPES), np.float32)
        terms[1:] = np.log((by_base[:, first] + by_base[:, second]) / 2).transpose(0, 2, 1)
        rows = (rows + 1).astype(np.uint16)
        rows[:, 0] = 0
        self.rows, self.terms = rows, terms
        self.table = core.angsfs_error_terms_t(&self.rows[0, 0], &self.terms[0, 0, 0], NULL)
        shares = np.broadcast_to(other_shares, len(rows))
        if (shares != 0.5).any():
            known, base = np.indices((5, 4, 1))[:2]
            applies = ((first == known) | (second == known)) & ((first == base) | (second == base))
            applies &= first != second
            shares = np.where(base == known, 1 - shares[:, None, None, None],
                              shares[:, None, None, None])
            self.bias = np.ascontiguousarray(applies * np.log(2 * shares), np.float32)
            self.table.bias = &self.bias[0, 0, 0, 0]
