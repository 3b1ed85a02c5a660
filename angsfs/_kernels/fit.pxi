# The sums over sites that a fit of the spectrum needs.

cdef class Cells:
    """A spectrum or its gradient, with the padding that the kernels need."""

    cdef double[::1] padded
    cdef readonly object array

    def __init__(self, values):
        padded = np.zeros(np.size(values) + core.ANGSFS_SPECTRUM_PADDING)
        self.padded = padded
        self.array = padded[:np.size(values)].reshape(np.shape(values))
        self.array[...] = values


cdef class Sites:
    """The same sites in each population's bands, and how often each counts (once, if None)."""

    cdef core.angsfs_sites_t sites
    cdef object bands, shape
    cdef const uint8_t[::1] copies
    cdef const double[::1] weights

    def __init__(self, bands, copies=None, double cut=0, double tolerance=0):
        self.bands, self.copies, self.weights = tuple(bands), None, None
        if copies is not None and copies.dtype == np.uint8:
            self.copies = copies
        elif copies is not None:
            self.weights = copies
        cdef Bands item
        cdef size_t axis
        lengths = {len(part) for part in (*self.bands, copies) if part is not None}
        if not 0 < len(self.bands) <= core.ANGSFS_MAX_POPULATIONS or len(lengths) > 1:
            raise ValueError("there must be one to four bands, of the same sites")
        self.shape = tuple([item.n_bins for item in self.bands])
        self.sites.n_populations, self.sites.cut = len(self.bands), cut
        self.sites.tolerance = tolerance
        self.sites.copies = &self.copies[0] if self.copies is not None else NULL
        self.sites.weights = &self.weights[0] if self.weights is not None else NULL
        for axis, item in enumerate(self.bands):
            self.sites.bands[axis], self.sites.n_bins[axis] = item.bands, item.n_bins

    def add_sums(self, Cells spectrum not None, Cells gradient not None, double[::1] values=None):
        if not spectrum.array.shape == gradient.array.shape == self.shape:
            raise ValueError("the spectrum does not fit the bands")
        if values is not None and <size_t> values.shape[0] != self.sites.bands[0].n_sites:
            raise ValueError("there must be a value for each site")
        cdef double total
        cdef double *each = NULL if values is None else &values[0]
        with nogil:
            total = core.angsfs_fit_sums(
                &self.sites, &spectrum.padded[0], &gradient.padded[0], each
            )
        return total

    def likelihoods(self, Cells spectrum not None):
        if spectrum.array.shape != self.shape:
            raise ValueError("the spectrum does not fit the bands")
        results = np.empty(self.sites.bands[0].n_sites)
        cdef double[::1] view = results
        with nogil:
            core.angsfs_fit_likelihoods(&self.sites, &spectrum.padded[0], &view[0])
        return results

    def scores(self, Cells spectrum not None, const int32_t[::1] columns, Cells quotas,
               const int64_t[::1] keys, double[:, ::1] scratch):
        """Yields the sampled sites' rows in batches, each of which overwrites `scratch`."""
        if (not spectrum.array.shape == (quotas or spectrum).array.shape == self.shape
                or columns.shape[0] != spectrum.array.size
                or <size_t> keys.shape[0] != self.sites.bands[0].n_sites
                or np.max(columns) >= scratch.shape[1] or scratch.shape[0] == 0):
            raise ValueError("the columns do not fit the cells and the rows")
        cdef core.angsfs_sampler_t sampler
        sampler = core.angsfs_sampler_t(NULL, &keys[0], 0)
        if quotas is not None:
            sampler.quotas = &quotas.padded[0]
        cdef size_t n_rows
        while sampler.site < self.sites.bands[0].n_sites:
            with nogil:
                n_rows = core.angsfs_fit_scores(
                    &self.sites, &spectrum.padded[0], &columns[0], scratch.shape[1], &sampler,
                    scratch.shape[0], &scratch[0, 0],
                )
            yield np.asarray(scratch)[:n_rows]
