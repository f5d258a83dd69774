"""Entries of a train at a batch of indices.

An entry is a chain of vector-matrix products: 2·Σ r·r' flops on Σ r·r' numbers of the cores, which stay
in cache, and 8·d bytes of indices.
"""

from libc.math cimport fabs, fmax, frexp, ldexp
from libc.stdlib cimport free, malloc

cdef extern from "<fenv.h>" nogil:
    int FE_OVERFLOW, FE_UNDERFLOW
    int feclearexcept(int)
    int fetestexcept(int)

ctypedef fused scalar:
    float
    double
    float complex
    double complex

cdef struct Core:
    const void *values
    Py_ssize_t left, size, right

cdef struct Wide:
    # (real + i·imag)·2^exponent, for products that leave the floating-point range on the way.
    double real, imag
    long long exponent

cdef enum:
    BLOCK = 64  # entries that pass through one core together, and share one test for overflow
    FAR = 4096  # a shift that takes any double to zero or infinity


cdef inline void times_columns(
    const scalar *vector, const scalar *columns, Py_ssize_t length, Py_ssize_t step, int width, scalar *out
) noexcept nogil:
    # Every caller's `width` is a constant, so the sums stay in vector registers.
    cdef scalar sums[16]
    cdef Py_ssize_t a, b
    for b in range(width):
        sums[b] = vector[0] * columns[b]
    for a in range(1, length):
        for b in range(width):
            sums[b] += vector[a] * columns[a * step + b]
    for b in range(width):
        out[b] = sums[b]


cdef inline void times_slice(
    const scalar *vector, const Core *core, Py_ssize_t index, scalar *out
) noexcept nogil:
    cdef Py_ssize_t b = 0, left = core.left, right = core.right, step = core.size * core.right
    cdef const scalar *matrix = <const scalar *> core.values + index * right
    while b + 16 <= right:
        times_columns(vector, matrix + b, left, step, 16, out + b)
        b += 16
    if right & 8:
        times_columns(vector, matrix + b, left, step, 8, out + b)
        b += 8
    if right & 4:
        times_columns(vector, matrix + b, left, step, 4, out + b)
        b += 4
    if right & 2:
        times_columns(vector, matrix + b, left, step, 2, out + b)
        b += 2
    if right & 1:
        times_columns(vector, matrix + b, left, step, 1, out + b)


cdef inline double shifted(double value, long long exponent) noexcept nogil:
    return ldexp(value, <int> max(-<long long> FAR, min(<long long> FAR, exponent)))


cdef inline Wide widen(double real, double imag, long long exponent) noexcept nogil:
    cdef int own = 0
    frexp(fmax(fabs(real), fabs(imag)), &own)
    return Wide(ldexp(real, -own), ldexp(imag, -own), exponent + own)


cdef inline Wide add_product(Wide total, Wide x, Wide y) noexcept nogil:
    cdef double real = x.real * y.real - x.imag * y.imag, imag = x.real * y.imag + x.imag * y.real
    cdef long long exponent = x.exponent + y.exponent, top = max(exponent, total.exponent)
    if real == 0 and imag == 0:
        return total
    if total.real == 0 and total.imag == 0:
        return Wide(real, imag, exponent)
    return Wide(
        shifted(total.real, total.exponent - top) + shifted(real, exponent - top),
        shifted(total.imag, total.exponent - top) + shifted(imag, exponent - top),
        top,
    )


cdef void wide_entry(
    const Core *cores, const Py_ssize_t[:, ::1] indices, Py_ssize_t entry, Wide *vector, Wide *spare,
    scalar *out,
) noexcept nogil:
    cdef Py_ssize_t k, a, b
    cdef const scalar *row
    cdef Wide total, factor
    vector[0] = Wide(1, 0, 0)
    for k in range(indices.shape[0]):
        for b in range(cores[k].right):
            total = Wide(0, 0, 0)
            for a in range(cores[k].left):
                row = <const scalar *> cores[k].values
                row += (a * cores[k].size + indices[k, entry]) * cores[k].right
                if scalar is float or scalar is double:
                    factor = widen(row[b], 0, 0)
                else:
                    factor = widen(row[b].real, row[b].imag, 0)
                total = add_product(total, vector[a], factor)
            spare[b] = widen(total.real, total.imag, total.exponent)
        vector, spare = spare, vector
    total = vector[0]
    if scalar is float or scalar is double:
        out[0] = <scalar> shifted(total.real, total.exponent)
    else:
        out[0].real = shifted(total.real, total.exponent)
        out[0].imag = shifted(total.imag, total.exponent)


cdef void plain_entries(
    const Core *cores, const Py_ssize_t[:, ::1] indices, Py_ssize_t start, Py_ssize_t count, scalar *vectors,
    scalar *spare, scalar *out,
) noexcept nogil:
    cdef Py_ssize_t k, j
    for j in range(count):
        vectors[j] = 1
    for k in range(indices.shape[0]):
        for j in range(count):
            times_slice(
                vectors + j * cores[k].left, cores + k, indices[k, start + j], spare + j * cores[k].right
            )
        vectors, spare = spare, vectors
    for j in range(count):
        out[j] = vectors[j]


def evaluate(list cores, const Py_ssize_t[:, ::1] indices, scalar[::1] out):
    """Write to ``out[j]`` the entry at ``indices[:, j]``.

    The cores are C-contiguous arrays of the type of `out`, with matching ranks; the indices are in range.
    """
    cdef Py_ssize_t k, j, count, start = 0, rank = 1
    cdef const scalar[:, :, ::1] view
    cdef scalar *vectors = NULL
    cdef Wide *wides = NULL
    cdef Core *table = <Core *> malloc(len(cores) * sizeof(Core))
    try:
        if table == NULL:
            raise MemoryError
        for k in range(len(cores)):
            view = cores[k]
            table[k] = Core(&view[0, 0, 0], view.shape[0], view.shape[1], view.shape[2])
            rank = max(rank, view.shape[2])
        vectors = <scalar *> malloc(2 * BLOCK * rank * sizeof(scalar))
        wides = <Wide *> malloc(2 * rank * sizeof(Wide))
        if vectors == NULL or wides == NULL:
            raise MemoryError
        with nogil:
            feclearexcept(FE_OVERFLOW | FE_UNDERFLOW)
            while start < out.shape[0]:
                count = min(<Py_ssize_t> BLOCK, out.shape[0] - start)
                plain_entries(table, indices, start, count, vectors, vectors + BLOCK * rank, &out[start])
                if fetestexcept(FE_OVERFLOW | FE_UNDERFLOW):
                    for j in range(start, start + count):
                        wide_entry(table, indices, j, wides, wides + rank, &out[j])
                    feclearexcept(FE_OVERFLOW | FE_UNDERFLOW)
                start += count
    finally:
        free(table)
        free(vectors)
        free(wides)
