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
SIGHTING = np.dtype([
    ("likelihoods", "f4", 4), ("log_scale", "f4"), ("odds", "f4", 2), ("inbreeding", "f4"),
    ("depth_class", "i4"),
], align=True)
MIXTURE = np.dtype([
    ("log_weights", "f4", (2, COMPONENTS)), ("frequencies", "f4", COMPONENTS),
    ("outbred_shares", "f4", COMPONENTS), ("is_rare", "f4", COMPONENTS),
    ("unseen", "f4", (DEPTH_CLASSES, COMPONENTS)),
], align=True)


cdef inline size_t tiles_in(size_t n_sites) noexcept nogil:
    return (n_sites + core.ANGSFS_TILE - 1) // core.ANGSFS_TILE


def count_bases(Piles piles not None, size_t start, const int32_t[::1] groups):
    """For the sites from `start` on, each in one of some groups that are numbered in order: the
    bases as (4, sites), and as (groups, samples)."""
    cdef size_t n_sites = groups.shape[0], sample, tile, site, first, end, index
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
        for tile in range(tiles_in(n_sites)):
            first, index = tile * core.ANGSFS_TILE, start // core.ANGSFS_TILE + tile
            end = min(first + core.ANGSFS_TILE, n_sites)
            is_one_group = groups[first] == groups[end - 1]
            core.angsfs_piles_count_bases(
                piles.piles, piles.n_samples, index, &sites[0, first], sites.shape[1],
                &totals[groups[first] if is_one_group else totals.shape[0] - 1, 0],
            )
            for sample in range(0 if is_one_group else piles.n_samples):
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
                    uint32_t[:, :, ::1] agreeing):
    """Adds to `agreeing`. Returns the mismatches, each site's depth and classes, and each
    sample's bases and classes. `first_libraries` has one more entry than there are samples."""
    cdef size_t n_sites = anchors.shape[0], n_samples = piles.n_samples, sample, tile
    piles.check_range(start, start + n_sites)
    cdef size_t n_cells = agreeing.shape[1]
    by_place = n_cells == core.ANGSFS_CELLS and piles.filters.words == core.ANGSFS_WORDS_PLACE
    if (<size_t> ploidy.shape[0] != n_samples or <size_t> first_libraries.shape[0] != n_samples + 1
            or first_libraries[0] != 0 or not (by_place or n_cells == core.ANGSFS_QUALITIES)
            or (np.diff(first_libraries) < (piles.n_libraries if by_place else 1)).any()
            or np.shape(agreeing) != (first_libraries[n_samples], n_cells, 4)):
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
        NULL, 0, 0, piles.filters.words, <void *> &agreeing[0, 0, 0], n_cells, &depths[0],
        <void *> &site_classes[0, 0], <void *> &sample_classes[0, 0], &sample_bases[0],
    )
    cdef int error = 0
    cdef Py_ssize_t at
    with nogil:
        for sample in range(n_samples):
            for at in range(tiles.shape[0] if ploidy[sample] else 0):
                tile = tiles[at]
                error = error or core.angsfs_mismatches_add(
                    &found, &piles.piles[sample], start // core.ANGSFS_TILE + tile,
                    &bases[tile * core.ANGSFS_TILE], tile * core.ANGSFS_TILE, sample,
                    first_libraries[sample], ploidy[sample] == 1,
                )
    try:
        check(error)
        mismatches = copy_array(found.items, found.n_items, MISMATCH)
    finally:
        free(found.items)
    of_sites = np.asarray(depths)[:n_sites], np.asarray(site_classes)[:n_sites]
    return mismatches, *of_sites, np.asarray(sample_bases), np.asarray(sample_classes)


def mixture_posterior(mixture, const float[:, ::1] classes, const int64_t[::1] first_sighting,
                      const uint8_t[::1] kinds, const float[::1] log_chances, sightings):
    """Returns the posteriors of the alleles' components, and of what the sightings carry."""
    cdef Py_ssize_t n = classes.shape[0]
    if (classes.shape[1] != DEPTH_CLASSES or first_sighting.shape[0] != n + 1
            or not n == kinds.shape[0] == log_chances.shape[0]
            or (first_sighting[0], first_sighting[n]) != (0, len(sightings))):
        raise ValueError("the alleles and their sightings do not fit each other")
    cdef float[:, ::1] components = np.empty((n, COMPONENTS), np.float32)
    cdef float[:, ::1] carried = np.empty((len(sightings), 3), np.float32)
    cdef const core.angsfs_mixture_t *model = <const core.angsfs_mixture_t *> address(
        mixture, MIXTURE, sizeof(core.angsfs_mixture_t)
    )
    cdef core.angsfs_mixture_alleles_t alleles = core.angsfs_mixture_alleles_t(
        n, <const void *> &classes[0, 0], &first_sighting[0], &kinds[0], &log_chances[0],
        <const core.angsfs_sighting_t *> address(
            sightings, SIGHTING, sizeof(core.angsfs_sighting_t)
        ),
    )
    cdef int error
    with nogil:
        error = core.angsfs_mixture_posterior(
            model, &alleles, <void *> &components[0, 0], <void *> &carried[0, 0]
        )
    check(error)
    return np.asarray(components), np.asarray(carried)
