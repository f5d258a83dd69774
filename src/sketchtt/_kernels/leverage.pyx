"""Leverage scores of a right-orthogonal train, and cells drawn by them.

The cores from k on make r orthonormal rows over the endings of a cell. An ending's leverage is its mean square
over those rows, so the leverages add up to 1. A score costs 2·Σ r·r' flops, and a draw about n/2 times that.
"""

from libc.math cimport log, sqrt

import numpy as np

ctypedef fused scalar:
    double
    double complex


cdef inline double squared_norm(const scalar *vector, Py_ssize_t length) noexcept nogil:
    cdef const double *parts = <const double *> vector
    cdef double total = 0
    cdef Py_ssize_t a
    for a in range(length * <Py_ssize_t> (sizeof(scalar) // sizeof(double))):
        total += parts[a] * parts[a]
    return total


cdef inline double times_slice(
    const scalar *vector, Py_ssize_t length, const scalar *rows, Py_ssize_t step, Py_ssize_t width, scalar *out
) noexcept nogil:
    """Write the vector times `length` rows that lie `step` apart, and return its squared norm."""
    cdef Py_ssize_t a, b
    cdef scalar weight
    for b in range(width):
        out[b] = 0
    for a in range(length):
        weight = vector[a]
        for b in range(width):
            out[b] += weight * rows[a * step + b]
    return squared_norm(out, width)


cdef inline void rescale(const scalar *vector, Py_ssize_t length, double energy, scalar *out) noexcept nogil:
    cdef double factor = 1 / sqrt(energy) if energy > 0 else 0
    cdef Py_ssize_t a
    for a in range(length):
        out[a] = factor * vector[a]


def draw(
    list cores, const Py_ssize_t[::1] firsts, const double[:, :] uniforms, Py_ssize_t[:, :] cells,
    scalar[:, ::1] vectors,
):
    """Draw the indices ``cells[firsts[j]:, j]`` by their leverage.

    `uniforms` has a row more than `cells`, and `vectors` is scratch with a row for each cell and one more.
    """
    cdef const scalar[:, :, ::1] core
    cdef Py_ssize_t k, j, a, i = 0, chosen, left, size, right, count = firsts.shape[0]
    cdef double energy = 0, rest
    cdef scalar *vector
    cdef scalar *spare = &vectors[count, 0]
    for k in range(len(cores)):
        core = cores[k]
        left, size, right = core.shape[0], core.shape[1], core.shape[2]
        with nogil:
            for j in range(count):
                vector = &vectors[j, 0]
                if firsts[j] > k:
                    continue
                if firsts[j] == k:
                    for a in range(left):
                        vector[a] = 0
                    vector[min(<Py_ssize_t> (uniforms[cells.shape[0], j] * left), left - 1)] = 1
                # The vector has unit length and the core is orthogonal, so the slices' energies add up to 1.
                rest, chosen = uniforms[k, j], 0
                for i in range(size):
                    energy = times_slice(vector, left, &core[0, i, 0], size * right, right, spare)
                    if energy > 0:
                        chosen = i
                    rest -= energy
                    if rest < 0:
                        break
                if chosen != i:
                    energy = times_slice(vector, left, &core[0, chosen, 0], size * right, right, spare)
                cells[k, j] = chosen
                rescale(spare, right, energy, vector)


def score(list cores, const Py_ssize_t[:, :] cells, double[:, :] out, scalar[:, ::1] vectors):
    """Write to ``out[k, j]`` the logarithm of the leverage of ``cells[k:, j]`` over that of a uniform draw."""
    cdef const scalar[:, :, ::1] core
    cdef Py_ssize_t k, j, left, size, right, count = cells.shape[1]
    cdef double energy
    cdef scalar *spare = &vectors[count, 0]
    cdef bint is_last
    for k in reversed(range(len(cores))):
        core, is_last = np.ascontiguousarray(cores[k].T), k == len(cores) - 1
        right, size, left = core.shape[0], core.shape[1], core.shape[2]
        with nogil:
            for j in range(count):
                if is_last:
                    vectors[j, 0] = 1
                energy = times_slice(&vectors[j, 0], right, &core[0, cells[k, j], 0], size * left, left, spare)
                rescale(spare, left, energy, &vectors[j, 0])
                out[k, j] = log(energy * size * right / left) + (0 if is_last else out[k + 1, j])
