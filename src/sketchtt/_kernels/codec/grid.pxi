# The cells of a predicted tile that are known so far, and the encoder's order of the axes to refine.

cdef enum:
    MOST_AXES = 32
    MOST_PASSES = 64


cdef struct Grid:
    # The cells whose indices are multiples of `spacings`, in an array with these `lengths` and `strides`.
    int axes
    Py_ssize_t lengths[MOST_AXES]
    Py_ssize_t strides[MOST_AXES]
    Py_ssize_t spacings[MOST_AXES]


cdef inline Py_ssize_t points_along(const Grid* grid, int axis) noexcept nogil:
    return (grid.lengths[axis] - 1) // grid.spacings[axis] + 1


cdef double bits_between(
    const real* cells, const Grid* grid, int axis, double step, Py_ssize_t samples
) noexcept nogil:
    """Return about the bits of a cell that is interpolated along `axis`. All axes see the same places."""
    cdef Py_ssize_t points[MOST_AXES]
    cdef Py_ssize_t _, drawn, index, last, stride = grid.strides[axis] * grid.spacings[axis], known = 0
    cdef const real* fibre
    cdef uint64_t dice = 1
    cdef real left, right, slope, bend
    cdef double miss, total = 0
    cdef int k
    for k in range(grid.axes):
        points[k] = points_along(grid, k)
    last = (points[axis] - 1) & ~1
    for _ in range(samples):
        fibre, index = cells, 1
        for k in range(grid.axes):
            dice = dice * 6364136223846793005ULL + 1
            drawn = (dice >> 32) * points[k] >> 32
            if k == axis:
                index = min(drawn, points[k] - 2) | 1
            else:
                fibre += drawn * grid.strides[k] * grid.spacings[k]
        left, right = fibre[(index - 1) * stride], fibre[min(index + 1, last) * stride]
        slope = right - left
        bend = limited_bend(
            slope - (left - fibre[max(index - 3, 0) * stride]),
            (fibre[min(index + 3, last) * stride] - right) - slope,
        )
        miss = (fibre[index * stride] - (left + <real>0.5 * slope - bend)) / step
        if miss == miss:
            total, known = total + rough_log2(<float>(1 + 16 * miss * miss)) / 2, known + 1
    return total / known if known else 0


cdef void choose_passes(
    const real* cells, Grid grid, double step, int64_t* axes, int64_t* shares
) noexcept nogil:
    """From the finest pass on, halve the axis that is predicted best, and give it a share of the `step`.

    Where most cells take no step, they inherit the errors of coarser passes, which should then be smaller.
    """
    cdef Py_ssize_t points
    cdef int axis, number, last = grid.axes - 1
    cdef double bits, fewest, share = 1
    for number in range(MOST_PASSES):
        points, fewest = 1, INFINITY
        for axis in range(grid.axes):
            points *= points_along(&grid, axis)
        if points == 1:
            return
        for axis in range(grid.axes):
            if points_along(&grid, axis) > 1:
                bits = bits_between(cells, &grid, axis, step, min(max(points // 256, 32), 512))
                # Short lines are slow.
                bits = 1.2 * bits + 0.01 if axis == last and points_along(&grid, axis) <= 32 else bits
                if bits < fewest:
                    axes[number], fewest = axis, bits
        grid.spacings[axes[number]] *= 2
        shares[number] = <int64_t>rint(UNIT * share)
        share = greater(share / (1 + (0.0125 + 0.01 * number) / (1 + 0.3 * fewest * fewest)), 0.4)
