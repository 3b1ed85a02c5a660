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
    cdef dict agreeing

    def __cinit__(self, rows, probabilities, other_shares=0.5):
        if (rows.ndim != 2 or rows.shape[1] != core.ANGSFS_CELLS
                or not rows.max() < len(probabilities) < 65535
                or probabilities.shape[1:] != (4, 4) or not (probabilities > 0).all()):
            raise ValueError("every cell needs a row of positive probabilities")
        cdef const double[:, :, ::1] given = np.ascontiguousarray(probabilities, np.float64)
        cdef float[:, :, ::1] terms = np.zeros((len(given) + 1, 8, core.ANGSFS_GENOTYPES), "f4")
        with nogil:
            core.angsfs_terms_fill(
                <const void *> &given[0, 0, 0], given.shape[0], <void *> &terms[1, 0, 0]
            )
        rows = (rows + 1).astype(np.uint16)
        rows[:, 0] = 0
        self.rows, self.terms = rows, terms
        self.table = core.angsfs_error_terms_t(&self.rows[0, 0], &self.terms[0, 0, 0], NULL, NULL)
        self.agreeing = {}
        shares = np.broadcast_to(other_shares, len(rows))
        if (shares != 0.5).any():
            first, second = np.triu_indices(4)
            known, base = np.indices((5, 4, 1))[:2]
            applies = ((first == known) | (second == known)) & ((first == base) | (second == base))
            applies &= first != second
            shares = np.where(base == known, 1 - shares[:, None, None, None],
                              shares[:, None, None, None])
            self.bias = np.ascontiguousarray(applies * np.log(2 * shares), np.float32)
            self.table.bias = &self.bias[0, 0, 0, 0]

    cdef const float *agreeing_terms(self, double ts_tv, bint with_bias) except NULL:
        """Makes them once for each model. They live as long as the terms do."""
        key = ts_tv, with_bias and self.table.bias != NULL
        if key not in self.agreeing:
            self.agreeing.setdefault(key, self.make_agreeing(ts_tv, key[1]))
        cdef const float[:, :, ::1] terms = self.agreeing[key]
        return &terms[0, 0, 0]

    cdef make_agreeing(self, double ts_tv, bint with_bias):
        biases = np.zeros(self.terms.shape[0], np.float32)
        if with_bias:  # which is the same for every heterozygote of the reference's base
            biases[self.rows] = np.asarray(self.bias)[:, 0, 0, 1, None]
        cdef const float[::1] by_row = biases
        cdef float[:, :, ::1] means = np.ones((len(biases), 8, 2), np.float32)
        with nogil:
            core.angsfs_terms_agreeing(
                <const void *> &self.terms[1, 0, 0], &by_row[1], by_row.shape[0] - 1, ts_tv,
                <void *> &means[1, 0, 0],
            )
        return means


cdef ErrorTerms reported_terms():
    """Returns the terms of bases that are as good as their qualities say."""
    n_rows = core.ANGSFS_REPORTED_ROWS - 1
    rows = np.arange(-1, core.ANGSFS_CELLS - 1).clip(0, n_rows - 1)
    cdef ErrorTerms own = ErrorTerms(rows[None], np.ones((n_rows, 4, 4)))
    core.angsfs_terms_reported(<void *> &own.terms[0, 0, 0])
    return own


cdef ErrorTerms REPORTED_TERMS = reported_terms()


cdef class RatedReads:
    """Holds the samples' terms with their `agreeing` ones, while a kernel works on their piles."""

    cdef core.angsfs_rated_reads_t c
    cdef core.angsfs_error_terms_t *tables

    def __cinit__(self, tuple terms, double ts_tv, bint with_bias):
        self.tables = <core.angsfs_error_terms_t *> calloc(
            len(terms), sizeof(core.angsfs_error_terms_t)
        )
        if self.tables == NULL:
            raise MemoryError()
        cdef ErrorTerms own
        cdef size_t at
        for at, own in enumerate(terms):
            self.tables[at] = own.table
            self.tables[at].agreeing = own.agreeing_terms(ts_tv, with_bias)

    def __dealloc__(self):
        free(self.tables)
