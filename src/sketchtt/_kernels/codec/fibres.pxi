# Samples of the fibres along the middle axis of an array, in bundles of neighbours, and their bits.


def add_fibre_energies(const real[:, :, ::1] cells, real[:, ::1] out):
    """Add to `out` the sum of the squares of each fibre."""
    cdef Py_ssize_t n = cells.shape[1], inner = cells.shape[2], a, row, i
    cdef const real* line
    cdef real* sums
    cdef vfloat squares
    with nogil:
        for a in range(cells.shape[0]):
            line, sums, row = &cells[a, 0, 0], &out[a, 0], 0
            if real is float and inner == 1 and n >= FLOAT_LANES:
                memset(&squares, 0, sizeof(squares))
                for i in range(n // FLOAT_LANES):
                    squares += (<const vfloat*>line)[i] * (<const vfloat*>line)[i]
                sums[0] += sum_floats(squares)
                row = n - n % FLOAT_LANES
            while row < n:
                for i in range(inner):
                    sums[i] += line[row * inner + i] * line[row * inner + i]
                row += 1


def gather_bundles(const real[:, :, ::1] cells, const Py_ssize_t[::1] chosen, real[:, :, ::1] out):
    """Copy the `chosen` bundles of fibres into `out`, which is shaped (length, bundle, count).

    The last fibre stands in for any beyond it.
    """
    cdef Py_ssize_t inner = cells.shape[2], size = out.shape[1], count = out.shape[2], row, i, g, fibre
    cdef Py_ssize_t* starts = <Py_ssize_t*>malloc(size * count * sizeof(Py_ssize_t))
    cdef const real* source
    cdef real* target
    if not starts:
        raise MemoryError("there is no memory for a sample")
    with nogil:
        for g in range(count):
            for i in range(size):
                fibre = min(chosen[g] * size + i, cells.shape[0] * inner - 1)
                starts[i * count + g] = fibre // inner * cells.shape[1] * inner + fibre % inner
        for row in range(cells.shape[1]):
            source, target = &cells[0, row, 0], &out[row, 0, 0]
            for i in range(size * count):
                target[i] = source[starts[i]]
    free(starts)


def bundle_bits(
    const real[:, :, ::1] fibres, double noise, float single_share,
    float[:, ::1] variances, float[:, ::1] bits,
):
    """Find for each row and bundle its mean square over `noise`, and its bits. Both must be zero on entry.

    The bits take the bundle as Gaussian, and include what its squared error is worth. Above the noise, a
    share of them takes each coefficient alone; below it, that would make noise seem worth keeping.
    """
    cdef Py_ssize_t size = fibres.shape[1], count = fibres.shape[2], row, i, g
    cdef real scale = <real>(1 / sqrt(noise)), value
    cdef float square, together, half = 0.5 * size, share = 1.0 / size
    cdef const real* cells
    cdef float* squares = &variances[0, 0]
    cdef float* costs = &bits[0, 0]
    with nogil:
        for row in range(fibres.shape[0]):
            for i in range(size):
                cells = &fibres[row, i, 0]
                for g in range(count):
                    value = cells[g] * scale
                    square = <float>min(value * value, <real>1e37)
                    squares[row * count + g] += share * square
                    costs[row * count + g] += near_log2(square + <float>1)
        for g in range(fibres.shape[0] * count):
            square = squares[g]
            together = half * (min(square, <float>1) * <float>1.442695 + near_log2(max(square, <float>1)))
            costs[g] = together + (single_share * (<float>0.5 * costs[g] - together) if square > 1 else 0)
