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
    ctypedef void void_apart
    void prefetch(const void* address)
    void hold(...)
    void prefetch_near(const void* address)
    vdouble widen_uint8(const uint8_t* cells)
    vdouble widen_int16(const int16_t* cells)
    vdouble widen_uint16(const uint16_t* cells)
    vdouble widen_float(const float* cells)
    double sum_doubles(vdouble values)
    double sum_floats(vfloat values)
    void narrow(float* out, vdouble values)
    void add_two(double* out, double factor, const double* values)

ctypedef fused cell:
    double
    float
    uint8_t
    int16_t
    uint16_t

ctypedef fused real:
    float
    double

ctypedef fused vector:
    vfloat
    vdouble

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


cdef inline double sum_lanes(vector values) noexcept nogil:
    if vector is vfloat:
        return sum_floats(values)
    else:
        return sum_doubles(values)


cdef inline void store(real* out, vdouble values) noexcept nogil:
    if real is float:
        narrow(out, values)
    else:
        (<vdouble*>out)[0] = values


cdef inline double convert_and_measure(
    real* out, const cell* cells, Py_ssize_t count, double scale, const cell* ahead
) noexcept nogil:
    """out = scale * cells. Returns their sum of squares, and fetches as many cells at `ahead`, if any."""
    cdef vdouble first, second, squares, more_squares
    cdef Py_ssize_t i = 0, j
    cdef double total = 0, value
    memset(&squares, 0, sizeof(squares))
    more_squares = squares
    while i + 2 * DOUBLE_LANES <= count:
        if ahead != NULL:
            prefetch(ahead + i)
            if DOUBLE_LANES * sizeof(cell) == CACHE_LINE:
                prefetch(ahead + i + DOUBLE_LANES)
        first, second = scale * widen(cells + i), scale * widen(cells + i + DOUBLE_LANES)
        store(out + i, first)
        store(out + i + DOUBLE_LANES, second)
        squares += first * first
        more_squares += second * second
        i += 2 * DOUBLE_LANES
    if ahead != NULL:
        prefetch(ahead + count - 1)
    if i + DOUBLE_LANES <= count:
        first = scale * widen(cells + i)
        store(out + i, first)
        squares += first * first
        i += DOUBLE_LANES
    for j in range(i, count):
        value = scale * cells[j]
        out[j] = <real>value
        total += value * value
    return total + sum_doubles(squares + more_squares)


# Behind such a function, the loops that call it are compiled once for all types of cells.
ctypedef double (*Reader)(void*, const char*, Py_ssize_t, double, const char*) noexcept nogil


cdef inline Reader reader_of(const cell* cells, bint in_single) noexcept nogil:
    if in_single:
        return <Reader>convert_and_measure[float, cell]
    return <Reader>convert_and_measure[double, cell]


cdef inline void add_compensated(double* total, double* lost, double term) noexcept nogil:
    """Kahan's sum: the error does not grow with the number of terms, even if they are all alike."""
    cdef double corrected = term - lost[0], updated = total[0] + corrected
    lost[0] = (updated - total[0]) - corrected
    total[0] = updated


cdef void* allocate(Py_ssize_t nbytes) except NULL:
    """Return zeros, with room to be `aligned`."""
    cdef void* memory = calloc(nbytes + CACHE_LINE, 1)
    if memory == NULL:
        raise MemoryError
    return memory


cdef inline void* aligned(void* memory) noexcept nogil:
    return <char*>memory + (CACHE_LINE - <size_t>memory % CACHE_LINE)
