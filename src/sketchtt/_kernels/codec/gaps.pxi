# The steps between a grid with gaps and one that is half as fine. Arrays are shaped (slices, lines, cells),
# `known` is 0 in the gaps that all slices share, and `parents` gives the coarse line of each fine one.


def add_known_cells(
    const real[:, :, ::1] fine, const real[:, ::1] known, const Py_ssize_t[::1] parents,
    real[:, :, ::1] coarse,
):
    """Add each cell that is no gap to the coarse cell that covers it."""
    cdef Py_ssize_t n = fine.shape[2], a, line, i
    cdef const real* cells
    cdef const real* is_known
    cdef real* sums
    cdef real even, odd
    with nogil:
        for a in range(fine.shape[0]):
            for line in range(fine.shape[1]):
                cells, is_known, sums = &fine[a, line, 0], &known[line, 0], &coarse[a, parents[line], 0]
                for i in range(n // 2):
                    even, odd = cells[2 * i], cells[2 * i + 1]
                    even, odd = even if is_known[2 * i] else <real>0, odd if is_known[2 * i + 1] else <real>0
                    sums[i] += even + odd
                if n % 2 and is_known[n - 1]:
                    sums[n // 2] += cells[n - 1]


cdef inline void put_in_gaps(
    real* restrict cells, const real* is_known, const real* values, real factor, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t i
    cdef real cell, guess
    for i in range(n):
        cell, guess = cells[i], factor * values[i]
        cells[i] = cell if is_known[i] else guess


def fill_gaps(
    real[:, :, ::1] fine, const real[:, ::1] known, const Py_ssize_t[::1] parents,
    const real[:, :, ::1] coarse, const Py_ssize_t[:, ::1] neighbours, int rounds, real[::1] spare,
):
    """Take the gaps of `fine` from `coarse`. Then relax them, line by line, for some `rounds`.

    A gap becomes the mean of itself, the cells before and after it, and those in the lines that are its
    `neighbours`, which come in pairs. `spare` holds a line and one more cell.
    """
    cdef Py_ssize_t n = fine.shape[2], a, line, i, k, _round
    cdef real share = 1.0 / (3 + neighbours.shape[1])
    cdef real* sums = &spare[0]
    cdef real* cells
    cdef const real* before
    cdef const real* after
    with nogil:
        for a in range(fine.shape[0]):
            for line in range(fine.shape[1]):
                before = &coarse[a, parents[line], 0]
                for i in range(coarse.shape[2]):
                    sums[2 * i] = sums[2 * i + 1] = before[i]
                put_in_gaps(&fine[a, line, 0], &known[line, 0], sums, <real>1, n)
            for _round in range(rounds):
                for line in range(fine.shape[1]):
                    cells = &fine[a, line, 0]
                    for i in range(1, n - 1):
                        sums[i] = cells[i - 1] + cells[i] + cells[i + 1]
                    sums[0] = cells[0] + cells[0] + cells[min(1, n - 1)]
                    sums[n - 1] = cells[max(n - 2, 0)] + cells[n - 1] + cells[n - 1]
                    for k in range(0, neighbours.shape[1], 2):
                        before = &fine[a, neighbours[line, k], 0]
                        after = &fine[a, neighbours[line, k + 1], 0]
                        for i in range(n):
                            sums[i] += before[i] + after[i]
                    put_in_gaps(cells, &known[line, 0], sums, share, n)
