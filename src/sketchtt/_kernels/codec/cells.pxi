# From a train's values to the cells that the user gets, and how far those are from the data.

cdef enum:
    BATCH = 1024


def finish_cells(
    const real[::1] values, double offset, double step, const wide[::1] corrections, double correction_step,
    double low, double high, bint is_integer, wide[::1] out,
):
    """``out = clip(clip(offset + step * values) + correction_step * corrections)``.

    Integers are rounded before they are corrected. `corrections` may be empty, or be `out`.
    """
    cdef Py_ssize_t i, start = 0, count = 0
    cdef double batch[BATCH]
    cdef double value
    with nogil:
        while start + count < values.shape[0]:
            start += count
            count = min(<Py_ssize_t>BATCH, values.shape[0] - start)
            for i in range(count):
                batch[i] = clip(offset + step * values[start + i], low, high)
            if is_integer:
                for i in range(count):
                    batch[i] = rint(batch[i])
            if corrections.shape[0]:
                for i in range(count):
                    value = batch[i] + correction_step * corrections[start + i]
                    batch[i] = clip(value, low, high)
            for i in range(count):
                out[start + i] = <wide>batch[i]


cdef inline double clip(double value, double low, double high) noexcept nogil:
    """NaN gives `low`."""
    value = value if value > low else low
    return value if value < high else high


def centre_cells(const wide[::1] cells, double low, double high, double offset, double scale, real[::1] out):
    """``out = scale * (clip(cells) - offset)``."""
    cdef Py_ssize_t i
    with nogil:
        for i in range(cells.shape[0]):
            out[i] = <real>(scale * (clip(cells[i], low, high) - offset))


def find_corrections(
    const wide[::1] cells, const wide[::1] decoded, double bound, double step, wide[::1] out
):
    """Write the multiple of `step` that brings a cell back, or 0 for NaN and for one within `bound`."""
    cdef Py_ssize_t i
    cdef double miss, multiple
    with nogil:
        for i in range(cells.shape[0]):
            miss = <double>cells[i] - <double>decoded[i]
            multiple = rint(miss / step)
            out[i] = <wide>(multiple if fabs(miss) > bound else 0)


def distances(const wide[::1] cells, const wide[::1] decoded, double scale):
    """Return the sum of ``scale * (decoded - cells)`` and of its squares, and the largest plain difference.

    Cells that are NaN do not count.
    """
    cdef Py_ssize_t i, k, start = 0, count = 0
    cdef double sums[BATCH]
    cdef double squares[BATCH]
    cdef double largest[BATCH]
    cdef double miss, total = 0, energy = 0, most = 0
    memset(sums, 0, sizeof(sums))
    memset(squares, 0, sizeof(squares))
    memset(largest, 0, sizeof(largest))
    with nogil:
        while start + count < cells.shape[0]:
            start += count
            count = min(<Py_ssize_t>BATCH, cells.shape[0] - start)
            for i in range(count):
                miss = <double>decoded[start + i] - <double>cells[start + i]
                miss = miss if miss == miss else 0
                sums[i] += scale * miss
                squares[i] += (scale * miss) * (scale * miss)
                largest[i] = fabs(miss) if fabs(miss) > largest[i] else largest[i]
        for k in range(BATCH):
            total += sums[k]
            energy += squares[k]
            most = max(most, largest[k])
    return total, energy, most


def moments(const wide[::1] cells, double centre, double scale):
    """Return the sum of ``scale * (cells - centre)`` and of its squares. Cells that are NaN do not count."""
    cdef Py_ssize_t i, k, start = 0, count = 0
    cdef double sums[BATCH]
    cdef double squares[BATCH]
    cdef double value, total = 0, energy = 0
    memset(sums, 0, sizeof(sums))
    memset(squares, 0, sizeof(squares))
    with nogil:
        while start + count < cells.shape[0]:
            start += count
            count = min(<Py_ssize_t>BATCH, cells.shape[0] - start)
            for i in range(count):
                value = scale * cells[start + i] - scale * centre
                value = value if value == value else 0
                sums[i] += value
                squares[i] += value * value
        for k in range(BATCH):
            total += sums[k]
            energy += squares[k]
    return total, energy
