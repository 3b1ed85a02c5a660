# Files of genotype likelihoods. The dtype is the struct of csrc/records/records.h.

RECORD = np.dtype(
    [
        ("start", "i8"), ("end", "i8"), ("contig", "i4"), ("fate", "u1"), ("first", "u1"),
        ("ancestral", "u1"), ("n_alleles", "u1"), ("slots", "u1", 4), ("has_ancestral", "?"),
        ("has_likelihoods", "?"), ("has_qualities", "?"), ("is_joined", "?"),
    ],
    align=True,
)
UNLISTED = core.ANGSFS_UNLISTED
LEAST_LOG = core.ANGSFS_LEAST_LOG


cdef core.angsfs_record_t *as_records(records) except? NULL:
    return <core.angsfs_record_t *> address(records, RECORD, sizeof(core.angsfs_record_t))


cdef class Records(Likelihoods):
    """Site s has the logarithms logs[rows[s]], as (samples, genotypes), and its bases slots[s]."""

    cdef const float[:, :, ::1] logs
    cdef const int64_t[::1] rows
    cdef const uint8_t[:, ::1] slots
    cdef const uint32_t[:, ::1] depths  # as (records, samples), or None

    def __init__(self, const float[:, :, ::1] logs, const int64_t[::1] rows,
                 const uint8_t[:, ::1] slots, const uint32_t[:, ::1] depths=None):
        if (slots.shape[0] != rows.shape[0] or slots.shape[1] != 4
                or logs.shape[1] < 1 or not 0 < logs.shape[2] <= core.ANGSFS_GENOTYPES
                or np.min(rows, initial=0) < 0 or np.max(rows, initial=-1) >= logs.shape[0]
                or (depths is not None and np.shape(depths) != (logs.shape[0], logs.shape[1]))):
            raise ValueError("the sites do not fit the records")
        self.logs, self.rows, self.slots, self.depths = logs, rows, slots, depths
        self.n_sites, self.n_samples = rows.shape[0], logs.shape[1]

    @property
    def nbytes(self):
        return self.logs.nbytes + self.rows.nbytes + self.slots.nbytes

    def of_samples(self, samples):
        depths = None if self.depths is None else np.take(self.depths, samples, axis=1)
        return Records(np.take(self.logs, samples, axis=1), self.rows, self.slots, depths)

    cdef int fill(self, size_t start, size_t n_sites, float *tile,
                  core.angsfs_place_t *_place) noexcept nogil:
        core.angsfs_tile_from_records(
            &self.logs[0, 0, 0], self.logs.shape[2], self.n_samples, &self.rows[start],
            <const uint8_t (*)[4]> &self.slots[start, 0], n_sites, tile,
        )
        return 1

    cdef bint fill_depths(self, size_t start, size_t n_sites, uint32_t *depths) noexcept nogil:
        cdef size_t sample, i
        if self.depths is None:
            return False
        for sample in range(self.n_samples):
            for i in range(n_sites):
                depths[sample * core.ANGSFS_TILE + i] = self.depths[self.rows[start + i], sample]
        return True


def parse_text(bytes text not None, layout):
    """The records of whole lines, their likelihoods, and the names that their contigs number."""
    cdef core.angsfs_layout_t c_layout = layout
    if c_layout.width > core.ANGSFS_GENOTYPES or not 0 <= c_layout.n_positions <= 2:
        raise ValueError("not a layout of records")
    # A value takes two bytes at least, so the room does not outgrow the text.
    cdef size_t size = len(text), n_values = c_layout.n_samples * c_layout.width, n = 0
    capacity = min(<size_t> text.count(b"\n"), size // (2 * n_values + 1)) + 1
    records, spans = np.empty(capacity, RECORD), np.empty((capacity, 2), np.int64)
    logs = np.empty((capacity, c_layout.n_samples, c_layout.width), np.float32)
    cdef core.angsfs_record_t *items = as_records(records)
    cdef float *values = <float *> <size_t> logs.ctypes.data
    cdef int64_t[:, ::1] names = spans
    cdef const char *letters = text
    cdef core.angsfs_place_t place
    cdef int error
    with nogil:
        error = core.angsfs_text_parse(
            letters, size, &c_layout, items, values, <int64_t (*)[2]> &names[0, 0], &n, &place
        )
    check(error, place)
    n_names = records["contig"][n - 1] + 1 if n else 0
    return records[:n], logs[:n], [text[at:at + length] for at, length in spans[:n_names].tolist()]


class OwnBlocks(KernelError):
    """Samples differ in their reference blocks."""


KINDS[core.ANGSFS_ERR_OWN_BLOCKS] = OwnBlocks


class Polyploid(KernelError):
    """`sample` is its number among those read."""

    sample = -1


cdef class Vcf:
    """An open VCF or BCF file, for one thread at a time."""

    cdef core.angsfs_vcf_t *vcf

    def __cinit__(self, const char *path, bytes index_path):
        cdef const char *index = NULL
        if index_path is not None:
            index = index_path
        cdef int error
        with nogil:
            error = core.angsfs_vcf_open(&self.vcf, path, index)
        check(error)

    def __dealloc__(self):
        core.angsfs_vcf_close(self.vcf)

    @property
    def header(self):
        return <bytes> core.angsfs_vcf_header(self.vcf)

    def contig(self, int32_t number):
        cdef const char *name = core.angsfs_vcf_contig(self.vcf, number)
        return None if name == NULL else <bytes> name

    def locate(self, const char *contig, int64_t start, int64_t end):
        return core.angsfs_vcf_locate(self.vcf, contig, start, end)

    def seek(self, uint64_t offset, const char *contig, int64_t end):
        check(core.angsfs_vcf_seek(self.vcf, offset, contig, end))

    def read(self, size_t capacity, const int32_t[::1] samples, switches, bint with_depths,
             Control control not None):
        """Records, likelihoods, ploidies, depths or None, and counts of odd genotypes."""
        cdef size_t n = samples.shape[0]
        if not (capacity and n and 0 <= np.min(samples)
                and np.max(samples) < core.angsfs_vcf_n_samples(self.vcf)):
            raise ValueError("the file has no such samples")
        cdef size_t room = capacity + core.ANGSFS_SPARE_RECORDS
        records = np.zeros(room, RECORD)
        logs = np.zeros((room, n, core.ANGSFS_GENOTYPES), np.float32)
        ploidies = np.zeros((room, n), np.uint8)
        depths = np.zeros((room if with_depths else 0, n), np.uint32)
        cdef float[:, :, ::1] logs_view = logs
        cdef uint8_t[:, ::1] ploidies_view = ploidies
        cdef uint32_t[:, ::1] depths_view = depths
        cdef core.angsfs_batch_t batch = core.angsfs_batch_t(
            capacity, 0, as_records(records), &logs_view[0, 0, 0], &ploidies_view[0, 0], NULL,
            0, 0
        )
        if with_depths:
            batch.depths = &depths_view[0, 0]
        cdef core.angsfs_vcf_options_t options = core.angsfs_vcf_options_t(
            &samples[0], n, switches["calls_as_certain"], switches["keep_filtered"],
            switches["is_peek"]
        )
        cdef core.angsfs_place_t place
        cdef int error
        with nogil:
            error = core.angsfs_vcf_read(self.vcf, &options, &control.control, &batch, &place)
        n = batch.n_records
        if error == core.ANGSFS_ERR_POLYPLOID:
            failure = Polyploid(error_message(error), records["contig"][n - 1], place.position)
            failure.sample = place.contig
            raise failure
        check(error, place)
        return (
            records[:n], logs[:n], ploidies[:n], depths[:n] if with_depths else None,
            {"partial": batch.n_partial, "called_only": batch.n_called_only},
        )
