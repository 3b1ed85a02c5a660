# Genotype likelihoods, made a tile at a time, and the SAF that follows from them.

cdef class TileBuffer:
    cdef float *values

    def __cinit__(self, size_t n_samples):
        self.values = core.angsfs_tile_new(n_samples)
        if self.values == NULL:
            raise MemoryError()

    def __dealloc__(self):
        free(self.values)


cdef class Model:
    """The options of the recursion, with the array that they point to."""

    cdef core.angsfs_saf_options_t c
    cdef const double[::1] inbreeding

    def __init__(self, options, size_t n_samples):
        self.c = core.angsfs_saf_options_t(
            n_samples, options["algorithm"], options["alleles"], options["epsilon"],
            options["bandwidth"], options["ts_tv"], options["keep_triallelic"], NULL,
        )
        if options.get("inbreeding") is not None:
            self.inbreeding = np.ascontiguousarray(options["inbreeding"], float).reshape(n_samples)
            self.c.inbreeding = &self.inbreeding[0]


cdef class Likelihoods:
    """The likelihoods of some sites. Each source of data is a subclass that fills tiles."""

    cdef readonly size_t n_sites, n_samples

    cdef int fill(self, size_t _start, size_t _n_sites, float *_tile,
                  core.angsfs_place_t *_place) noexcept nogil:
        """Returns 1 if the tile was filled, 0 if it has no data, or an error."""
        return 0

    cdef void count_bases(self, core.angsfs_call_list_t *_calls, size_t _first) noexcept nogil:
        """Gives the calls from the first on their depths, if these are known."""

    cdef int check_range(self, size_t start, size_t end) except -1:
        if start % core.ANGSFS_TILE or not start <= end <= self.n_sites:
            raise ValueError("not a range of whole tiles")
        return 0

    def to_array(self, size_t start, size_t end):
        self.check_range(start, end)
        cdef TileBuffer tile = TileBuffer(self.n_samples)
        cdef core.angsfs_place_t place = NOWHERE
        cdef size_t site, n
        cdef int filled
        result = np.zeros((end - start, self.n_samples, core.ANGSFS_GENOTYPES), np.float32)
        shape = (core.ANGSFS_TILE // core.ANGSFS_GROUP, *result.shape[1:], core.ANGSFS_GROUP)
        groups = np.asarray(<float[:np.prod(shape)]> tile.values).reshape(shape)
        for site in range(start, end, TILE):
            n = min(end - site, <size_t> core.ANGSFS_TILE)
            filled = self.fill(site, n, tile.values, &place)
            check(min(filled, 0), place)
            if filled:
                sites = groups.transpose(0, 3, 1, 2).reshape(TILE, self.n_samples, -1)
                result[site - start:site - start + n] = sites[:n]
        return result

    def find_commonest(self, size_t start, size_t end, uint8_t[::1] bases):
        """Leaves `bases` as it is at sites without data."""
        self.check_range(start, end)
        if bases.shape[0] < <Py_ssize_t> end:
            raise ValueError("there are fewer bases than sites")
        cdef TileBuffer tile = TileBuffer(self.n_samples)
        cdef core.angsfs_place_t place = NOWHERE
        cdef size_t n
        cdef int result = 0
        with nogil:
            while start < end and result >= 0:
                n = min(end - start, <size_t> core.ANGSFS_TILE)
                result = self.fill(start, n, tile.values, &place)
                if result == 1:
                    core.angsfs_tile_commonest(tile.values, self.n_samples, n, &bases[start])
                start += n
        check(min(result, 0), place)

    def saf(self, size_t start, size_t end, const uint8_t[::1] anchors, options,
            Control control not None):
        self.check_range(start, end)
        if anchors.shape[0] < <Py_ssize_t> end:
            raise ValueError("there are fewer anchors than sites")
        cdef Model model = Model(options, self.n_samples)
        cdef TileBuffer tile = TileBuffer(self.n_samples)
        cdef BandList found = BandList()
        counts = np.zeros(core.ANGSFS_N_COUNTS, np.uint64)
        cdef uint64_t[::1] counts_view = counts
        cdef core.angsfs_place_t place = NOWHERE
        cdef size_t site = start, n
        cdef int result = 0
        cdef core.angsfs_saf_work_t *work = core.angsfs_saf_work_new(&model.c, &control.control)
        if work == NULL:
            raise MemoryError()
        with nogil:
            while site < end and result == 0:
                n = min(end - site, <size_t> core.ANGSFS_TILE)
                result = self.fill(site, n, tile.values, &place)
                if result == 0:
                    counts_view[<int> core.ANGSFS_SITES_NO_DATA] += n
                elif result == 1:
                    result = core.angsfs_saf_tile(
                        work, tile.values, &anchors[site], n, site, &found.items, &counts_view[0]
                    )
                site += n
            core.angsfs_saf_work_free(work)
        check(result, place)
        sites = copy_array(found.items.sites, found.items.n_sites, np.int64)
        return sites, found.to_bands(2 * self.n_samples + 1), counts


cdef class Triples(Likelihoods):
    """Linear likelihoods in an array (sites, samples, 3)."""

    cdef const double[:, :, ::1] linear

    def __init__(self, const double[:, :, ::1] linear):
        if linear.shape[1] < 1 or linear.shape[2] != 3:
            raise ValueError("the shape must be (sites, samples, 3)")
        self.linear = linear
        self.n_sites, self.n_samples = linear.shape[0], linear.shape[1]

    @property
    def nbytes(self):
        return self.linear.nbytes

    def of_samples(self, samples):
        return Triples(np.take(self.linear, samples, axis=1))

    cdef int fill(self, size_t start, size_t n_sites, float *tile,
                  core.angsfs_place_t *place) noexcept nogil:
        cdef int error = core.angsfs_tile_from_triples(
            &self.linear[start, 0, 0], n_sites, self.n_samples, tile, place
        )
        if error:
            place.position += start
        return error if error else 1
