"""Polynomial hashes modulo the prime 2^31 - 1. A polynomial with k coefficients is k-wise independent."""

from libc.stdint cimport int32_t, int64_t, uint64_t

cdef uint64_t MODULUS = (1ULL << 31) - 1
PRIME = MODULUS


cdef inline uint64_t evaluate(const int64_t[::1] coefficients, uint64_t x) noexcept nogil:
    cdef uint64_t value = 0
    cdef Py_ssize_t i
    for i in range(coefficients.shape[0]):
        value = value * x + <uint64_t>coefficients[i]
        value = (value & MODULUS) + (value >> 31)
        value = (value & MODULUS) + (value >> 31)
    return value - MODULUS if value >= MODULUS else value


def hash_indices(
    const int64_t[::1] indices, const int64_t[::1] bucket_coefficients, const int64_t[::1] sign_coefficients,
    int64_t size, int64_t run, int64_t stride, int32_t[::1] buckets, double[::1] signs,
):
    """Write ``(p(i // run) + stride * (i % run)) % size`` and ``(-1) ** q(i)`` for each index i < 2^31."""
    cdef Py_ssize_t e
    cdef int64_t index, first = -run, start = 0, bucket
    with nogil:
        for e in range(indices.shape[0]):
            index = indices[e]
            if not first <= index < first + run:
                first = index - index % run
                start = <int64_t>evaluate(bucket_coefficients, index // run) % size
            bucket = start + stride * (index - first)
            buckets[e] = <int32_t>(bucket if bucket < size else bucket % size)
            signs[e] = 1 - 2 * <int>(evaluate(sign_coefficients, index) & 1)
