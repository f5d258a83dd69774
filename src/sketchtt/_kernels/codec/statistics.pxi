# Sums that guide the encoder's choices. The decoder does not depend on their bits.


cdef inline double sum_of(const float* values, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t i, whole = count // FLOAT_LANES
    cdef vfloat lanes
    cdef double total = 0
    memset(&lanes, 0, sizeof(lanes))
    for i in range(whole):
        lanes += (<const vfloat*>values)[i]
    for i in range(whole * FLOAT_LANES, count):
        total += values[i]
    return total + sum_floats(lanes)


def round_and_count(real[::1] values, double step, double dead_zone, float number_bits):
    """Round `values` to multiples of `step`, toward 0 by `dead_zone` steps, and return about their bits.

    Each that is not zero takes `number_bits` beside its digits.
    """
    cdef float bits[COLUMNS]
    cdef real* restrict batch
    cdef real size, width = <real>step, per_step = <real>(1 / step), bias = <real>(0.5 - dead_zone)
    cdef Py_ssize_t i, start = 0
    memset(bits, 0, sizeof(bits))
    with nogil:
        while start < values.shape[0]:
            batch = &values[start]
            for i in range(min(<Py_ssize_t>COLUMNS, values.shape[0] - start)):
                size = whole_below(size_of(batch[i]) * per_step + bias)
                bits[i] += near_log2(<float>(1 + 2 * size)) + number_bits * <float>lesser(size, <real>1)
                batch[i] = with_sign_of(size * width, batch[i])
            start += COLUMNS
    return sum_of(bits, COLUMNS)


def scale_scores(
    const real[:, ::1] lines, const uint8_t[::1] marked, const float[::1] line_scales,
    const float[::1] column_scales, Py_ssize_t diagonal, double[:, ::1] by_line, float[:, ::1] by_column,
    float[:, ::1] spare,
):
    """Sum ``q / (1 + m)`` and ``m / (1 + m)`` over lines and columns, for indices q and scales m.

    The likeliest scales of a geometric distribution make the two sums equal. Line l begins at column
    ``l + diagonal``, if that is positive. Cells in `marked`, which may be empty, are 0 and do not count.
    """
    cdef Py_ssize_t line, i, first, n = lines.shape[1]
    cdef float mean, weight, scale
    cdef float* seen = &spare[0, 0]
    cdef float* modelled = &spare[1, 0]
    cdef float* seen_total = &by_column[0, 0]
    cdef float* modelled_total = &by_column[1, 0]
    with nogil:
        for line in range(lines.shape[0]):
            first, scale = min(n, max(0, line + diagonal)), line_scales[line]
            for i in range(first, n):
                mean = scale * column_scales[i]
                weight = <float>1 / (<float>1 + mean)
                seen[i] = weight * fabsf(<float>lines[line, i])
                modelled[i] = weight * mean
            for i in range(n if marked.shape[0] else 0):
                modelled[i] = 0 if marked[line * n + i] else modelled[i]
            for i in range(first, n):
                seen_total[i] += seen[i]
                modelled_total[i] += modelled[i]
            by_line[0, line] = sum_of(seen + first, n - first)
            by_line[1, line] = sum_of(modelled + first, n - first)


def largest_magnitudes(const real[:, ::1] lines, double[::1] by_line, real[::1] by_column):
    """Write the largest magnitude of each line, and raise `by_column` to that of each column."""
    cdef Py_ssize_t line, i
    cdef real size
    cdef int32_t bits, largest
    cdef float narrow
    with nogil:
        for line in range(lines.shape[0]):
            largest = 0
            for i in range(lines.shape[1]):
                size = lines[line, i] if lines[line, i] > 0 else -lines[line, i]
                by_column[i] = size if size > by_column[i] else by_column[i]
                # Magnitudes are ordered as their bits are, and a maximum of integers is vectorised.
                narrow = fabsf(<float>size)
                memcpy(&bits, &narrow, 4)
                largest = bits if bits > largest else largest
            memcpy(&narrow, &largest, 4)
            by_line[line] = narrow
