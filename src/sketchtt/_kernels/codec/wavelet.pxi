# The CDF 9/7 wavelet along the middle axis of an array, by lifting, with mirrored ends.

cdef enum:
    # The fibres that are lifted together.
    STRIP = 64
    # A band of this length is not split again.
    SHORTEST_BAND = 3

cdef double[4] LIFTS = [-1.586134342059924, -0.052980118572961, 0.882911075530934, 0.443506852043971]
cdef double LOW_GAIN = 1.149604398860241


cdef inline void lift(
    real* band, Py_ssize_t length, Py_ssize_t stride, Py_ssize_t width, Py_ssize_t parity, real factor
) noexcept nogil:
    """Add to each row of this `parity` its two neighbours times `factor`."""
    cdef Py_ssize_t row = parity, i
    cdef real* target
    cdef const real* before
    cdef const real* after
    while row < length:
        target = band + row * stride
        before = target - stride if row else target + stride
        after = target + stride if row + 1 < length else target - stride
        for i in range(width):
            target[i] += factor * (before[i] + after[i])
        row += 2


cdef inline void scale_band(
    real* band, Py_ssize_t length, Py_ssize_t stride, Py_ssize_t width, real even, real odd
) noexcept nogil:
    cdef Py_ssize_t row, i
    cdef real factor
    for row in range(length):
        factor = odd if row & 1 else even
        for i in range(width):
            band[row * stride + i] *= factor


cdef inline void transform_strip(
    real* strip, Py_ssize_t n, Py_ssize_t width, Py_ssize_t pitch, int levels, bint is_inverse
) noexcept nogil:
    """Each level works in place on every second row of the level before."""
    cdef int level, k
    cdef Py_ssize_t length, stride
    cdef real gain = <real>LOW_GAIN, loss = <real>(1 / LOW_GAIN)
    for level in range(levels):
        level = levels - 1 - level if is_inverse else level
        length, stride = ((n - 1) >> level) + 1, pitch << level
        if is_inverse:
            scale_band(strip, length, stride, width, loss, gain)
            for k in range(3, -1, -1):
                lift(strip, length, stride, width, 1 - k % 2, <real>-LIFTS[k])
        else:
            for k in range(4):
                lift(strip, length, stride, width, 1 - k % 2, <real>LIFTS[k])
            scale_band(strip, length, stride, width, gain, loss)


cdef int order_bands(Py_ssize_t n, Py_ssize_t* rows) noexcept nogil:
    """List the rows of a lifted strip from the coarsest band to the finest. Return the number of levels."""
    cdef int levels = 0, level
    cdef Py_ssize_t count = 0, row = 0
    while ((n - 1) >> levels) + 1 > SHORTEST_BAND:
        levels += 1
    for level in range(levels, -1, -1):
        row = 0 if level == levels else <Py_ssize_t>1 << level
        while row < n:
            rows[count] = row
            count += 1
            row += <Py_ssize_t>1 << (level + (level < levels))
    return levels


def wavelet(
    const real[:, :, ::1] source, real[:, :, ::1] out, bint is_inverse, Py_ssize_t first, Py_ssize_t stop
):
    """Transform the fibres `first` to `stop`. `out` may be `source`, or longer: absent rows are zero."""
    cdef Py_ssize_t given = source.shape[1], n = out.shape[1], inner = out.shape[2]
    cdef Py_ssize_t width = min(<Py_ssize_t>STRIP, stop - first, 1 + (1 << 20) // n), count, i, row
    # Rows that were a power of two apart would share a few sets of the cache.
    cdef Py_ssize_t pitch = width + 16 * (width == STRIP)
    cdef real* room = <real*>malloc(n * pitch * sizeof(real) + 64)
    cdef real* strip = <real*>((<size_t>room + 63) & ~<size_t>63)
    cdef Py_ssize_t* rows = <Py_ssize_t*>malloc(2 * n * sizeof(Py_ssize_t))
    cdef const Py_ssize_t* places_in = rows if is_inverse else rows + n
    cdef const Py_ssize_t* places_out = rows + n if is_inverse else rows
    cdef const real* cells
    cdef real* target
    cdef int levels
    if not (room and rows):
        free(room)
        free(rows)
        raise MemoryError("there is no memory for the wavelet transform")
    with nogil:
        levels = order_bands(n, rows)
        for row in range(n):
            rows[row] *= pitch
            rows[n + row] = row * pitch
        while first < stop:
            count = min(width, stop - first)
            if inner >= STRIP:
                count = min(count, inner - first % inner)
            cells = &source[first // inner, 0, first % inner]
            if inner >= STRIP:
                for row in range(given):
                    memcpy(strip + places_in[row], cells + row * inner, count * sizeof(real))
            else:
                for i in range(count):
                    cells = &source[(first + i) // inner, 0, (first + i) % inner]
                    for row in range(given):
                        strip[places_in[row] + i] = cells[row * inner]
            for row in range(given, n):
                memset(strip + places_in[row], 0, count * sizeof(real))
            # With a constant width, the compiler unrolls the loops.
            if count == STRIP:
                transform_strip(strip, n, STRIP, pitch, levels, is_inverse)
            else:
                transform_strip(strip, n, count, pitch, levels, is_inverse)
            target = &out[first // inner, 0, first % inner]
            if inner >= STRIP:
                for row in range(n):
                    memcpy(target + row * inner, strip + places_out[row], count * sizeof(real))
            else:
                for i in range(count):
                    target = &out[(first + i) // inner, 0, (first + i) % inner]
                    for row in range(n):
                        target[row * inner] = strip[places_out[row] + i]
            first += count
    free(room)
    free(rows)
