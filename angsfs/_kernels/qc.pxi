# The evidence for a mask and for error rates; csrc/qc/qc.h has the contracts.

BIN_BITS = core.ANGSFS_BIN_BITS
SECOND_BASE = np.dtype([
    ("key", "i8"), ("spread", "f8"), ("reads", "u4", (2, 2)), ("n_carriers", "u4"),
    ("bases", "u1", 2),
], align=True)
INDEL_SITE = np.dtype([("key", "i8"), ("reads", "u4"), ("indels", "u4")], align=True)
assert SECOND_BASE.itemsize == sizeof(core.angsfs_second_base_t)
DEPTH_CLASSES = core.ANGSFS_DEPTH_CLASSES
COMPONENTS = core.ANGSFS_COMPONENTS
MISMATCH = np.dtype([
    ("site", "u4"), ("sample", "u4"), ("library", "u4"), ("cell", "u2"), ("n_agree", "u2"),
    ("anchor", "u1"), ("observed", "u1"), ("allele", "u1"), ("depth_class", "u1"),
], align=True)
QUALITY_BANDS = core.ANGSFS_QUALITY_BANDS
CARRIER = np.dtype([
    ("odds", "f4", 2), ("inbreeding", "f4"), ("other_share", "f4"), ("log_shares", "f4", 2),
], align=True)
assert CARRIER.itemsize == sizeof(core.angsfs_carrier_t)
MIXTURE = np.dtype([
    ("log_weights", "f4", (2, COMPONENTS)), ("frequencies", "f4", COMPONENTS),
    ("outbred_shares", "f4", COMPONENTS), ("is_rare", "f4", COMPONENTS),
    ("unseen", "f4", (DEPTH_CLASSES, COMPONENTS)),
], align=True)
assert MIXTURE.itemsize == sizeof(core.angsfs_mixture_t)


cdef enum:
    SAMPLES_AT_ONCE = 32  # as many piles as the processor can read ahead in


cdef inline size_t tiles_in(size_t n_sites) noexcept nogil:
    return (n_sites + core.ANGSFS_TILE - 1) // core.ANGSFS_TILE


def count_bases(Piles piles not None, size_t start, const int32_t[::1] groups):
    """For the sites from `start` on, each in one of some groups that are numbered in order: the
    bases as (4, sites), and as (groups, samples)."""
    cdef size_t n_sites = groups.shape[0], batch, some, n, sample, tile, site, first, end, index
    piles.check_range(start, start + n_sites)
    if not n_sites or groups[0] < 0 or (np.diff(groups) < 0).any():
        raise ValueError("the groups must be in order")
    by_site = np.zeros((5, tiles_in(n_sites) * core.ANGSFS_TILE), np.uint32)
    by_group = np.zeros((groups[n_sites - 1] + 2, piles.n_samples), np.int64)  # one is spare
    cdef uint32_t[:, ::1] sites = by_site
    cdef int64_t[:, ::1] totals = by_group
    cdef uint32_t depths[core.ANGSFS_TILE]
    cdef bint is_one_group
    with nogil:
        for batch in range((piles.n_samples + SAMPLES_AT_ONCE - 1) // SAMPLES_AT_ONCE):
            some = batch * SAMPLES_AT_ONCE
            n = min(piles.n_samples - some, <size_t> SAMPLES_AT_ONCE)
            for tile in range(tiles_in(n_sites)):
                first, index = tile * core.ANGSFS_TILE, start // core.ANGSFS_TILE + tile
                end = min(first + core.ANGSFS_TILE, n_sites)
                is_one_group = groups[first] == groups[end - 1]
                core.angsfs_piles_count_bases(
                    &piles.piles[some], n, index, &sites[0, first], sites.shape[1],
                    &totals[groups[first] if is_one_group else totals.shape[0] - 1, some],
                )
                for sample in range(some, some if is_one_group else some + n):
                    core.angsfs_piles_depths(&piles.piles[sample], 1, index, depths)
                    for site in range(first, end):
                        totals[groups[site], sample] += depths[site - first]
    return by_site[:4, :n_sites], by_group[:len(by_group) - 1]


def rank_bases(const uint32_t[:, :] bases, const uint8_t[::1] favoured):
    """From the result of `count_bases`: each site's depth, its two commonest bases, and the reads
    of the second. Of equals, the site's `favoured` base is first, and then the lowest."""
    cdef size_t n_sites = favoured.shape[0], site
    if np.shape(bases) != (4, n_sites):
        raise ValueError("every site needs its four bases, and a favoured one")
    cdef uint32_t[::1] depths = np.empty(n_sites, np.uint32), minor = np.empty(n_sites, np.uint32)
    cdef uint8_t[:, ::1] ranked = np.empty((n_sites, 2), np.uint8)
    cdef uint64_t first, second, own, total
    cdef unsigned base
    with nogil:
        for site in range(n_sites):
            first = second = total = 0
            for base in range(4):
                own = bases[base, site]
                total += own
                own = own << 3 | (base == favoured[site]) << 2 | (3 - base)
                second = max(second, min(own, first))
                first = max(first, own)
            ranked[site, 0], ranked[site, 1] = 3 - (first & 3), 3 - (second & 3)
            depths[site], minor[site] = total, second >> 3
    return np.asarray(depths), np.asarray(ranked), np.asarray(minor)


def survey_reads(Piles piles not None, size_t start, const int64_t[:, ::1] stretches,
                 int32_t[:, :, ::1] tracks not None, const uint8_t[::1] ploidy, least_reads):
    """Surveys the sites from `start` on, which lie in stretches of (key, sites, row of the totals).
    `least_reads` has a number and a share for a second base, a mixed site and an indel.

    Returns the bins as (5, bins), the sites with a second base, those with indels, and the bases as
    (rows, samples).
    """
    _, sizes, rows = np.transpose(stretches)
    piles.check_range(start, start + sizes.sum())
    if (sizes.min() < 1 or rows[0] != 0 or (np.diff(rows) < 0).any()
            or <size_t> ploidy.shape[0] != piles.n_samples
            or np.shape(tracks) != (tiles_in(piles.n_sites), core.ANGSFS_N_TRACKS, TILE)):
        raise ValueError("the stretches, the tracks or the ploidies do not fit the piles")
    cdef int64_t[:, ::1] totals = np.zeros((rows.max() + 1, piles.n_samples), np.int64)
    cdef core.angsfs_read_survey_t survey
    memset(&survey, 0, sizeof(survey))
    survey.piles, survey.n_samples, survey.ploidy = piles.piles, piles.n_samples, &ploidy[0]
    survey.tracks.steps = <void *> &tracks[0, 0, 0]
    survey.second_base, survey.mixed, survey.indels = [
        core.angsfs_least_reads_t(number, share) for number, share in least_reads
    ]
    cdef int error
    with nogil:
        error = core.angsfs_read_survey_run(
            &survey, start // core.ANGSFS_TILE, <const core.angsfs_stretch_t *> &stretches[0, 0],
            stretches.shape[0], &totals[0, 0],
        )
    try:
        check(error)
        return (
            copy_array(survey.bins, 5 * survey.n_bins, np.int64).reshape(-1, 5).T,
            copy_array(survey.sites, survey.n_sites, SECOND_BASE),
            copy_array(survey.indel_sites, survey.n_indel_sites, INDEL_SITE),
            np.asarray(totals),
        )
    finally:
        core.angsfs_read_survey_free(&survey)


def poisson_tails(const double[::1] counts, const double[::1] means):
    """Returns the chance of at least each count, which need not be a whole number."""
    if counts.shape[0] != means.shape[0]:
        raise ValueError("every count needs a mean")
    cdef double[::1] tails = np.empty(means.shape[0])
    cdef Py_ssize_t at
    with nogil:
        for at in range(means.shape[0]):
            tails[at] = core.angsfs_poisson_tail(counts[at], means[at])
    return np.asarray(tails)


def strand_evidence(const uint32_t[:, :, ::1] reads, double odds):
    """`reads` is (sites, alleles, strands)."""
    if np.shape(reads)[1:] != (2, 2):
        raise ValueError("every site needs the reads of two alleles on two strands")
    result = np.zeros(reads.shape[0])
    cdef double[::1] evidence = result
    cdef Py_ssize_t site
    with nogil:
        for site in range(reads.shape[0]):
            evidence[site] = core.angsfs_strand_evidence(<const void *> &reads[site, 0, 0], odds)
    return result


def fault_chain(evidence, const double[::1] gaps, double entry, double exit):
    result = np.array(evidence, np.float64)
    if result.shape != (gaps.shape[0],) or not len(result):
        raise ValueError("every step needs a gap and its evidence")
    cdef double[::1] view = result, scratch = np.empty(gaps.shape[0])
    with nogil:
        core.angsfs_fault_chain(&view[0], &gaps[0], gaps.shape[0], entry, exit, &scratch[0])
    return result


def find_mismatches(Piles piles not None, size_t start, const uint8_t[::1] anchors,
                    const int64_t[::1] first_libraries, const uint8_t[::1] ploidy,
                    uint32_t[:, :, :, ::1] agreeing, uint8_t[::1] locks):
    """Adds to `agreeing`, under the samples' `locks`. Returns the mismatches, each site's depth and
    classes, and each sample's bases and classes. `first_libraries` has one more entry than there
    are samples."""
    cdef size_t n_sites = anchors.shape[0], n_samples = piles.n_samples, sample
    piles.check_range(start, start + n_sites)
    cdef size_t n_places = agreeing.shape[2]
    by_place = (n_places * core.ANGSFS_QUALITIES == core.ANGSFS_CELLS
                and piles.filters.words == core.ANGSFS_WORDS_PLACE)
    if (not len(ploidy) == len(locks) == len(first_libraries) - 1 == n_samples
            or first_libraries[0] != 0 or not (by_place or n_places == 1)
            or (np.diff(first_libraries) < (piles.n_libraries if by_place else 1)).any()
            or np.shape(agreeing) != (QUALITIES, first_libraries[n_samples], n_places, 4)):
        raise ValueError("the libraries or their counts do not fit the piles")
    cdef size_t n_padded = tiles_in(n_sites) * core.ANGSFS_TILE
    padded = np.full(n_padded, 4, np.uint8)
    padded[:n_sites] = anchors
    cdef const uint8_t[::1] bases = padded
    cdef const int64_t[::1] tiles = np.flatnonzero((padded < 4).reshape(-1, TILE).any(axis=1))
    cdef uint32_t[::1] depths = np.zeros(n_padded, np.uint32)
    cdef uint16_t[:, ::1] site_classes = np.zeros((n_padded, DEPTH_CLASSES), np.uint16)
    cdef uint64_t[::1] sample_bases = np.zeros(n_samples, np.uint64)
    cdef uint64_t[:, ::1] sample_classes = np.zeros((n_samples, DEPTH_CLASSES), np.uint64)
    cdef core.angsfs_mismatches_t found = core.angsfs_mismatches_t(
        NULL, 0, 0, piles.filters.words, <void *> &agreeing[0, 0, 0, 0], &locks[0],
        agreeing.shape[1], n_places, &depths[0], <void *> &site_classes[0, 0],
        <void *> &sample_classes[0, 0], &sample_bases[0],
    )
    cdef int error = 0
    with nogil:
        for sample in range(n_samples):
            if ploidy[sample] and not error:
                error = core.angsfs_mismatches_add(
                    &found, &piles.piles[sample], start // core.ANGSFS_TILE, &tiles[0],
                    tiles.shape[0], &bases[0], sample, first_libraries[sample], ploidy[sample] == 1,
                )
    try:
        check(error)
        mismatches = copy_array(found.items, found.n_items, MISMATCH)
    finally:
        free(found.items)
    of_sites = np.asarray(depths)[:n_sites], np.asarray(site_classes)[:n_sites]
    return mismatches, *of_sites, np.asarray(sample_bases), np.asarray(sample_classes)


cdef class ErrorFit:
    """Takes the inputs of angsfs_error_fit_t by their names, and has its `results` by theirs."""

    cdef core.angsfs_error_fit_t c
    cdef dict arrays
    cdef readonly dict results
    cdef size_t n_alleles

    def __cinit__(self, **arrays):
        self.arrays, self.results = arrays, {}
        n_alleles, n, n_mismatches = [len(arrays[own]) for own in ("is_tied", "samples", "places")]
        n_libraries, n_qualities = arrays["levels"].shape
        n_places, n_samples = arrays["by_place"].shape[1], len(arrays["carriers"])
        self.n_alleles, self.c.n_qualities, self.c.n_places = n_alleles, n_qualities, n_places
        self.c.log_stray_read = np.log(arrays["stray_read"])
        self.c.highest_rate = arrays["highest_rate"]
        self.c.mixture = self.given("mixture", MIXTURE, 1)
        self.c.carriers = self.given("carriers", CARRIER, n_samples)
        self.c.levels = self.given("levels", "f8", (n_libraries, n_qualities))
        self.c.by_place = self.given("by_place", "f8", (n_libraries, n_places))
        self.c.by_change = self.given("by_change", "f8", (n_libraries, 12))
        if arrays["damage"] is not None:
            self.c.damage = self.given("damage", "f8", (n_libraries, n_places, 12))
        self.c.bands = self.given("bands", "u1", n_qualities, QUALITY_BANDS)

        self.c.classes = self.given("classes", "f4", (n_alleles, DEPTH_CLASSES))
        self.c.first_sighting = self.given("first_sighting", "i8", n_alleles + 1, n + 1)
        self.c.is_tied = self.given("is_tied", "?", n_alleles)
        self.c.log_chances = self.given("log_chances", "f4", n_alleles)
        self.c.shares = self.result("shares", (n_alleles, COMPONENTS // 2 - 1))
        self.c.errors = self.result("errors", (n_alleles, QUALITY_BANDS + 1))

        self.c.first_mismatch = self.given("first_mismatch", "i8", n + 1, n_mismatches + 1)
        self.c.samples = self.given("samples", "u4", n, n_samples)
        self.c.n_agree = self.given("n_agree", "u2", n)
        self.c.depth_classes = self.given("depth_classes", "u1", n, DEPTH_CLASSES)
        self.c.carried = self.result("carried", (n, 3))
        self.c.likelihoods = self.result("likelihoods", (n, 3))

        self.c.libraries = self.given("libraries", "i4", n_mismatches, n_libraries)
        self.c.qualities = self.given("qualities", "u1", n_mismatches, n_qualities)
        self.c.places = self.given("places", "u1", n_mismatches, n_places)
        self.c.changes = self.given("changes", "u1", n_mismatches, 12)
        self.c.is_error = self.result("is_error", n_mismatches)
        self.c.is_damage = self.result("is_damage", n_mismatches)

    cdef const void *given(self, name, dtype, shape, limit=None) except? NULL:
        """Returns the address of an input, whose values must be from 0 up to any limit."""
        array = self.arrays[name] = np.ascontiguousarray(self.arrays[name], dtype)
        if array.shape != np.broadcast_shapes(shape):
            raise ValueError(f"{name} does not fit the other arrays")
        if limit is not None:
            require_within(array, limit)
        return address(array, array.dtype, array.itemsize)

    cdef void *result(self, name, shape) except? NULL:
        array = self.results[name] = np.empty(shape, np.float32)
        return <void *> address(array, array.dtype, sizeof(float))

    def weigh(self, size_t first, size_t end):
        """Writes the results of these alleles. Threads may take different ones at once."""
        cdef int error
        with nogil:
            error = core.angsfs_error_fit_weigh(&self.c, first, min(end, self.n_alleles))
        check(error)


def add_errors(const float[::1] is_error, const int32_t[::1] libraries,
               const uint8_t[::1] qualities, const uint8_t[::1] places, const uint8_t[::1] changes,
               float[:, :, :, ::1] bases):
    """Adds each mismatch's chance of being an error to bases[library][quality][place][true base].
    Returns their sums by library, place and change; by library, quality and change; and for each
    library the sum of their variances."""
    shape = np.shape(bases)
    for numbers, limit in zip((libraries, qualities, places, changes), (*shape[:3], 3 * shape[3])):
        require_within(np.reshape(numbers, is_error.shape[0]), limit)
    cdef double[:, :, ::1] by_place = np.zeros((shape[0], shape[2], 3 * shape[3]))
    cdef double[:, :, ::1] by_quality = np.zeros((shape[0], shape[1], 3 * shape[3]))
    cdef double[::1] variances = np.zeros(shape[0])
    cdef Py_ssize_t at
    with nogil:
        for at in range(is_error.shape[0]):
            by_place[libraries[at], places[at], changes[at]] += is_error[at]
            by_quality[libraries[at], qualities[at], changes[at]] += is_error[at]
            bases[libraries[at], qualities[at], places[at], changes[at] // 3] += is_error[at]
            variances[libraries[at]] += is_error[at] * (1 - is_error[at])
    return np.asarray(by_place), np.asarray(by_quality), np.asarray(variances)
