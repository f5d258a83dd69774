"""The distance between a real sparse tensor and a train, in twice the usual precision.

The train's energy away from the entries is its whole energy less that on them. In float64 this
difference hides every error below 1e-8; here it hides those below 1e-16.
"""

from libc.math cimport fma
from libc.stdint cimport int32_t

# A number is the unevaluated sum high + low. Arrays of them are float64 with a last axis of 2.
cdef struct Pair:
    double high
    double low


cdef inline Pair add_product(Pair total, Pair first, double second) noexcept nogil:
    cdef double product = first.high * second
    cdef double high = total.high + product
    cdef double part = high - total.high
    cdef double low = (total.high - (high - part)) + (product - part)
    low += fma(first.high, second, -product) + first.low * second + total.low
    total.high = high + low
    total.low = low - (total.high - high)
    return total


cdef inline Pair* pair_at(const double* address) noexcept nogil:
    return <Pair*>address


def advance_gram(
    const double[:, :, ::1] gram, const double[:, :, ::1] slices, double[:, ::1] row, double[:, :, ::1] out
):
    """``out += sum over i of slices[i].T @ gram @ slices[i]``; `row` is scratch. 50 r³ flops a slice."""
    cdef Py_ssize_t i, a, b, c
    cdef Pair total
    with nogil:
        for i in range(slices.shape[0]):
            for b in range(slices.shape[2]):
                for a in range(slices.shape[1]):
                    total = Pair(0, 0)
                    for c in range(slices.shape[1]):
                        total = add_product(total, pair_at(&gram[a, c, 0])[0], slices[i, c, b])
                    pair_at(&row[a, 0])[0] = total
                for c in range(slices.shape[2]):
                    total = pair_at(&out[b, c, 0])[0]
                    for a in range(slices.shape[1]):
                        total = add_product(total, pair_at(&row[a, 0])[0], slices[i, a, c])
                    pair_at(&out[b, c, 0])[0] = total


def advance_chains(
    const double[:, :, ::1] chains, const double[:, :, ::1] slices, const int32_t[::1] indices,
    double[:, :, ::1] out,
):
    """``out[e] = chains[e] @ slices[indices[e]]``. 12 r² flops an entry."""
    cdef Py_ssize_t e, a, b
    cdef Pair total
    with nogil:
        for e in range(indices.shape[0]):
            for b in range(slices.shape[2]):
                total = Pair(0, 0)
                for a in range(slices.shape[1]):
                    total = add_product(total, pair_at(&chains[e, a, 0])[0], slices[indices[e], a, b])
                pair_at(&out[e, b, 0])[0] = total


def subtract_squares(const double[:, ::1] values, double[::1] total):
    """``total -= sum of values ** 2``."""
    cdef Py_ssize_t e
    cdef Pair running = pair_at(&total[0])[0]
    with nogil:
        for e in range(values.shape[0]):
            running = add_product(running, pair_at(&values[e, 0])[0], -values[e, 0])
            running = add_product(running, pair_at(&values[e, 0])[0], -values[e, 1])
    total[0], total[1] = running.high, running.low
