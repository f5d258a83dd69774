# Data with gaps: copying its known cells, and fitting the slices of a core to them alone.


def copy_known(const cell[::1] cells, const uint8_t[::1] gaps, double scale, real[::1] out):
    """``out = where(gaps, 0, scale * cells)``. A gap may hold anything."""
    cdef Py_ssize_t i
    cdef cell value
    with nogil:
        for i in range(cells.shape[0]):
            value = cells[i]
            value = 0 if gaps[i] else value
            out[i] = <real>(<double>value * scale)


def keep_flagged(real[::1] values, const uint8_t[::1] flags, uint8_t kept):
    """Put zeros in the finite `values` whose flag is not `kept`."""
    cdef Py_ssize_t i
    with nogil:
        for i in range(values.shape[0]):
            values[i] *= <real>(flags[i] == kept)


cdef inline number conjugate(number value) noexcept nogil:
    if number is double:
        return value
    else:
        return value.conjugate()


cdef inline double real_dot(const number* first, const number* second, Py_ssize_t count) noexcept nogil:
    """The real part of the inner product. `count` fills whole vectors."""
    cdef Py_ssize_t i
    cdef vdouble total
    memset(&total, 0, sizeof(total))
    for i in range(count * sizeof(number) // sizeof(vdouble)):
        total += (<const vdouble*>first)[i] * (<const vdouble*>second)[i]
    return sum_doubles(total)


cdef struct SliceProblem:
    # The entries of one slice, in runs that share a left vector. Right vectors are padded to `width`.
    Py_ssize_t runs, rows, width
    int32_t* run_ends
    void* lefts
    void* rights
    # Room for two vectors of `width` numbers.
    void* spare


cdef inline void add_gradient(
    const SliceProblem* problem, const number* matrix, const number* values, number* out, Py_ssize_t width
) noexcept nogil:
    """``out += Hᴴ (H matrix - values)``, where a row of H is the outer product of an entry's two vectors."""
    cdef Py_ssize_t run, e = 0, i, rows = problem.rows
    cdef const number* left
    cdef const number* right
    cdef number* product = <number*>problem.spare
    cdef number* total = product + width
    cdef number misfit
    for run in range(problem.runs):
        left = <const number*>problem.lefts + run * rows
        for i in range(2 * width):
            product[i] = 0
        add_combination(product, left, matrix, rows, width)
        while e < problem.run_ends[run]:
            right = <const number*>problem.rights + e * width
            if number is double:
                misfit = real_dot(product, right, width)
            else:
                misfit = 0
                for i in range(width):
                    misfit = misfit + product[i] * right[i]
            if values != NULL:
                misfit = misfit - values[e]
            misfit = conjugate(misfit)
            add_combination(total, &misfit, right, 1, width)
            e += 1
        add_outer(out, left, rows, total, width)
    if number is not double:
        for i in range(rows * width):
            out[i] = conjugate(out[i])


cdef void_apart find_gradient(
    const SliceProblem* problem, const number* matrix, const number* values, number* out
) noexcept nogil:
    memset(out, 0, problem.rows * problem.width * sizeof(number))
    # With a constant width the loops over it unroll.
    if number is double and problem.width == DOUBLE_LANES:
        add_gradient(problem, matrix, values, out, DOUBLE_LANES)
    elif number is double and problem.width == 2 * DOUBLE_LANES:
        add_gradient(problem, matrix, values, out, 2 * DOUBLE_LANES)
    elif number is double and problem.width == 3 * DOUBLE_LANES:
        add_gradient(problem, matrix, values, out, 3 * DOUBLE_LANES)
    else:
        add_gradient(problem, matrix, values, out, problem.width)


cdef inline double squared(number value) noexcept nogil:
    if number is double:
        return value * value
    else:
        return value.real * value.real + value.imag * value.imag


cdef void find_diagonal(const SliceProblem* problem, const number* lefts, double* out) noexcept nogil:
    """The diagonal of ``Hᴴ H``."""
    cdef Py_ssize_t run, e = 0, a, i, rows = problem.rows, width = problem.width
    cdef const number* rights = <const number*>problem.rights
    cdef double* total = <double*>problem.spare
    cdef double factor
    memset(out, 0, rows * width * sizeof(double))
    for run in range(problem.runs):
        for i in range(width):
            total[i] = 0
        while e < problem.run_ends[run]:
            if number is double:
                for i in range(width // DOUBLE_LANES):
                    (<vdouble*>total)[i] += (<const vdouble*>(rights + e * width))[i] * (
                        <const vdouble*>(rights + e * width)
                    )[i]
            else:
                for i in range(width):
                    total[i] += squared(rights[e * width + i])
            e += 1
        for a in range(rows):
            factor = squared(lefts[run * rows + a])
            for i in range(width // DOUBLE_LANES):
                (<vdouble*>(out + a * width))[i] += factor * (<const vdouble*>total)[i]


cdef void descend(
    const SliceProblem* problem, const number* values, const double* penalties, const double* scaling,
    number* matrix, number* work, double reduction, Py_ssize_t most_steps,
) noexcept nogil:
    """Conjugate gradients from `matrix`, preconditioned by `scaling`. `work` begins with the centre."""
    cdef Py_ssize_t i, size = problem.rows * problem.width
    cdef number* direction = work
    cdef number* gradient = work + size
    cdef number* image = work + 2 * size
    cdef double steepness, goal, curvature, length, before
    find_gradient(problem, matrix, values, gradient)
    for i in range(size):
        gradient[i] = gradient[i] + penalties[i] * (matrix[i] - work[i])
        direction[i] = scaling[i] * gradient[i]
    steepness = real_dot(gradient, direction, size)
    goal = reduction * reduction * steepness
    while most_steps > 0 and steepness > goal:
        find_gradient(problem, direction, <const number*>NULL, image)
        for i in range(size):
            image[i] = image[i] + penalties[i] * direction[i]
        curvature = real_dot(direction, image, size)
        if not curvature > 0:
            return
        length, before = steepness / curvature, steepness
        for i in range(size):
            matrix[i] = matrix[i] - length * direction[i]
            gradient[i] = gradient[i] - length * image[i]
            image[i] = scaling[i] * gradient[i]
        steepness = real_dot(gradient, image, size)
        for i in range(size):
            direction[i] = image[i] + (steepness / before) * direction[i]
        most_steps -= 1


def fit_slices(
    const number[:, ::1] left, const int32_t[::1] left_rows, const number[:, ::1] right,
    const int32_t[::1] right_rows, const number[::1] values, const double[::1] factors,
    const int64_t[::1] starts, const double[:, ::1] penalties, const number[:, :, ::1] centres,
    double reduction, Py_ssize_t most_steps, number[:, :, ::1] slices,
):
    """Move each slice G towards the least ``Σ |factor (l G r - value)|² + Σ penalties |G - centre|²``.

    The entries of slice j are ``starts[j]:starts[j + 1]``, and entry e has ``l = left[left_rows[e]]`` and
    ``r = right[right_rows[e]]``. Without `factors`, all are 1. Steps end when the gradient has shrunk by
    `reduction`. Each takes 4 r flops an entry, and 4 r² for each run of entries with one left row.
    """
    cdef Py_ssize_t j, e, a, b, first, count, most = 0, rows = slices.shape[1], columns = slices.shape[2]
    cdef Py_ssize_t width = round_up(columns, DOUBLE_LANES), last = starts[slices.shape[0]] - 1
    cdef Py_ssize_t size = rows * width
    cdef double factor, curvature
    cdef bint has_factors = factors is not None
    for j in range(slices.shape[0]):
        most = max(most, starts[j + 1] - starts[j])
    cdef Py_ssize_t numbers = 6 * size + 2 * width + most * (width + rows + 1)
    cdef void* memory = allocate(numbers * sizeof(number) + most * sizeof(int32_t))
    cdef number* matrix = <number*>aligned(memory)
    cdef number* work = matrix + size
    cdef double* padded = <double*>(matrix + 4 * size)
    cdef double* scaling = <double*>(matrix + 5 * size)
    cdef number* rights = matrix + 6 * size + 2 * width
    cdef number* lefts = rights + most * width
    cdef number* targets = lefts + most * rows
    cdef SliceProblem problem = SliceProblem(
        0, rows, width, <int32_t*>(matrix + numbers), lefts, rights, matrix + 6 * size
    )
    with nogil:
        for a in range(rows):
            memcpy(padded + a * width, &penalties[a, 0], columns * sizeof(double))
        for j in range(slices.shape[0]):
            first, count, problem.runs = starts[j], starts[j + 1] - starts[j], 0
            # The vectors are gathered once, and every step then reads them in order.
            for e in range(first, first + count):
                prefetch_all(&right[right_rows[min(e + 2 * LOOKAHEAD, last)], 0], columns * sizeof(number))
                if e == first or left_rows[e] != left_rows[e - 1]:
                    prefetch_all(&left[left_rows[min(e + 2 * LOOKAHEAD, last)], 0], rows * sizeof(number))
                    for a in range(rows):
                        lefts[problem.runs * rows + a] = left[left_rows[e], a]
                    problem.runs += 1
                problem.run_ends[problem.runs - 1] = <int32_t>(e + 1 - first)
                factor = factors[e] if has_factors else 1
                targets[e - first] = factor * values[e]
                for b in range(columns):
                    rights[(e - first) * width + b] = factor * right[right_rows[e], b]
            find_diagonal(&problem, lefts, scaling)
            for a in range(rows):
                memcpy(matrix + a * width, &slices[j, a, 0], columns * sizeof(number))
                memcpy(work + a * width, &centres[j, a, 0], columns * sizeof(number))
                for b in range(columns):
                    curvature = scaling[a * width + b] + penalties[a, b]
                    scaling[a * width + b] = 1 / curvature if curvature > 1e-200 else 0
            descend(&problem, targets, padded, scaling, matrix, work, reduction, most_steps)
            for a in range(rows):
                memcpy(&slices[j, a, 0], matrix + a * width, columns * sizeof(number))
    free(memory)
