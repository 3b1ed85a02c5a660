# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
"""A SAF, its spectrum and posteriors, from the kernels of angsfs inside prange."""
from cython.parallel cimport prange, threadid
from libc.stdlib cimport calloc, free

from angsfs cimport cython_api as lib

import numpy as np

# Sites a call. Sums are kept by chunk, so that results do not depend on the threads.
cdef Py_ssize_t CHUNK = 1024


cdef check(errors):
    if np.any(errors):
        raise ValueError(lib.error_text(np.min(errors)).decode())


cdef class Sites:
    """Of linear likelihoods, as (sites, individuals, 3). For one caller at a time."""

    cdef lib.Workspace **works  # one for each thread
    cdef int threads
    cdef Py_ssize_t n_sites, n_bins, n_chunks
    cdef const double[:, :, ::1] likelihoods
    cdef float[:, ::1] h
    cdef int[::1] errors  # of each chunk

    def __cinit__(self, const double[:, :, ::1] likelihoods not None, int threads=1):
        if likelihoods.shape[2] != 3 or threads < 1:
            raise ValueError("there must be three likelihoods an individual, and a thread")
        self.works = <lib.Workspace **> calloc(threads, sizeof(lib.Workspace *))
        if self.works == NULL:
            raise MemoryError()
        self.threads = threads
        cdef Py_ssize_t chunk, at, thread, n = likelihoods.shape[1]
        for thread in range(threads):
            check(lib.workspace_new(n, NULL, lib.SCORE_LIMITED, 1e-9, 0, &self.works[thread]))

        self.likelihoods = likelihoods
        self.n_sites, self.n_bins = likelihoods.shape[0], lib.workspace_bins(self.works[0])
        self.n_chunks = (self.n_sites + CHUNK - 1) // CHUNK
        self.h = np.empty((self.n_sites, self.n_bins), np.float32)
        self.errors = np.zeros(self.n_chunks, np.intc)
        for chunk in prange(self.n_chunks, nogil=True, num_threads=self.threads):
            at = chunk * CHUNK
            self.errors[chunk] = lib.compute_saf(
                self.works[threadid()], &likelihoods[at, 0, 0], self.length(at), &self.h[at, 0]
            )
        check(self.errors)

    def __dealloc__(self):
        for thread in range(self.threads):
            lib.workspace_free(self.works[thread])
        free(self.works)

    cdef size_t length(self, Py_ssize_t at) noexcept nogil:
        return min(CHUNK, self.n_sites - at)

    cdef check_bins(self, Py_ssize_t n_bins):
        if n_bins != self.n_bins:
            raise ValueError(f"the spectrum must have {self.n_bins} bins")

    @property
    def saf(self):
        return np.asarray(self.h)

    def log_likelihood(self, const double[::1] spectrum not None):
        """With its gradient by the spectrum's shares."""
        self.check_bins(spectrum.shape[0])
        cdef double[::1] logs = np.empty(self.n_chunks)
        cdef double[:, ::1] gradients = np.empty((self.n_chunks, self.n_bins))
        cdef Py_ssize_t chunk, at
        for chunk in prange(self.n_chunks, nogil=True, num_threads=self.threads):
            at = chunk * CHUNK
            self.errors[chunk] = lib.log_likelihood(
                self.works[threadid()], &self.h[at, 0], self.length(at), &spectrum[0],
                &logs[chunk], &gradients[chunk, 0],
            )
        check(self.errors)
        return np.sum(logs), np.sum(gradients, axis=0)

    def em_step(self, const double[::1] spectrum not None):
        self.check_bins(spectrum.shape[0])
        cdef double[:, ::1] counts = np.empty((self.n_chunks, self.n_bins))
        cdef Py_ssize_t chunk, at
        for chunk in prange(self.n_chunks, nogil=True, num_threads=self.threads):
            at = chunk * CHUNK
            self.errors[chunk] = lib.em_step(
                self.works[threadid()], &self.h[at, 0], self.length(at), &spectrum[0],
                &counts[chunk, 0],
            )
        check(self.errors)
        return np.sum(counts, axis=0)

    def spectrum(self, double gap=0.1):
        """By EM, until the log-likelihood is certain to be within `gap` of its maximum."""
        counts = self.em_step(np.ones(self.n_bins))
        while self.log_likelihood(counts)[1].max() - self.n_sites > gap:
            counts = self.em_step(counts)
        return counts

    def posteriors(self, const double[::1] spectrum not None):
        """Of each site being variable, and of each individual's genotype."""
        self.check_bins(spectrum.shape[0])
        cdef double[::1] variable = np.empty(self.n_sites)
        cdef double[:, :, ::1] genotypes = np.empty_like(self.likelihoods)
        cdef Py_ssize_t chunk, at
        for chunk in prange(self.n_chunks, nogil=True, num_threads=self.threads):
            at = chunk * CHUNK
            self.errors[chunk] = lib.site_posteriors(
                self.works[threadid()], &self.h[at, 0], self.length(at), &spectrum[0], NULL,
                &variable[at],
            ) or lib.genotype_posteriors(
                self.works[threadid()], &self.likelihoods[at, 0, 0], self.length(at), &spectrum[0],
                &genotypes[at, 0, 0],
            )
        check(self.errors)
        return np.asarray(variable), np.asarray(genotypes)
