# Alignment files. Paths are bytes; intervals are rows of (contig, start, end, counted_to).

def load_htslib(const char *library):
    cdef const char *missing = core.angsfs_hts_load(library)
    if missing != NULL:
        raise ImportError(f"pysam's htslib cannot be used; angsfs needs: {missing.decode()}")


def read_header(const char *path):
    cdef core.angsfs_header_t header
    cdef int error
    with nogil:
        error = core.angsfs_header_read(&header, path)
    try:
        check(error)
        return (
            ("SAM", "BAM", "CRAM")[header.format],
            <bytes> header.text,
            header.names[:header.names_size],
            (<char *> header.lengths)[:header.n_contigs * sizeof(int64_t)],
        )
    finally:
        core.angsfs_header_free(&header)


def convert_sam(const char *path, const char *bam_path, Control control not None):
    cdef core.angsfs_place_t place = NOWHERE
    cdef int error
    with nogil:
        error = core.angsfs_sam_convert(path, bam_path, &control.control, &place)
    check(error, place)


def index_bam(const char *path, const char *index_path, Control control not None):
    cdef core.angsfs_place_t place = NOWHERE
    cdef int error
    with nogil:
        error = core.angsfs_bam_index(path, index_path, &control.control, &place)
    check(error, place)


def index_cram(const char *path, const char *index_path):
    cdef int error
    with nogil:
        error = core.angsfs_cram_index(path, index_path)
    check(error)


def count_reads(const char *path, size_t n_contigs, Control control not None):
    n_reads = np.zeros(n_contigs, np.uint64)
    cdef uint64_t[::1] view = n_reads
    cdef core.angsfs_place_t place
    cdef int error
    with nogil:
        error = core.angsfs_reads_count(path, &control.control, n_contigs, &view[0], &place)
    check(error, place)
    return n_reads


def index_fasta(const char *path):
    cdef bint indexed
    with nogil:
        indexed = core.angsfs_fasta_index(path)
    return indexed


cdef const core.angsfs_interval_t *as_intervals(const int64_t[:, ::1] rows) except NULL:
    if rows.shape[0] == 0 or rows.shape[1] != 4:
        raise ValueError("intervals are rows of four numbers")
    return <const core.angsfs_interval_t *> &rows[0, 0]


def locate_bam(const char *path, const char *index_path, const int64_t[:, ::1] rows):
    cdef const core.angsfs_interval_t *intervals = as_intervals(rows)
    offsets, n_indexed = np.zeros((2, rows.shape[0]), np.uint64)
    cdef uint64_t[::1] offsets_view = offsets, n_indexed_view = n_indexed
    cdef int error
    with nogil:
        error = core.angsfs_bam_locate(
            path, index_path, intervals, rows.shape[0], &offsets_view[0], &n_indexed_view[0]
        )
    check(error)
    return offsets, n_indexed


cdef class Piles(Likelihoods):
    """The bases of every sample in one region. Different samples may be read at once."""

    cdef core.angsfs_pile_t *piles
    cdef core.angsfs_filters_t filters
    cdef int64_t budget
    cdef size_t n_read
    cdef Piles owner  # of the bases, if these piles are some of another's
    cdef bint borrowed  # the collector may clear `owner` before these piles go
    cdef core.angsfs_error_terms_t *tables  # one a sample, if recalibrated
    cdef tuple terms  # which own what the tables point to

    def __cinit__(self, size_t n_samples, size_t n_sites, filters, int64_t budget):
        self.piles = <core.angsfs_pile_t *> calloc(n_samples, sizeof(core.angsfs_pile_t))
        if self.piles == NULL:
            raise MemoryError()
        self.n_samples, self.n_sites, self.budget = n_samples, n_sites, budget
        self.filters = {"with_cycles": False, **filters}

    def __dealloc__(self):
        cdef size_t sample
        for sample in range(0 if self.borrowed else self.n_samples):
            core.angsfs_pile_free(&self.piles[sample])
        free(self.piles)
        free(self.tables)

    cdef int check_range(self, size_t start, size_t end) except -1:
        if self.n_read != self.n_samples:
            raise ValueError("not every sample has been read")
        return Likelihoods.check_range(self, start, end)

    @property
    def nbytes(self):
        cdef size_t sample, n_words = 0
        cdef size_t n_tiles = (self.n_sites + core.ANGSFS_TILE - 1) // core.ANGSFS_TILE
        self.check_range(0, 0)
        for sample in range(self.n_samples):
            n_words += self.piles[sample].tile_starts[n_tiles] + 2 * n_tiles
        return 2 * n_words

    cdef void count_bases(self, core.angsfs_call_list_t *calls, size_t first) noexcept nogil:
        core.angsfs_call_list_count_bases(calls, first, self.piles, self.n_samples)

    def of_samples(self, samples):
        self.check_range(0, 0)
        cdef Piles part = Piles(len(samples), self.n_sites, self.filters, 0)
        part.owner, part.borrowed, part.n_read = self, True, len(samples)
        for at, sample in enumerate(samples):
            part.piles[at] = self.piles[<size_t> range(self.n_samples).index(sample)]
        if self.tables != NULL:
            part.recalibrate([self.terms[sample] for sample in samples])
        return part

    def recalibrate(self, terms):
        """Piles that are read with cycles have no likelihoods until they get these."""
        cdef size_t n = len(terms)
        if not self.filters.with_cycles or self.tables != NULL or n != self.n_samples:
            raise ValueError("piles with cycles take terms once, for every sample")
        if not all([isinstance(own, ErrorTerms) for own in terms]):
            raise TypeError("terms must be ErrorTerms")
        self.terms = tuple(terms)
        self.tables = <core.angsfs_error_terms_t *> calloc(n, sizeof(core.angsfs_error_terms_t))
        if self.tables == NULL:
            raise MemoryError()
        for at, own in enumerate(self.terms):
            self.tables[at] = (<ErrorTerms> own).table

    def read(self, size_t sample, const char *path, const char *index_path, const char *reference,
             const int64_t[:, ::1] rows, const uint64_t[::1] offsets, Control control not None):
        cdef const core.angsfs_interval_t *intervals = as_intervals(rows)
        cdef core.angsfs_reads_t reads = core.angsfs_reads_t(path, NULL, index_path, reference)
        cdef Py_ssize_t i
        cdef size_t n_sites = 0
        for i in range(rows.shape[0]):
            n_sites += rows[i, 2] - rows[i, 1]
        if (sample >= self.n_samples or self.piles[sample].tile_starts != NULL
                or n_sites != self.n_sites
                or (offsets is not None and offsets.shape[0] != rows.shape[0])):
            raise ValueError("the sample or its intervals do not fit the region")
        if offsets is not None:
            reads.offsets = &offsets[0]
        counts = np.zeros(core.ANGSFS_N_COUNTS, np.uint64)
        cdef uint64_t[::1] counts_view = counts
        cdef core.angsfs_place_t place
        cdef int error
        with nogil:
            error = core.angsfs_pile_read(
                &self.piles[sample], &reads, &self.filters, intervals, rows.shape[0],
                &control.control, &self.budget, &counts_view[0], &place,
            )
        check(error, place)
        self.n_read += 1
        return counts

    cdef int fill(self, size_t start, size_t _n_sites, float *tile,
                  core.angsfs_place_t *_place) noexcept nogil:
        if self.filters.with_cycles:
            return self.tables != NULL and core.angsfs_tile_recalibrated(
                self.piles, self.tables, self.n_samples, start // core.ANGSFS_TILE, tile
            )
        return core.angsfs_tile_from_piles(
            self.piles, self.n_samples, start // core.ANGSFS_TILE, tile
        )
