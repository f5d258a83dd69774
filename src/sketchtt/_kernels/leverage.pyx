"""Leverage scores of a right-orthogonal train, and cells drawn by them.

The cores from k on make r orthonormal rows over the endings of a cell. An ending's leverage is its mean
square over those rows, so they add up to 1. A score costs 2·Σ r·r' flops, and a draw log₂ n times that.
"""

from libc.math cimport log, sqrt

import numpy as np

ctypedef fused scalar:
    double
    double complex


cdef inline double real_dot(const scalar *first, const scalar *second, Py_ssize_t length) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t a
    for a in range(length * <Py_ssize_t> (sizeof(scalar) // sizeof(double))):
        total += (<const double *> first)[a] * (<const double *> second)[a]
    return total


cdef inline void times_rows(
    const scalar *vector, Py_ssize_t length, const scalar *rows, Py_ssize_t step, Py_ssize_t width,
    scalar *out,
) noexcept nogil:
    """Write the vector times `length` rows that lie `step` apart."""
    cdef Py_ssize_t a, b
    cdef scalar total
    for b in range(width):
        total = 0
        for a in range(length):
            total += vector[a] * rows[a * step + b]
        out[b] = total


cdef inline double normalize(const scalar *vector, Py_ssize_t length, scalar *out) noexcept nogil:
    """Return the squared norm that it had."""
    cdef double energy = real_dot(vector, vector, length)
    cdef double factor = 1 / sqrt(energy) if energy > 0 else 0
    cdef Py_ssize_t a
    for a in range(length):
        out[a] = factor * vector[a]
    return energy


def draw(
    list cores, const Py_ssize_t[::1] firsts, const double[:, ::1] uniforms, Py_ssize_t[:, :] cells,
    scalar[:, ::1] vectors,
):
    """Draw the indices ``cells[firsts[j]:, j]`` by their leverage.

    `uniforms` has a row more than `cells`, and `vectors` is scratch with a row for each cell and one more.
    """
    cdef const scalar[:, :, ::1] core, grams
    cdef Py_ssize_t k, j, a, low, span, half, left, size, right, count = firsts.shape[0]
    cdef scalar *vector
    cdef scalar *spare = &vectors[count, 0]
    for k in range(len(cores)):
        slices = cores[k].swapaxes(0, 1)
        # The energy that a unit vector leaves in the slices up to each one. That of all is 1.
        core, grams = cores[k], np.cumsum(slices @ slices.conj().swapaxes(1, 2), axis=0)
        left, size, right = core.shape[0], core.shape[1], core.shape[2]
        with nogil:
            for j in range(count):
                if firsts[j] > k:
                    continue
                vector = &vectors[j, 0]
                if firsts[j] == k:
                    for a in range(left):
                        vector[a] = 0
                    vector[min(<Py_ssize_t> (uniforms[cells.shape[0], j] * left), left - 1)] = 1
                low, span = 0, size
                while span > 1:
                    half = span >> 1
                    times_rows(vector, left, &grams[low + half - 1, 0, 0], left, left, spare)
                    low += half * (real_dot(vector, spare, left) <= uniforms[k, j])
                    span -= half
                cells[k, j] = low
                times_rows(vector, left, &core[0, low, 0], size * right, right, spare)
                normalize(spare, right, vector)


def score(list cores, const Py_ssize_t[:, :] cells, double[:, ::1] out, scalar[:, ::1] vectors):
    """Write to ``out[k, j]`` the logarithm of the leverage of ``cells[k:, j]`` over that of a uniform draw.

    `out` has a last row of zeros, for the ending of no indices.
    """
    cdef const scalar[:, :, ::1] core
    cdef Py_ssize_t k, j, left, size, right, count = cells.shape[1]
    cdef double growth
    cdef scalar *spare = &vectors[count, 0]
    for j in range(count):
        vectors[j, 0] = 1
    for k in reversed(range(len(cores))):
        core = np.ascontiguousarray(cores[k].T)
        right, size, left = core.shape[0], core.shape[1], core.shape[2]
        growth = <double> size * right / left
        with nogil:
            for j in range(count):
                times_rows(&vectors[j, 0], right, &core[0, cells[k, j], 0], size * left, left, spare)
                out[k, j] = out[k + 1, j] + log(growth * normalize(spare, left, &vectors[j, 0]))
