# Banded SAF values: their codings, and bands made from them.

cdef class Bands:
    """Site s has values[starts[s]:starts[s + 1]] in the bins from first[s] on."""

    cdef core.angsfs_bands_t bands
    cdef readonly object first, starts, values
    cdef readonly int64_t n_bins

    def __init__(self, first, starts, values, int64_t n_bins):
        # Dask unpickles an array in place, at any offset of a message.
        first, starts, values = [np.require(array, None, "A") for array in (first, starts, values)]
        cdef const int32_t[::1] first_view = first
        cdef const int64_t[::1] starts_view = starts
        cdef const float[::1] values_view = values
        cdef Py_ssize_t site, n = first_view.shape[0]
        cdef bint valid = (
            starts_view.shape[0] == n + 1 and starts_view[0] == 0
            and starts_view[n] == values_view.shape[0]
        )
        cdef int64_t length, signs = 0
        # The kernels trust these bounds.
        with nogil:
            for site in range(n if valid else 0):
                length = starts_view[site + 1] - starts_view[site]
                signs |= first_view[site] | (length - 1) | (n_bins - first_view[site] - length)
        if signs < 0 or not valid:
            raise KernelError("a band lies outside the spectrum")
        self.first, self.starts, self.values, self.n_bins = first, starts, values, n_bins
        self.bands = core.angsfs_bands_t(n, &first_view[0], &starts_view[0], &values_view[0])

    def __reduce__(self):
        return Bands, (self.first, self.starts, self.values, self.n_bins)

    def __len__(self):
        return self.bands.n_sites

    def encode(self):
        planes = np.empty(core.ANGSFS_CODE_BYTES * len(self.values), np.uint8)
        cdef uint8_t[::1] view = planes
        with nogil:
            core.angsfs_bands_encode(&self.bands, &view[0])
        return planes

    @staticmethod
    def decode(first, starts, const uint8_t[::1] planes, n_bins):
        values = np.empty(planes.shape[0] // core.ANGSFS_CODE_BYTES, np.float32)
        cdef Bands self = Bands(first, starts, values, n_bins)
        cdef float[::1] view = values
        cdef int error
        with nogil:
            error = core.angsfs_bands_decode(
                &planes[0], self.bands.starts, self.bands.n_sites, &view[0]
            )
        check(error)
        return self

    def format_angsd(self):
        words = np.empty(2 * len(self) + len(self.values), np.uint32)
        cdef uint32_t[::1] view = words
        with nogil:
            core.angsfs_angsd_format(&self.bands, &view[0])
        return words

    def format_text(self, bytes contig, const int64_t[::1] positions):
        if positions.shape[0] != len(self):
            raise ValueError("there must be a position for each site")
        cdef char[::1] text = bytearray(len(self) * (len(contig) + 24 + 10 * self.n_bins))
        cdef const char *name = contig
        cdef size_t size
        with nogil:
            size = core.angsfs_bands_print(&self.bands, self.n_bins, name, &positions[0], &text[0])
        return (&text[0])[:size]

    def take(self, const int64_t[::1] sites):
        # Indexing with the sites checks them.
        first = self.first[sites]
        starts = np.zeros(len(sites) + 1, np.int64)
        np.cumsum(self.starts[1:][sites] - self.starts[:len(self)][sites], out=starts[1:])
        if np.min(sites, initial=0) < 0:
            raise IndexError("sites are counted from the first")
        values = np.empty(starts[len(sites)], np.float32)
        cdef float[::1] view = values
        with nogil:
            core.angsfs_bands_take(&self.bands, &sites[0], sites.shape[0], &view[0])
        return Bands(first, starts, values, self.n_bins)

    def coarsen(self, const int32_t[::1] knots, const float[:, ::1] weights):
        if (not knots.shape[0] == weights.shape[0] == self.n_bins or weights.shape[1] != 2
                or knots[0] != 0 or (np.diff(knots) >> 1).any()):
            raise ValueError("the knots do not fit the bins")
        cdef BandList found = BandList()
        cdef int error
        with nogil:
            error = core.angsfs_bands_coarsen(&self.bands, &knots[0], &weights[0, 0], &found.items)
        check(error)
        return found.to_bands(knots[self.n_bins - 1] + 1)


cdef class BandList:
    """Owns bands while a kernel appends to them."""

    cdef core.angsfs_band_list_t items

    def __dealloc__(self):
        core.angsfs_band_list_free(&self.items)

    cdef Bands to_bands(self, n_bins):
        starts = np.zeros(self.items.n_sites + 1, np.int64)
        starts[1:] = copy_array(self.items.ends, self.items.n_sites, np.int64)
        first = copy_array(self.items.first, self.items.n_sites, np.int32)
        if not self.items.n_values:
            return Bands(first, starts, np.empty(0, np.float32), n_bins)
        # The array takes the values over, since a copy would be made under the GIL.
        cdef cython_array owner
        owner = cython_array((self.items.n_values,), sizeof(float), "f", "c", False)
        owner.data = <char *> core.angsfs_band_list_release(&self.items)
        owner.callback_free_data = free
        return Bands(first, starts, np.asarray(owner), n_bins)


def parse_angsd(const uint32_t[::1] words, int version, size_t n_bins, size_t max_sites):
    cdef BandList found = BandList()
    cdef size_t n_used = 0
    cdef int error
    with nogil:
        error = core.angsfs_angsd_parse(
            &words[0], words.shape[0], version, n_bins, max_sites, &found.items, &n_used
        )
    check(error, core.angsfs_place_t(-1, found.items.n_sites))
    return found.to_bands(n_bins), n_used
