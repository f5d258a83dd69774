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


cdef inline float expected_index(float size) noexcept nogil:
    """About the index that the encoder gives to a value of this `size`, in steps."""
    return size if size > <float>0.6 else 0


def scale_scores(
    const real[:, ::1] lines, double step, const float[::1] line_scales, const float[::1] column_scales,
    Py_ssize_t diagonal, double[:, ::1] by_line, float[:, ::1] by_column, float[:, ::1] spare,
):
    """Sum ``q / (1 + m)`` and ``m / (1 + m)`` over lines and columns, for indices q and scales m.

    The likeliest scales of a geometric distribution make the two sums equal. Line l begins at column
    ``l + diagonal``, if that is positive.
    """
    cdef Py_ssize_t line, i, first, n = lines.shape[1]
    cdef float mean, weight, scale, inverse = <float>(1 / step)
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
                seen[i] = weight * expected_index(fabsf(<float>lines[line, i]) * inverse)
                modelled[i] = weight * mean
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
