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


cdef void descend(
    const SliceProblem* problem, const number* values, number* matrix, number* work, double sigma,
    double reduction, Py_ssize_t most_steps,
) noexcept nogil:
    """Conjugate gradients from `matrix`, on its least-squares problem with the proximal term."""
    cdef Py_ssize_t i, size = problem.rows * problem.width
    cdef number* gradient = work
    cdef number* direction = work + size
    cdef number* image = work + 2 * size
    cdef double steepness, goal, curvature, length, before
    find_gradient(problem, matrix, values, gradient)
    memcpy(direction, gradient, size * sizeof(number))
    steepness = real_dot(gradient, gradient, size)
    goal = reduction * reduction * steepness
    while most_steps > 0 and steepness > goal:
        find_gradient(problem, direction, <const number*>NULL, image)
        for i in range(size):
            image[i] = image[i] + sigma * direction[i]
        curvature = real_dot(direction, image, size)
        if not curvature > 0:
            return
        length, before = steepness / curvature, steepness
        for i in range(size):
            matrix[i] = matrix[i] - length * direction[i]
            gradient[i] = gradient[i] - length * image[i]
        steepness = real_dot(gradient, gradient, size)
        for i in range(size):
            direction[i] = gradient[i] + (steepness / before) * direction[i]
        most_steps -= 1


def fit_slices(
    const number[:, ::1] left, const int32_t[::1] left_rows, const number[:, ::1] right,
    const int32_t[::1] right_rows, const number[::1] values, const int64_t[::1] starts, double sigma,
    double reduction, Py_ssize_t most_steps, number[:, :, ::1] slices,
):
    """Move each slice G towards the least ``Σ |l G r - value|² + sigma ‖G - old G‖²`` over its entries.

    Those of slice j are ``starts[j]:starts[j + 1]``, and entry e has ``l = left[left_rows[e]]`` and
    ``r = right[right_rows[e]]``. Steps end when the gradient has shrunk by `reduction`. Each takes 4 r flops
    an entry, and 4 r² for each run of entries with one left row.
    """
    cdef Py_ssize_t j, e, a, first, count, most = 0, rows = slices.shape[1], columns = slices.shape[2]
    cdef Py_ssize_t width = round_up(columns, DOUBLE_LANES), last = starts[slices.shape[0]] - 1
    for j in range(slices.shape[0]):
        most = max(most, starts[j + 1] - starts[j])
    cdef Py_ssize_t numbers = (4 * rows + 2) * width + most * (width + rows)
    cdef void* memory = allocate(numbers * sizeof(number) + most * sizeof(int32_t))
    cdef number* matrix = <number*>aligned(memory)
    cdef number* rights = matrix + (4 * rows + 2) * width
    cdef number* lefts = rights + most * width
    cdef SliceProblem problem = SliceProblem(
        0, rows, width, <int32_t*>(matrix + numbers), lefts, rights, matrix + 4 * rows * width
    )
    with nogil:
        for j in range(slices.shape[0]):
            first, count, problem.runs = starts[j], starts[j + 1] - starts[j], 0
            if count == 0:
                continue
            # The vectors are gathered once, and every step then reads them in order.
            for e in range(first, first + count):
                prefetch_all(&right[right_rows[min(e + 2 * LOOKAHEAD, last)], 0], columns * sizeof(number))
                if e == first or left_rows[e] != left_rows[e - 1]:
                    prefetch_all(&left[left_rows[min(e + 2 * LOOKAHEAD, last)], 0], rows * sizeof(number))
                    for a in range(rows):
                        lefts[problem.runs * rows + a] = left[left_rows[e], a]
                    problem.runs += 1
                problem.run_ends[problem.runs - 1] = <int32_t>(e + 1 - first)
                for a in range(columns):
                    rights[(e - first) * width + a] = right[right_rows[e], a]
            for a in range(rows):
                memcpy(matrix + a * width, &slices[j, a, 0], columns * sizeof(number))
            descend(&problem, &values[first], matrix, matrix + rows * width, sigma, reduction, most_steps)
            for a in range(rows):
                memcpy(&slices[j, a, 0], matrix + a * width, columns * sizeof(number))
    free(memory)
