# From a train's values to the cells that the user gets, and how far those are from the data.

cdef enum:
    BATCH = 1024
    # Sums are kept for so many columns, which the processor adds to side by side.
    COLUMNS = 256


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
                batch[i] = within(offset + step * values[start + i], low, high)
            if is_integer:
                for i in range(count):
                    batch[i] = rint(batch[i])
            if corrections.shape[0]:
                for i in range(count):
                    value = batch[i] + correction_step * corrections[start + i]
                    batch[i] = within(value, low, high)
            for i in range(count):
                out[start + i] = <wide>batch[i]


def centre_cells(const wide[::1] cells, double low, double high, double offset, double scale, real[::1] out):
    """``out = scale * (clip(cells) - offset)``."""
    cdef Py_ssize_t i
    with nogil:
        for i in range(cells.shape[0]):
            out[i] = <real>(scale * (within(<double>cells[i], low, high) - offset))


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

    Cells that are NaN do not count. The last result says whether all cells that are 0 are decoded so.
    """
    cdef Py_ssize_t i, k, start = 0, count = 0
    cdef double sums[COLUMNS]
    cdef double squares[COLUMNS]
    cdef double largest[COLUMNS]
    cdef double miss, total = 0, energy = 0, most = 0
    cdef int32_t has_lost_zeros = False
    memset(sums, 0, sizeof(sums))
    memset(squares, 0, sizeof(squares))
    memset(largest, 0, sizeof(largest))
    with nogil:
        while start + count < cells.shape[0]:
            start += count
            count = min(<Py_ssize_t>COLUMNS, cells.shape[0] - start)
            for i in range(count):
                miss = <double>decoded[start + i] - <double>cells[start + i]
                miss = miss if miss == miss else 0
                sums[i] += scale * miss
                squares[i] += (scale * miss) * (scale * miss)
                largest[i] = greater(fabs(miss), largest[i])
                has_lost_zeros |= (cells[start + i] == 0) & (decoded[start + i] != 0)
        for k in range(COLUMNS):
            total += sums[k]
            energy += squares[k]
            most = max(most, largest[k])
    return total, energy, most, not has_lost_zeros


def extremes(const wide[::1] cells, wide[::1] lows, wide[::1] highs):
    """Lower `lows` and raise `highs` to the cells whose places are equal modulo their length.

    Cells that are NaN do not count. Return the number of zeros.
    """
    cdef Py_ssize_t i, start = 0, count = 0
    cdef wide* restrict low = &lows[0]
    cdef wide* restrict high = &highs[0]
    cdef uint32_t zeros = 0
    with nogil:
        while start + count < cells.shape[0]:
            start += count
            count = min(lows.shape[0], cells.shape[0] - start)
            for i in range(count):
                low[i], high[i] = lesser(cells[start + i], low[i]), greater(cells[start + i], high[i])
                zeros += cells[start + i] == 0
    return zeros


def moments(const wide[::1] cells, double centre, double scale):
    """Return the sum of ``scale * (cells - centre)`` and of its squares. Cells that are NaN do not count."""
    cdef Py_ssize_t i, k, start = 0, count = 0
    cdef double sums[COLUMNS]
    cdef double squares[COLUMNS]
    cdef double value, total = 0, energy = 0
    memset(sums, 0, sizeof(sums))
    memset(squares, 0, sizeof(squares))
    with nogil:
        while start + count < cells.shape[0]:
            start += count
            count = min(<Py_ssize_t>COLUMNS, cells.shape[0] - start)
            for i in range(count):
                value = scale * cells[start + i] - scale * centre
                value = value if value == value else 0
                sums[i] += value
                squares[i] += value * value
        for k in range(COLUMNS):
            total += sums[k]
            energy += squares[k]
    return total, energy


def coarsest_quantum(const wide[::1] cells, double most, double least):
    """Return the first of `most`, its half, and so on, that divides all cells but NaN; 0 below `least`."""
    cdef Py_ssize_t i, start = 0
    cdef double per_quantum
    cdef int64_t has_remainder
    with nogil:
        while start < cells.shape[0] and most >= least:
            per_quantum, has_remainder = 1 / most, False
            for i in range(start, min(start + BATCH, cells.shape[0])):
                has_remainder |= fabs(rint(cells[i] * per_quantum) * most - cells[i]) > 0
            if has_remainder:
                most /= 2
            else:
                start += BATCH
    return most if most >= least else 0.0
