# Types and loops shared by the kernels that are compiled once for each instruction set.

from libc.stdint cimport int16_t, int32_t, int64_t, uint8_t, uint16_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memset


cdef extern from "vectors.h" nogil:
    # Declared as scalars so that Cython emits their arithmetic, which C then does lane by lane.
    ctypedef double vdouble
    ctypedef float vfloat
    enum: DOUBLE_LANES, FLOAT_LANES, TILE_VECTORS
    void prefetch(const void* address)
    void add_partial(double* out, double factor, const double* values, int count)
    void add_signed_partial(double* out, double factor, const double* signs, const double* values, int count)

ctypedef fused cell:
    double
    float
    uint8_t
    int16_t
    uint16_t

ctypedef fused real:
    float
    double

ctypedef fused number:
    double
    double complex

cdef enum:
    CACHE_LINE = 64


cdef inline void convert(real* out, const cell* cells, Py_ssize_t count, double scale) noexcept nogil:
    """out = scale * cells. Scaling comes first, in float64, so that data of any magnitude fits float32."""
    cdef Py_ssize_t i
    if cell is double or cell is float or real is double:
        for i in range(count):
            out[i] = <real>(<double>cells[i] * scale)
    else:
        for i in range(count):
            out[i] = <real>cells[i] * <real>scale


cdef inline void add_scaled(double* out, double factor, const double* values, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t i = 0
    while i + DOUBLE_LANES <= count:
        (<vdouble*>(out + i))[0] += factor * (<const vdouble*>(values + i))[0]
        i += DOUBLE_LANES
    if i < count:
        add_partial(out + i, factor, values + i, <int>(count - i))


cdef inline void add_signed(
    double* out, double factor, const double* signs, const double* values, Py_ssize_t count
) noexcept nogil:
    cdef Py_ssize_t i = 0
    while i + DOUBLE_LANES <= count:
        (<vdouble*>(out + i))[0] += factor * ((<const vdouble*>(signs + i))[0] * (<const vdouble*>(values + i))[0])
        i += DOUBLE_LANES
    if i < count:
        add_signed_partial(out + i, factor, signs + i, values + i, <int>(count - i))


cdef inline double sum_of_squares(const double* values, Py_ssize_t count) noexcept nogil:
    cdef vdouble[4] sums
    cdef const vdouble* vectors = <const vdouble*>values
    cdef Py_ssize_t i, j, rounds = count // (4 * DOUBLE_LANES)
    cdef double total = 0
    memset(sums, 0, sizeof(sums))
    for i in range(rounds):
        for j in range(4):
            sums[j] += vectors[4 * i + j] * vectors[4 * i + j]
    for i in range(4 * rounds, count // DOUBLE_LANES):
        sums[0] += vectors[i] * vectors[i]
    sums[0] = (sums[0] + sums[1]) + (sums[2] + sums[3])
    for j in range(DOUBLE_LANES):
        total += (<double*>sums)[j]
    for i in range(count - count % DOUBLE_LANES, count):
        total += values[i] * values[i]
    return total
