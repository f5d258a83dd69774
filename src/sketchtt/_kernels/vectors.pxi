# Types and loops shared by the kernels that are compiled once for each instruction set.

from libc.math cimport copysign, sqrt
from libc.stdint cimport int16_t, int32_t, int64_t, uint8_t, uint16_t, uint64_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memset


cdef extern from "vectors.h" nogil:
    # Declared as scalars so that Cython emits their arithmetic, which C then does lane by lane.
    ctypedef double vdouble
    ctypedef float vfloat
    enum: DOUBLE_LANES, FLOAT_LANES, TILE_VECTORS
    void prefetch(const void* address)
    vdouble widen_uint8(const uint8_t* cells)
    vdouble widen_int16(const int16_t* cells)
    vdouble widen_uint16(const uint16_t* cells)
    vdouble widen_float(const float* cells)
    double sum_doubles(vdouble values)
    double sum_floats(vfloat values)
    void add_partial(double* out, double factor, const double* values, int count)
    void add_two(double* out, double factor, const double* values)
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


cdef struct Lookahead:
    # Rows of cells that will soon be needed. Fetched a few lines at a time between multiplications, they
    # arrive at no cost, where a burst would stall.
    const char* line
    Py_ssize_t left_in_row
    Py_ssize_t row_lines
    Py_ssize_t gap
    Py_ssize_t left
    # The lines that each call to `look_ahead` fetches, and those that it has in hand, in 256ths.
    Py_ssize_t pace
    Py_ssize_t credit


cdef inline Lookahead plan_lookahead(
    const void* start, Py_ssize_t rows, Py_ssize_t row_bytes, Py_ssize_t row_stride, Py_ssize_t calls
) noexcept nogil:
    """Spread the rows at `start` over so many `calls`."""
    cdef Py_ssize_t lines = (row_bytes + CACHE_LINE - 1) // CACHE_LINE
    if row_bytes == row_stride:
        lines, rows = (rows * row_bytes + CACHE_LINE - 1) // CACHE_LINE, 1
    # A row's first line usually ends the panel before, so each line is named by its last byte.
    return Lookahead(
        <const char*>start + CACHE_LINE - 1, lines, lines, row_stride - lines * CACHE_LINE, rows * lines,
        256 * rows * lines // max(calls, 1) + 1, 0,
    )


cdef inline void look_ahead(Lookahead* ahead) noexcept nogil:
    ahead.credit += ahead.pace
    while ahead.credit >= 256 and ahead.left > 0:
        prefetch(ahead.line)
        ahead.credit -= 256
        ahead.left -= 1
        ahead.line += CACHE_LINE
        ahead.left_in_row -= 1
        if ahead.left_in_row == 0:
            ahead.left_in_row = ahead.row_lines
            ahead.line += ahead.gap


cdef inline void convert(real* out, const cell* cells, Py_ssize_t count, double scale) noexcept nogil:
    """out = scale * cells. Scaling comes first, in float64, so that data of any magnitude fits float32."""
    cdef Py_ssize_t i
    if cell is double or cell is float or real is double:
        for i in range(count):
            out[i] = <real>(<double>cells[i] * scale)
    else:
        for i in range(count):
            out[i] = <real>cells[i] * <real>scale


cdef inline vdouble widen(const cell* cells) noexcept nogil:
    if cell is uint8_t:
        return widen_uint8(cells)
    elif cell is int16_t:
        return widen_int16(cells)
    elif cell is uint16_t:
        return widen_uint16(cells)
    elif cell is float:
        return widen_float(cells)
    else:
        return (<const vdouble*>cells)[0]


cdef inline double convert_and_measure(
    double* out, const cell* cells, Py_ssize_t count, double scale
) noexcept nogil:
    """out = scale * cells; returns their sum of squares."""
    cdef vdouble first, second, squares, more_squares
    cdef double[DOUBLE_LANES] lanes
    cdef Py_ssize_t i = 0, j
    cdef double total = 0
    memset(&squares, 0, sizeof(squares))
    more_squares = squares
    while i + 2 * DOUBLE_LANES <= count:
        first, second = scale * widen(cells + i), scale * widen(cells + i + DOUBLE_LANES)
        (<vdouble*>(out + i))[0], (<vdouble*>(out + i))[1] = first, second
        squares += first * first
        more_squares += second * second
        i += 2 * DOUBLE_LANES
    if i + DOUBLE_LANES <= count:
        first = scale * widen(cells + i)
        (<vdouble*>(out + i))[0] = first
        squares += first * first
        i += DOUBLE_LANES
    for j in range(i, count):
        out[j] = scale * cells[j]
        total += out[j] * out[j]
    (<vdouble*>lanes)[0] = squares + more_squares
    for j in range(DOUBLE_LANES):
        total += lanes[j]
    return total


cdef inline Py_ssize_t before_alignment(const double* out, Py_ssize_t count) noexcept nogil:
    """Count the numbers to handle apart, so that no later store to `out` straddles two cache lines."""
    if count < 3 * DOUBLE_LANES:
        return 0
    return (0 - <size_t>out // sizeof(double)) % <size_t>DOUBLE_LANES


cdef inline void add_scaled(
    double* out, double factor, const double* values, Py_ssize_t count
) noexcept nogil:
    cdef Py_ssize_t i = before_alignment(out, count)
    if i:
        add_partial(out, factor, values, <int>i)
    while i + DOUBLE_LANES <= count:
        (<vdouble*>(out + i))[0] += factor * (<const vdouble*>(values + i))[0]
        i += DOUBLE_LANES
    if i < count:
        add_partial(out + i, factor, values + i, <int>(count - i))


cdef inline void add_signed(
    double* out, double factor, const double* signs, const double* values, Py_ssize_t count
) noexcept nogil:
    cdef Py_ssize_t i = before_alignment(out, count), j
    cdef vdouble terms
    if i:
        add_signed_partial(out, factor, signs, values, <int>i)
    while i + 4 * DOUBLE_LANES <= count:
        for j in range(4):
            terms = (<const vdouble*>(signs + i))[j] * (<const vdouble*>(values + i))[j]
            (<vdouble*>(out + i))[j] += factor * terms
        i += 4 * DOUBLE_LANES
    while i + DOUBLE_LANES <= count:
        terms = (<const vdouble*>(signs + i))[0] * (<const vdouble*>(values + i))[0]
        (<vdouble*>(out + i))[0] += factor * terms
        i += DOUBLE_LANES
    if i < count:
        add_signed_partial(out + i, factor, signs + i, values + i, <int>(count - i))


cdef inline void* aligned(void* memory) noexcept nogil:
    return <char*>memory + (CACHE_LINE - <size_t>memory % CACHE_LINE)
