# Tests of called sites. The dtypes are the structs of csrc/calling/site_tests.h.

NOTES_READS = core.ANGSFS_NOTES_READS
NOTES_BASES = core.ANGSFS_NOTES_BASES
GROUP_FIT = np.dtype(
    [("n_with_data", "f8"), ("frequency", "f8"), ("shares", "f8", 3), ("ratio", "f8"), ("p", "f8")]
)
READ_BIAS = np.dtype(
    [
        ("bases", "f8", (2, 2)), ("strand_p", "f8"), ("mapq_p", "f8"), ("rank_z", "f8", 3),
        ("rank_p", "f8", 3),
    ]
)


def fit_group(calls, genotypes, const int64_t[::1] members, options, bint with_shares):
    """`options` are those of a recursion for the members."""
    cdef size_t n = len(calls), n_samples = genotypes.shape[1]
    if not 0 <= np.min(members) <= np.max(members) < n_samples:
        raise ValueError("the members must be among the samples")
    cdef Model model = Model(options, len(members))
    cdef const core.angsfs_call_t *of_sites = as_calls(calls)
    cdef const core.angsfs_genotype_t *of_samples = as_genotypes(genotypes, n)
    fits = np.empty(n, GROUP_FIT)
    cdef const void *results = address(fits, GROUP_FIT, sizeof(core.angsfs_group_fit_t))
    cdef int error
    with nogil:
        error = core.angsfs_calls_fit_group(
            of_sites, of_samples, n, n_samples, &model.c, &members[0], with_shares,
            <core.angsfs_group_fit_t *> results,
        )
    check(error)
    return fits


def test_other_alleles(calls, genotypes):
    cdef size_t n = len(calls), n_samples = genotypes.shape[1]
    cdef const core.angsfs_call_t *of_sites = as_calls(calls)
    cdef const core.angsfs_genotype_t *of_samples = as_genotypes(genotypes, n)
    cdef double[::1] p_values = np.empty(n)
    cdef int error
    with nogil:
        error = core.angsfs_calls_test_other_alleles(
            of_sites, of_samples, n, n_samples, &p_values[0]
        )
    check(error)
    return np.asarray(p_values)


def test_balance(calls, genotypes):
    """Returns a row of shares, and one of p-values."""
    cdef size_t n = len(calls), n_samples = genotypes.shape[1]
    cdef const core.angsfs_call_t *of_sites = as_calls(calls)
    cdef const core.angsfs_genotype_t *of_samples = as_genotypes(genotypes, n)
    cdef double[:, ::1] results = np.empty((n, 2))
    with nogil:
        core.angsfs_calls_test_balance(of_sites, of_samples, n, n_samples, <void *> &results[0, 0])
    return np.transpose(results)


def compare_reads(Piles piles not None, calls, const uint8_t[:, ::1] is_counted):
    cdef size_t n = len(calls)
    piles.check_range(0, calls["site"].max(initial=-1) + 1)
    if (not piles.filters.notes or calls["site"].min(initial=0) < 0
            or np.shape(is_counted) != (n, piles.n_samples)):
        raise ValueError("the piles must have notes, and fit the calls")
    cdef const core.angsfs_call_t *of_sites = as_calls(calls)
    found = np.empty(n, READ_BIAS)
    cdef const void *results = address(found, READ_BIAS, sizeof(core.angsfs_read_bias_t))
    with nogil:
        core.angsfs_calls_compare_reads(
            of_sites, &is_counted[0, 0], n, piles.piles, piles.n_samples, piles.filters.notes,
            <core.angsfs_read_bias_t *> results,
        )
    return found


def two_sided_p(const double[::1] z):
    """Of normal deviates. Importing scipy for it would take longer than many a job."""
    cdef double[::1] p_values = np.empty(len(z))
    cdef Py_ssize_t i
    for i in range(len(z)):
        p_values[i] = erfc(fabs(z[i]) / M_SQRT2)
    return np.asarray(p_values)
