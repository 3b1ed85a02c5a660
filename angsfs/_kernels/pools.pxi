# Pools of quiet sites; csrc/saf/saf.h has the contracts.

POOL_KEY_BITS = core.ANGSFS_POOL_KEY_BITS
POOL_AT_TOP = core.ANGSFS_POOL_AT_TOP
POOL_UNIT = core.ANGSFS_POOL_UNIT


def matching_sites(const int64_t[::1] first, const int64_t[::1] second):
    """Of two rising arrays of keys: where each has those that both have."""
    places = np.empty((2, min(first.shape[0], second.shape[0])), np.int64)
    cdef int64_t[:, ::1] view = places
    cdef Py_ssize_t a = 0, b = 0, n = 0
    cdef int64_t one, other
    with nogil:
        while a < first.shape[0] and b < second.shape[0]:
            one, other = first[a], second[b]
            view[0, n], view[1, n] = a, b
            n += one == other
            a += one <= other
            b += other <= one
    return places[0, :n], places[1, :n]


def number_keys(const int64_t[::1] keys):
    """Numbers the distinct keys from 0, in the order in which they come. A negative one gets -1."""
    cdef int32_t[::1] numbers = np.empty(keys.shape[0], np.int32)
    cdef int64_t[::1] distinct = np.empty(keys.shape[0], np.int64)
    cdef int64_t n_distinct
    with nogil:
        n_distinct = core.angsfs_pools_number(&keys[0], keys.shape[0], &numbers[0], &distinct[0])
    check(min(n_distinct, 0))
    return np.asarray(numbers), np.array(distinct[:n_distinct])


def pool_sites(bands, sites, precision, strata=0):
    """`sites` has the numbers of the same sites in each population's bands. Sites of different
    `strata` never share a pool, whose key starts with its stratum.

    Returns each one's pool or -1, the pools' keys, and for each population their sums, and those
    of their squared tails.
    """
    cdef size_t n_sites = len(sites[0]), at, length, width, padded
    cdef int[2] bits = precision
    if (not 0 < len(bands) == len(sites) <= core.ANGSFS_MAX_POPULATIONS
            or not -2 <= min(precision) <= max(precision) <= 3):
        raise ValueError("there must be one to four populations, and a precision from -2 to 3")
    cdef int64_t[::1] keys = np.full(n_sites, strata, np.int64)
    cdef int32_t[::1] pools
    cdef const int64_t[::1] own
    cdef int64_t[:, ::1] sums, squares
    cdef Bands item
    cdef bint follows = False
    for item, own in zip(bands, sites):
        if (<size_t> own.shape[0] != n_sites or np.min(own, initial=0) < 0
                or np.max(own, initial=-1) >= len(item)):
            raise ValueError("the sites do not fit the bands")
        with nogil:
            core.angsfs_bands_pool_keys(
                &item.bands, item.n_bins, &own[0], n_sites, bits, follows, &keys[0]
            )
        follows = True
    pools, distinct = number_keys(keys)
    n_pools = len(distinct)
    all_sums, all_squares = [], []
    for item, own in zip(bands, sites):
        width = 1
        with nogil:
            for at in range(n_sites):
                if pools[at] >= 0:
                    length = item.bands.starts[own[at] + 1] - item.bands.starts[own[at]]
                    width = max(width, length)
        padded = (width + core.ANGSFS_GROUP - 1) // core.ANGSFS_GROUP * core.ANGSFS_GROUP
        sums = np.zeros((n_pools, padded), np.int64)
        all_sums.append(np.asarray(sums)[:, :width])
        all_squares.append(np.zeros((n_pools, 1), np.int64))
        squares = all_squares[len(all_squares) - 1]
        with nogil:
            core.angsfs_pools_add(
                &item.bands, &own[0], &pools[0], n_sites, padded, &sums[0, 0], &squares[0, 0]
            )
    return np.asarray(pools), distinct, all_sums, all_squares


def pack_values(const float[::1] values):
    codes = np.empty(values.shape[0], np.uint16)
    cdef uint16_t[::1] view = codes
    with nogil:
        core.angsfs_values_pack(&values[0], values.shape[0], &view[0])
    return codes


def unpack_values(const uint16_t[::1] codes):
    values = np.empty(codes.shape[0], np.float32)
    cdef float[::1] view = values
    with nogil:
        core.angsfs_values_unpack(&codes[0], codes.shape[0], &view[0])
    return values
