# Sums over stretches of sites, and tables as text; csrc/stats/stats.h has the contracts.

cdef int require_within(numbers, limit) except -1:
    if np.size(numbers) and not 0 <= int(np.min(numbers)) <= int(np.max(numbers)) < limit:
        raise ValueError("a number is out of its range")
    return 0


def add_class_values(Sites sites not None, classes, tables, double[:, :, ::1] values):
    """`classes` is shaped as the spectrum, and `tables` has one more axis after those."""
    if (len(sites.shape) > 2 or classes.shape != sites.shape
            or tables.shape != (*sites.shape, values.shape[2])
            or <size_t> values.shape[0] != sites.sites.bands[0].n_sites):
        raise ValueError("the tables do not fit the bands")
    require_within(classes, values.shape[1])
    cdef const int32_t[::1] of_cells = classes.ravel()
    cdef const double[::1] flat = tables.ravel()
    with nogil:
        core.angsfs_class_values(
            &sites.sites, &of_cells[0], &flat[0], values.shape[2], values.shape[1], &values[0, 0, 0]
        )


cdef class Items:
    """The item of each site in a run of them, and the values of each item."""

    cdef const int32_t[::1] items
    cdef const double[:, :, ::1] values
    cdef object first_values

    def __init__(self, items, values):
        self.items, self.values = items, values
        require_within(items, len(values))
        if values.shape[1] > core.ANGSFS_MOST_CLASSES or values.shape[2] > core.ANGSFS_MOST_TABLES:
            raise ValueError("there are too many classes or tables")

    cdef const int64_t[:, ::1] checked(self, ranges):
        require_within(ranges, self.items.shape[0] + 1)
        if ranges.shape[1] != 2 or (ranges[:, 0] > ranges[:, 1]).any():
            raise ValueError("a range is a first site and a stop")
        return np.ascontiguousarray(ranges)

    def tally(self, ranges):
        cdef const int64_t[:, ::1] own = self.checked(ranges)
        cdef int32_t[::1] seen = np.zeros(self.values.shape[0], np.int32)
        cdef Tallies tallies = Tallies.__new__(Tallies)
        if self.first_values is None:
            self.first_values = np.asarray(self.values)[:, :, 0].copy()
        tallies.likelihoods = self.first_values
        tallies.starts = np.empty(len(ranges) + 1, np.int64)
        tallies.entries = np.empty((np.minimum(np.diff(ranges), len(seen)).sum(), 2), np.int32)
        with nogil:
            core.angsfs_tally_items(
                &self.items[0], <const void *> &own[0, 0], own.shape[0], &seen[0],
                &tallies.starts[0], <void *> &tallies.entries[0, 0],
            )
        return tallies

    def sums(self, ranges, const int64_t[::1] priors, const double[:, ::1] weights):
        cdef const int64_t[:, ::1] own = self.checked(ranges)
        require_within(priors, weights.shape[0])
        if priors.shape[0] != own.shape[0] or weights.shape[1] != self.values.shape[1]:
            raise ValueError("each range needs a prior, and each class a weight")
        cdef double[:, ::1] sums = np.empty((own.shape[0], self.values.shape[2]))
        cdef core.angsfs_expectations_t of = core.angsfs_expectations_t(
            &self.values[0, 0, 0], self.values.shape[0], self.values.shape[1],
            self.values.shape[2], &self.items[0], &weights[0, 0],
        )
        cdef int error
        with nogil:
            error = core.angsfs_sum_expectations(
                &of, <const void *> &own[0, 0], &priors[0], own.shape[0], &sums[0, 0]
            )
        check(error)
        return np.asarray(sums)


cdef class Tallies:
    """The distinct items of some ranges. `Items.tally` makes one."""

    cdef const double[:, ::1] likelihoods
    cdef int64_t[::1] starts
    cdef int32_t[:, ::1] entries

    def moments(self, const int64_t[::1] chosen, const double[:, ::1] weights, features):
        """For these ranges, each with its weights: log-likelihoods, counts and products."""
        cdef Py_ssize_t n = chosen.shape[0], n_classes = self.likelihoods.shape[1], at
        cdef int64_t first
        width, most = features.shape[1], core.ANGSFS_FEATURES
        require_within(chosen, self.starts.shape[0] - 1)
        if weights.shape[0] != n or not weights.shape[1] == len(features) == n_classes:
            raise ValueError("each range needs a weight for each class")
        cdef double[:, ::1] padded = np.ones((n_classes, most))
        np.asarray(padded)[:, :most - 1][:, :width] = features
        cdef double[::1] logs = np.empty(n)
        cdef double[:, ::1] counts = np.zeros((n, n_classes))
        cdef double[:, :, ::1] products = np.zeros((n, most, most))
        with nogil:
            for at in range(n):
                first = self.starts[chosen[at]]
                logs[at] = core.angsfs_class_moments(
                    &self.likelihoods[0, 0], n_classes, <const void *> &self.entries[first, 0],
                    self.starts[chosen[at] + 1] - first, &weights[at, 0],
                    <const void *> &padded[0, 0], &counts[at, 0], <void *> &products[at, 0, 0],
                )
        return np.asarray(logs), np.asarray(counts), np.asarray(products)[:, :width, :width]


def rows_text(columns, texts):
    """Columns are of float64 or int64. `texts` has None for each, or what its numbers stand for."""
    cdef size_t n_rows = len(columns[0]), width = 0, at, length
    cdef uint8_t[::1] room = np.zeros(len(columns) * sizeof(core.angsfs_column_t), np.uint8)
    cdef core.angsfs_column_t *own = <core.angsfs_column_t *> &room[0]
    kept = []
    for at, (column, words) in enumerate(zip(columns, texts, strict=True)):
        if <size_t> len(column) != n_rows:
            raise ValueError("the columns differ in length")
        width += 1 + (core.ANGSFS_LONGEST_NUMBER if words is None else max(map(len, [b"", *words])))
        if column.dtype == np.float64:
            own[at].reals = <const double *> address(column, column.dtype, 8)
            continue
        own[at].wholes = <const int64_t *> address(column, np.dtype(np.int64), 8)
        if words is not None:
            require_within(column, len(words))
            joined, starts = b"".join(words), np.cumsum([0, *map(len, words)], dtype=np.int64)
            kept += [joined, starts]
            own[at].texts = <bytes> joined
            own[at].text_starts = <const int64_t *> address(starts, starts.dtype, 8)
    cdef uint8_t[::1] out = np.empty(n_rows * width + 1, np.uint8)
    cdef size_t n_columns = len(columns)
    with nogil:
        length = core.angsfs_rows_text(own, n_columns, n_rows, <char *> &out[0])
    return (<char *> &out[0])[:length]
